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

// robotLike recognises a reply by its sender or subject. Robots have no common name,
// and not all of them quote the request's MSGID.
var robotLike = regexp.MustCompile(`(?i)area|confmgr`)

func isAnswer(m *pkt.Message) bool {
	return strings.EqualFold(m.ToName, wire.Program) && robotLike.MatchString(m.FromName+" "+m.Subject)
}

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

// The wording of replies is not standardised. These patterns match the line endings
// that the common robots use.
var (
	refusal = regexp.MustCompile(`(?i)((wrong|invalid) password|password error|security violation|not ` +
		`configured here|` +
		`unknown area|not found|no access|(access to|banned from) that area|not attached to this area)\W*$`)
	notRescanned = regexp.MustCompile(`(?i)already attached to that area\W*$`)
)

// Refused counts the lines in which the hub is known to turn something down.
func (e *Exchange) Refused() int { return e.count(refusal) }

// NotRescanned counts the areas that the hub passed over as subscribed already.
func (e *Exchange) NotRescanned() int { return e.count(notRescanned) }

func (e *Exchange) count(phrase *regexp.Regexp) (count int) {
	for _, answer := range e.Answers {
		for _, line := range answer.Lines {
			if phrase.MatchString(line) {
				count++
			}
		}
	}
	return count
}
