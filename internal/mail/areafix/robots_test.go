package areafix_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/mail/areafix"
	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// A robot models a hub's AreaFix. The tests with real CrashMail are in package e2e.
type robot struct {
	linked map[string]bool // has an entry for each area that exists
	resent []string
	lines  []string
}

func (r *robot) say(subject, result string) {
	r.lines = append(r.lines, fmt.Sprintf(" %s ...... %s", subject, result))
}

func (r *robot) hpt(command string, rescan bool) {
	tag := strings.TrimPrefix(command, "+")
	switch isLinked, exists := r.linked[tag]; {
	case !exists:
		r.say(tag, "not found")
	case isLinked:
		r.say(tag, "already linked")
	default:
		r.linked[tag] = true
		r.say(tag, "added")
	}
	if rescan && r.linked[command] {
		r.resent = append(r.resent, command)
		r.say(command, "rescanned 3 mails")
	} else if rescan {
		r.say(command, "is not linked for rescan")
	}
}

func (r *robot) crashMail(command string, rescan bool) {
	tag := strings.TrimLeft(command, "+=")
	isUpdate := strings.HasPrefix(command, "=")
	switch {
	case isUpdate && !r.linked[tag]:
		r.say(command, "You are not attached to this area")
		return
	case isUpdate:
		r.say(command, "Will rescan area")
	case r.linked[tag]:
		r.say(command, "You are already attached to that area")
		return
	default:
		r.linked[tag] = true
		r.say(command, "Attached")
	}
	if rescan {
		r.resent = append(r.resent, tag)
	}
}

func exchangeOf(commands []string, subject string, lines ...string) *areafix.Exchange {
	return &areafix.Exchange{Commands: commands, Answers: []areafix.Answer{{Subject: subject, Lines: lines}}}
}

func TestBothRobotsResendEachAreaOnce(t *testing.T) {
	areas := []change.Area{change.SetArea("new"), change.SetArea("old")}
	for _, c := range []struct {
		name   string
		obey   func(*robot, string, bool)
		rescan areafix.Rescan
		want   []string
	}{
		{"hpt, new", (*robot).hpt, areafix.RescanNew, []string{"SET.NEW", "SET.OLD"}},
		{"hpt, again", (*robot).hpt, areafix.RescanAgain, []string{"SET.NEW", "SET.OLD"}},
		{"hpt, none", (*robot).hpt, areafix.RescanNone, nil},
		{"CrashMail, new", (*robot).crashMail, areafix.RescanNew, []string{"SET.NEW"}},
		{"CrashMail, again", (*robot).crashMail, areafix.RescanAgain, []string{"SET.NEW", "SET.OLD"}},
	} {
		r := &robot{linked: map[string]bool{"SET.NEW": false, "SET.OLD": true}}
		commands := areafix.Commands(nil, areas, c.rescan)
		for i, command := range commands {
			if command != "%RESCAN" {
				c.obey(r, command, slices.Contains(commands[:i], "%RESCAN"))
			}
		}
		slices.Sort(r.resent)
		if !slices.Equal(r.resent, c.want) || !r.linked["SET.NEW"] {
			t.Errorf("%s: resent %q, and linked %v", c.name, r.resent, r.linked)
		}
		verdict := exchangeOf(commands, "AreaFix response", r.lines...).Judge()
		if verdict.Refused > 0 || len(verdict.Unjudged) > 0 {
			t.Errorf("%s: %+v for %q", c.name, verdict, r.lines)
		}
	}
}

func TestVerdicts(t *testing.T) {
	const (
		reply  = "Areafix reply: node change request"
		indent = "                               "
	)
	for _, c := range []struct {
		commands, subject, text string
		refused, unjudged       int
	}{
		{"A", "security violation", "different pkt and msg addresses", 1, 0},
		{"A", "Areafix reply: security violation", " areafix is turned off", 1, 0},
		{"A", "Area Management Request", "Your node is not configured for AreaFix, please contact your hub.", 1, 0},
		{"A B", reply, " A ....  added\n B ....  no access (full limit)", 1, 0},
		{"A", reply, " A ....  no uplinks to forward", 1, 0},
		{"%RESCAN =A A", reply, " =A ....  not found\n A ....  not found", 1, 0},
		{"=A", reply, " =A ....  not found", 1, 0},
		{"%RESCAN A", reply, " A ....  added\n A ....  no rescan possible", 1, 0},
		{"%RESCAN A", "AreaFix response", "A   Attached\n" + indent + "Can't rescan, area is pass-through", 1, 0},
		{"+a.long.tag", "AreaFix response", "+a.long.tag\n" + indent + "Attached", 0, 0},
		{"%HELP", "Areafix reply: help request", "A tag that is misspelt is not found.", 0, 0},
		{"A B", reply, " A ....  added\nFollowing is the original message text\nB added", 0, 1},
		{"%RESCAN A", "AreaFix", "Anfrage abgelehnt", 0, 2},
	} {
		v := exchangeOf(strings.Fields(c.commands), c.subject, strings.Split(c.text, "\n")...).Judge()
		if v.Refused != c.refused || len(v.Unjudged) != c.unjudged {
			t.Errorf("%q: %+v", c.text, v)
		}
	}
}

func TestAnswerToAnEarlierRequestIsSetApart(t *testing.T) {
	for name, answerTo := range map[string]func(request *pkt.Message) pkt.Message{
		"by name": func(request *pkt.Message) pkt.Message {
			return pkt.Message{FromName: "Operator", ToName: request.FromName, Subject: "AreaFix response"}
		},
		"by REPLY": func(request *pkt.Message) pkt.Message {
			kludge := fmt.Appendf(nil, "\x01REPLY: %s\r", wire.MsgID(request))
			return pkt.Message{FromName: "Areafix", ToName: "fnsrelay", Text: kludge}
		},
	} {
		n, hub := nodetest.Pair(t, link, "")
		client := n.Links[0].AreaFix
		var requests []*pkt.Message
		for range 2 {
			n.Check(client.Ask([]string{"%LIST"}))
			for m, err := range wire.Unpack(n.MailFor(hub)[0].Content) {
				requests = append(requests, nodetest.Must(m, err))
			}
		}
		for i, request := range requests {
			write(n, "1:100/2", answerTo(request))
			if e := nodetest.Must(client.LastExchange()); len(e.Answers) != i || len(e.Earlier) != 1 {
				t.Errorf("%s, after answer %d: %+v", name, i+1, e)
			}
		}
	}
}
