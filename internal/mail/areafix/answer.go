package areafix

import (
	"regexp"
	"strings"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// Exchange is the last request to a hub, and what has come back since.
type Exchange struct {
	Link     pkt.Address `json:"link"`
	Asked    time.Time   `json:"asked,omitzero"`
	Commands []string    `json:"commands,omitempty"`
	Answers  []Answer    `json:"answers,omitempty"`
}

// Answer is one message from the robot. Its text is the hub's, and unchecked.
type Answer struct {
	Subject string   `json:"subject"`
	Lines   []string `json:"lines"`
}

// Robots have no common name, and not all of them quote the request's MSGID.
var robotLike = regexp.MustCompile(`(?i)area|confmgr`)

func isAnswer(m *pkt.Message) bool {
	return strings.EqualFold(m.ToName, wire.Program) && robotLike.MatchString(m.FromName+" "+m.Subject)
}

// readAnswer leaves out the password, which a robot may repeat.
func readAnswer(m *pkt.Message, password string) Answer {
	hide := func(text string) string { return strings.ToValidUTF8(text, "?") }
	if password != "" {
		word := regexp.MustCompile(`(?i)(^|[\s"':])` + regexp.QuoteMeta(password) + `($|[\s"',]|\.\B)`)
		hide = func(text string) string { return word.ReplaceAllString(strings.ToValidUTF8(text, "?"), "$1***$2") }
	}
	return Answer{hide(m.Subject), strings.Split(hide(strings.Trim(m.Body(), "\n")), "\n")}
}

// No standard words an answer. These end the lines of the common robots.
var (
	refusal = regexp.MustCompile(`(?i)((wrong|invalid) password|password error|security violation|not configured here|` +
		`unknown area|not found|no access|(access to|banned from) that area|not attached to this area)\W*$`)
	notRescanned = regexp.MustCompile(`(?i)already attached to that area\W*$`)
)

// Refused counts the lines in which the hub is known to turn something down.
func (d *Exchange) Refused() int { return d.count(refusal) }

// NotRescanned counts the areas that the hub passed over as subscribed already.
func (d *Exchange) NotRescanned() int { return d.count(notRescanned) }

func (d *Exchange) count(phrase *regexp.Regexp) (count int) {
	for _, answer := range d.Answers {
		for _, line := range answer.Lines {
			if phrase.MatchString(line) {
				count++
			}
		}
	}
	return count
}
