// Package invite lets a new machine join a running node with one token.
//
// The inviter keeps a [Registry] of the nodes that it has invited. The [Token]
// says where the inviter listens, pins its key, and carries a secret. The new
// machine calls over TLS with its own key, shows the secret, and gets a [Welcome]
// with all that its config needs. The inviter then pins the caller's key.
package invite

import (
	"bytes"
	"crypto/sha256"
	"encoding/base32"
	"errors"
	"slices"
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/mail/binkp"
)

const (
	tokenPrefix  = "fnsr1-"
	secretSize   = 16
	checksumSize = 4
)

// tokenEncoding uses only characters that need no quoting in a shell.
var tokenEncoding = base32.NewEncoding("abcdefghijklmnopqrstuvwxyz234567").WithPadding(base32.NoPadding)

// errMistyped does not repeat the text, which may be nearly a valid token.
var errMistyped = errors.New(`the token is mistyped or cut short; copy the whole line that "fnsrelay invite" printed, ` +
	`which starts with "` + tokenPrefix + `"`)

// A Token admits one machine to one node.
type Token struct {
	Host   string            // where the inviter listens, as host:port
	Pin    binkp.Fingerprint // of the inviter's key
	Secret []byte
}

// Encode returns the token as one word. It is not called String, so that no
// format verb can put a token in a log.
func (t Token) Encode() string {
	body := slices.Concat(t.Pin[:], t.Secret, []byte(t.Host))
	return tokenPrefix + tokenEncoding.EncodeToString(append(body, checksum(body)...))
}

// checksum tells a mistyped token from one that is refused. It protects nothing.
func checksum(body []byte) []byte {
	sum := sha256.Sum256(body)
	return sum[:checksumSize]
}

// ParseToken reads what Encode returns, and ignores space around it.
func ParseToken(text string) (Token, error) {
	const pinSize = len(binkp.Fingerprint{})
	text = strings.TrimSpace(text)
	raw, err := tokenEncoding.DecodeString(strings.TrimPrefix(text, tokenPrefix))
	if err != nil || len(raw) <= pinSize+secretSize+checksumSize {
		return Token{}, errMistyped
	}
	token := Token{
		Pin:    binkp.Fingerprint(raw[:pinSize]),
		Secret: bytes.Clone(raw[pinSize : pinSize+secretSize]),
		Host:   string(raw[pinSize+secretSize : len(raw)-checksumSize]),
	}
	// This checks the prefix, the checksum and the spare bits of the last character.
	if token.Encode() != text {
		return Token{}, errMistyped
	}
	return token, nil
}
