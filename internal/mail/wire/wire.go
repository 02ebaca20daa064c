// Package wire turns changes and control mail into FidoNet messages and back.
// docs/internals/wire-format.md is its specification.
package wire

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/pkt"
)

const (
	// Program is our name in messages.
	Program = "fnsrelay"

	version     = "1"
	topicKludge = "FNS"
	partKludge  = "FNSPART"

	// MaxBodySize bounds what one message, or one set of parts, carries.
	MaxBodySize = change.MaxSize
	// maxParts leaves room for a body of which every byte is escaped.
	maxParts = 1024
)

// Topic says what a message carries.
type Topic string

// The topics of echomail, then of netmail. Their values are sent, and must not change.
const (
	Record      Topic = "record"
	Statement   Topic = "statement"
	Timed       Topic = "timed"
	Release     Topic = "release"
	ObjectBatch Topic = "parcel"

	Reconcile Topic = "reconcile"
	Request   Topic = "ask"     // for a receipt
	Receipt   Topic = "receipt" // a receipt, or node reports
	Trace     Topic = "trace"
	Hop       Topic = "hop"
)

var topicOfForm = map[change.Form]Topic{
	change.Record:    Record,
	change.Statement: Statement,
	change.Release:   Release,
	change.Timed:     Timed,
}

// Form returns the form of change that an echomail topic stands for.
func (t Topic) Form() (change.Form, bool) {
	for form, topic := range topicOfForm {
		if topic == t {
			return form, true
		}
	}
	return 0, false
}

// Hash identifies a body that was split.
type Hash [16]byte

// HashOf returns the start of the body's SHA-256.
func HashOf(body []byte) Hash {
	sum := sha256.Sum256(body)
	return Hash(sum[:len(Hash{})])
}

// Part places a message in a split body. It is zero for a whole one.
type Part struct {
	Hash         Hash
	Index, Total int // Index counts from 1
}

// Payload is what one message carries.
type Payload struct {
	Topic Topic
	Part  Part
	Body  []byte
}

// IsOurs reports whether some version of fnsrelay wrote the message.
func IsOurs(m *pkt.Message) bool {
	_, ok := m.Kludge(topicKludge)
	return ok
}

// Decode reads the payload of a message.
func Decode(m *pkt.Message) (Payload, error) {
	value, ok := m.Kludge(topicKludge)
	if !ok {
		return Payload{}, errors.New("the message has no FNS control line, so fnsrelay did not write it")
	}
	found, topic, _ := strings.Cut(value, " ")
	if found != version {
		return Payload{}, fmt.Errorf("the message has format %.10q and this version reads %q; "+
			"upgrade fnsrelay, then run \"fnsrelay bad retry\"", found, version)
	}
	payload := Payload{Topic: Topic(topic)}
	var err error
	if value, ok := m.Kludge(partKludge); ok {
		payload.Part, err = parsePart(value)
		if err != nil {
			return Payload{}, err
		}
	}
	payload.Body, err = decodeBody(m.Text)
	return payload, err
}

func parsePart(value string) (part Part, err error) {
	hashText, place, _ := strings.Cut(value, " ")
	indexText, totalText, _ := strings.Cut(place, "/")
	hash, hashErr := hex.DecodeString(hashText)
	index, indexErr := strconv.Atoi(indexText)
	total, totalErr := strconv.Atoi(totalText)
	wellFormed := errors.Join(hashErr, indexErr, totalErr) == nil && len(hash) == len(part.Hash)
	inRange := 1 <= index && index <= total && total <= maxParts
	if !wellFormed || !inRange {
		return Part{}, fmt.Errorf("%s %.80q is not a hash and a place among at most %d parts", partKludge, value, maxParts)
	}
	return Part{Hash: Hash(hash), Index: index, Total: total}, nil
}
