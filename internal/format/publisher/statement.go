// Package publisher lets the holder of an Ed25519 key say what FNSL cannot:
// that a record is withdrawn, or restored.
package publisher

import (
	"bytes"
	"crypto"
	"crypto/ed25519"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
)

// Statement withdraws or restores one name, up to one UID, under one key.
type Statement struct {
	Name fnsl.Name
	// Key is the network key of the records covered. It is zero for the kinds
	// that a root key signs, which are covered under any root.
	Key      fnsl.KeyID
	UID      fnsl.UID
	Counter  uint64 // orders the statements about one UID
	Withdraw bool   // false restores
	Signer   ed25519.PublicKey
}

const heading = "fnsrelay statement 1"

// Sign returns the statement in the form that is stored and sent.
func (s Statement) Sign(key ed25519.PrivateKey) []byte {
	signed, _ := s.SignWith(key) // A key in memory cannot fail.
	return signed
}

// SignWith is Sign for an Ed25519 key that may be held by another process.
func (s Statement) SignWith(key crypto.Signer) ([]byte, error) {
	s.Signer = key.Public().(ed25519.PublicKey)
	return signText(key, s.signedText())
}

func signText(key crypto.Signer, text []byte) ([]byte, error) {
	signature, err := key.Sign(nil, text, crypto.Hash(0))
	if err != nil {
		return nil, err
	}
	return appendSignature(text, signature), nil
}

func (s Statement) signedText() []byte {
	action := "restore"
	if s.Withdraw {
		action = "withdraw"
	}
	return fmt.Appendf(nil, "%s\naction %s\nname %s\nkey %x\nuid %s\ncounter %d\nsigner %s\n",
		heading, action, s.Name, s.Key[:], s.UID, s.Counter, base64.StdEncoding.EncodeToString(s.Signer))
}

func appendSignature(text, signature []byte) []byte {
	return fmt.Appendf(text, "signature %s\n", base64.StdEncoding.EncodeToString(signature))
}

// ParseStatement reads a statement and checks that its Signer signed it.
// Whether the signer is trusted is for the caller to decide.
func ParseStatement(raw []byte) (Statement, error) {
	const (
		lineCount = 8
		maxSize   = 1024
	)
	lines := strings.Split(string(raw[:min(len(raw), maxSize)]), "\n")
	if lines[0] != heading {
		return Statement{}, fmt.Errorf("statement starts with %.40q, not %q: a later version may need an upgrade of fnsrelay",
			lines[0], heading)
	}
	if len(lines) != lineCount+1 {
		return Statement{}, errMalformedStatement
	}
	s, err := parseStatementFields(lines)
	if err != nil {
		return Statement{}, err
	}
	signature, err := base64.StdEncoding.DecodeString(valueOf(lines[7]))
	text := s.signedText()
	if err != nil || !bytes.Equal(raw, appendSignature(bytes.Clone(text), signature)) {
		return Statement{}, errMalformedStatement
	}
	if !ed25519.Verify(s.Signer, text, signature) {
		return Statement{}, fmt.Errorf("the signature of the statement about %s is wrong", s.Name)
	}
	return s, nil
}

var errMalformedStatement = errors.New("statement is malformed")

// valueOf returns what follows a line's label. The label is not checked, since
// every caller encodes the result again and compares that with its input.
func valueOf(line string) string {
	_, value, _ := strings.Cut(line, " ")
	return value
}

// parseStatementFields reads the seven lines that come before the signature.
func parseStatementFields(lines []string) (Statement, error) {
	name, nameErr := fnsl.ParseName(valueOf(lines[2]))
	key, keyErr := hex.DecodeString(valueOf(lines[3]))
	uid, uidErr := fnsl.ParseUID(valueOf(lines[4]))
	counter, counterErr := strconv.ParseUint(valueOf(lines[5]), 10, 63)
	signer, signerErr := base64.StdEncoding.DecodeString(valueOf(lines[6]))
	err := errors.Join(nameErr, keyErr, uidErr, counterErr, signerErr)
	if err != nil || len(signer) != ed25519.PublicKeySize {
		return Statement{}, errMalformedStatement
	}
	s := Statement{Name: name, UID: uid, Counter: counter, Withdraw: valueOf(lines[1]) == "withdraw", Signer: signer}
	copy(s.Key[:], key)
	keyFitsKind := name.Kind().RootSigned() == (s.Key == fnsl.KeyID{})
	if !keyFitsKind {
		return Statement{}, errMalformedStatement
	}
	return s, nil
}
