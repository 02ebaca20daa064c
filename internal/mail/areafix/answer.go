package areafix

import (
	"regexp"
	"slices"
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
	// MsgID is that of the request.
	MsgID string `json:"msgid,omitempty"`
	// Earlier holds the answers to earlier requests that came after this one was made.
	Earlier []Answer `json:"earlier_answers,omitempty"`
	// Overlaps says that the request before this one had not been answered yet.
	Overlaps bool `json:"overlaps,omitempty"`
	// Ambiguous says that Answers may therefore hold the answer to that request, since
	// the robot does not show which one it means.
	Ambiguous bool `json:"ambiguous,omitempty"`
}

func (e *Exchange) isUnanswered() bool { return !e.Asked.IsZero() && len(e.Answers) == 0 }

// Answer is one message from the robot. Its text is the hub's, and unchecked.
type Answer struct {
	Subject string   `json:"subject"`
	Lines   []string `json:"lines"`
}

// Robots have no common name. These patterns tell their mail from that of a person.
var (
	robotName    = regexp.MustCompile(`(?i)area ?(fix|mgr|manager)|confmgr|robot|^hpt|sbbsecho`)
	robotSubject = regexp.MustCompile(`(?i)^(area ?(fix|mgr|manag)|confmgr|security violation)`)
)

// isAnswer reports whether a message is a robot's answer to any request of ours.
func isAnswer(m *pkt.Message) bool {
	addressee, _, _ := strings.Cut(m.ToName, " ")
	isFromRobot := robotName.MatchString(m.FromName) || robotSubject.MatchString(m.Subject)
	return isFromRobot && strings.EqualFold(addressee, wire.Program)
}

// isForAnotherRequest reports whether an answer shows that it belongs to another
// request than this one. hpt quotes the request's MSGID. CrashMail does not, but
// like hpt it writes to the name that the request came from.
func (e *Exchange) isForAnotherRequest(m *pkt.Message) bool {
	if e.MsgID == "" {
		return false // an older node made the request, and did not mark it
	}
	isMarked := !strings.EqualFold(m.ToName, wire.Program)
	if isMarked {
		return !strings.EqualFold(m.ToName, senderName(e.MsgID))
	}
	quoted, isReply := m.Kludge("REPLY")
	return isReply && !strings.EqualFold(strings.TrimSpace(quoted), e.MsgID)
}

// namesItsRequest reports whether an answer shows in either way which request it is for.
func namesItsRequest(m *pkt.Message) bool {
	_, isReply := m.Kludge("REPLY")
	return isReply || !strings.EqualFold(m.ToName, wire.Program)
}

// add keeps an answer, or reports false if there is no room for it. An answer that is
// tossed twice is kept once.
func (e *Exchange) add(m *pkt.Message, password string) bool {
	list := &e.Answers
	if e.isForAnotherRequest(m) {
		list = &e.Earlier
	}
	if e.Overlaps && !namesItsRequest(m) {
		e.Ambiguous = true
	}
	answer := readAnswer(m, password)
	if slices.ContainsFunc(*list, answer.equal) {
		return true
	}
	if len(*list) >= maxAnswers {
		return false
	}
	*list = append(*list, answer)
	return true
}

func (a Answer) equal(b Answer) bool { return a.Subject == b.Subject && slices.Equal(a.Lines, b.Lines) }

// readAnswer extracts a robot's reply. It masks the password, which a robot may
// repeat.
func readAnswer(m *pkt.Message, password string) Answer {
	subject := sanitize(m.Subject, password)
	lines := strings.Split(strings.Trim(m.Body(), "\n"), "\n")
	for i, line := range lines {
		lines[i] = sanitize(line, password)
	}
	return Answer{Subject: subject, Lines: lines}
}

// sanitize makes a line valid UTF-8, and masks the password where it is a whole word.
// It spares the robot's words of refusal, in case the password is one of them.
func sanitize(text, password string) string {
	text = strings.ToValidUTF8(text, "?")
	if password == "" {
		return text
	}
	word := regexp.MustCompile(`(?i)(^|[\s"':])` + regexp.QuoteMeta(password) + `($|[\s"',]|\.\B)`)
	refusal := requestRefused.FindString(text)
	return word.ReplaceAllString(strings.TrimSuffix(text, refusal), "$1***$2") + refusal
}
