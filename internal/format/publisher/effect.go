package publisher

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"strings"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
)

// An Action is what a publisher's signature does to a record.
type Action string

// The actions of statements and of timed records.
const (
	Withdraw Action = "withdraw"
	Restore  Action = "restore"
	Schedule Action = "schedule"
	Cancel   Action = "cancel"
)

// Effect is what a text would do if it were signed. Effects compare with ==.
type Effect struct {
	Action Action
	Name   fnsl.Name
	UID    fnsl.UID          // only for Restore
	At     int64             // only for Schedule, as a Unix time
	Hash   [sha256.Size]byte // only for Schedule, of the record
}

// Scheduling returns the effect of sending a record ahead of a time.
func Scheduling(name fnsl.Name, record []byte, at time.Time) Effect {
	return Effect{Action: Schedule, Name: name, At: at.Unix(), Hash: sha256.Sum256(record)}
}

var errUnknownText = errors.New("the text is neither a statement nor a timed record")

// EffectOf reads a text that SignWith has given to a signer, so that the holder
// of the key can decide whether to sign. It refuses every other text.
func EffectOf(text []byte) (Effect, error) {
	const (
		statementLines = 7
		timedLines     = 6
	)
	lines := strings.Split(string(text), "\n")
	switch {
	case lines[0] == heading && len(lines) == statementLines+1:
		return effectOfStatement(text, lines)
	case lines[0] == timedHeading && len(lines) == timedLines+1:
		return effectOfTimed(text, lines)
	}
	return Effect{}, errUnknownText
}

func effectOfStatement(text []byte, lines []string) (Effect, error) {
	s, err := parseStatementFields(lines)
	if err != nil || !bytes.Equal(text, s.signedText()) {
		return Effect{}, errMalformedStatement
	}
	if s.Withdraw {
		return Effect{Action: Withdraw, Name: s.Name}, nil
	}
	return Effect{Action: Restore, Name: s.Name, UID: s.UID}, nil
}

func effectOfTimed(text []byte, lines []string) (Effect, error) {
	t, err := parseTimedFields(lines)
	if err != nil {
		return Effect{}, err
	}
	var hash [sha256.Size]byte
	decoded, err := hex.DecodeString(valueOf(lines[4]))
	copy(hash[:], decoded)
	if err != nil || !bytes.Equal(text, t.signedText(hash)) {
		return Effect{}, errMalformedTimed
	}
	if hash == sha256.Sum256(nil) {
		return Effect{Action: Cancel, Name: t.Name}, nil
	}
	return Effect{Action: Schedule, Name: t.Name, At: t.At.Unix(), Hash: hash}, nil
}
