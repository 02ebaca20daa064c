// Package publisher lets the holder of an Ed25519 key say what FNSL cannot:
// that a record is withdrawn, or restored.
package publisher

import (
	"bytes"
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
	s.Signer = key.Public().(ed25519.PublicKey)
	text := s.signedText()
	return appendSignature(text, ed25519.Sign(key, text))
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
	errMalformed := errors.New("statement is malformed")
	if len(lines) != lineCount+1 {
		return Statement{}, errMalformed
	}
	// Labels are not looked at here: the comparison below covers them.
	value := func(line int) string {
		_, text, _ := strings.Cut(lines[line], " ")
		return text
	}
	name, nameErr := fnsl.ParseName(value(2))
	key, keyErr := hex.DecodeString(value(3))
	uid, uidErr := fnsl.ParseUID(value(4))
	counter, counterErr := strconv.ParseUint(value(5), 10, 63)
	signer, signerErr := base64.StdEncoding.DecodeString(value(6))
	signature, signatureErr := base64.StdEncoding.DecodeString(value(7))
	err := errors.Join(nameErr, keyErr, uidErr, counterErr, signerErr, signatureErr)
	if err != nil || len(signer) != ed25519.PublicKeySize {
		return Statement{}, errMalformed
	}
	s := Statement{Name: name, UID: uid, Counter: counter, Withdraw: value(1) == "withdraw", Signer: signer}
	copy(s.Key[:], key)
	text := s.signedText()
	isCanonical := bytes.Equal(raw, appendSignature(bytes.Clone(text), signature))
	keyFitsKind := name.Kind().RootSigned() == (s.Key == fnsl.KeyID{})
	if !isCanonical || !keyFitsKind {
		return Statement{}, errMalformed
	}
	if !ed25519.Verify(s.Signer, text, signature) {
		return Statement{}, fmt.Errorf("the signature of the statement about %s is wrong", name)
	}
	return s, nil
}
