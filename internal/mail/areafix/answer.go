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
}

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

// add keeps an answer, or reports false if there is no room for it. An answer that is
// tossed twice is kept once.
func (e *Exchange) add(m *pkt.Message, password string) bool {
	list := &e.Answers
	if e.isForAnotherRequest(m) {
		list = &e.Earlier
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
	body := sanitize(strings.Trim(m.Body(), "\n"), password)
	return Answer{Subject: subject, Lines: strings.Split(body, "\n")}
}

// sanitize makes text valid UTF-8, and masks the password where it is a whole word.
func sanitize(text, password string) string {
	text = strings.ToValidUTF8(text, "?")
	if password == "" {
		return text
	}
	word := regexp.MustCompile(`(?i)(^|[\s"':])` + regexp.QuoteMeta(password) + `($|[\s"',]|\.\B)`)
	return word.ReplaceAllString(text, "$1***$2")
}
