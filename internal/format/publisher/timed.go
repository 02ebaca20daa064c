package publisher

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
)

// Timed carries a record ahead of the time at which it is to be published.
type Timed struct {
	Name fnsl.Name
	// Serial orders what is said about one name. The greatest counts.
	Serial uint64
	At     time.Time // whole seconds
	Record []byte    // empty to cancel
	Signer ed25519.PublicKey
}

const timedHeading = "fnsrelay timed 1"

// Sign returns the form that is stored and sent: a head like a statement's,
// which gives the record's hash, and then the record.
func (t Timed) Sign(key ed25519.PrivateKey) []byte {
	t.Signer = key.Public().(ed25519.PublicKey)
	text := t.signedText()
	return append(appendSignature(text, ed25519.Sign(key, text)), t.Record...)
}

func (t Timed) signedText() []byte {
	return fmt.Appendf(nil, "%s\nname %s\nserial %d\nat %s\nsha256 %x\nsigner %s\n", timedHeading, t.Name, t.Serial,
		t.At.UTC().Format(time.RFC3339), sha256.Sum256(t.Record), base64.StdEncoding.EncodeToString(t.Signer))
}

// ParseTimed reads a timed record and checks that its Signer signed it.
// Whether the signer is trusted, and the record sound, is for the caller to decide.
func ParseTimed(raw []byte) (Timed, error) {
	const lineCount = 7
	lines := bytes.SplitN(raw, []byte("\n"), lineCount+1)
	if string(lines[0]) != timedHeading {
		return Timed{}, fmt.Errorf("timed record starts with %.40q, not %q: a later version may need an upgrade of fnsrelay",
			lines[0], timedHeading)
	}
	errMalformed := errors.New("timed record is malformed")
	if len(lines) != lineCount+1 || len(raw)-len(lines[lineCount]) > 1024 {
		return Timed{}, errMalformed
	}
	value := func(line int) string {
		_, text, _ := bytes.Cut(lines[line], []byte(" "))
		return string(text)
	}
	name, nameErr := fnsl.ParseName(value(1))
	serial, serialErr := strconv.ParseUint(value(2), 10, 63)
	at, atErr := time.Parse(time.RFC3339, value(3))
	signer, signerErr := base64.StdEncoding.DecodeString(value(5))
	signature, signatureErr := base64.StdEncoding.DecodeString(value(6))
	if errors.Join(nameErr, serialErr, atErr, signerErr, signatureErr) != nil || len(signer) != ed25519.PublicKeySize {
		return Timed{}, errMalformed
	}
	t := Timed{Name: name, Serial: serial, At: at, Record: lines[lineCount], Signer: signer}
	text := t.signedText()
	if !bytes.Equal(raw[:len(raw)-len(t.Record)], appendSignature(bytes.Clone(text), signature)) {
		return Timed{}, errMalformed
	}
	if !ed25519.Verify(t.Signer, text, signature) {
		return Timed{}, fmt.Errorf("the signature of the timed record %s is wrong", name)
	}
	return t, nil
}
