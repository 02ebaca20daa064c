package publisher

import (
	"bytes"
	"crypto"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"strconv"
	"strings"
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
	signed, _ := t.SignWith(key) // A key in memory cannot fail.
	return signed
}

// SignWith is Sign for an Ed25519 key that may be held by another process.
func (t Timed) SignWith(key crypto.Signer) ([]byte, error) {
	t.Signer = key.Public().(ed25519.PublicKey)
	head, err := signText(key, t.signedText(sha256.Sum256(t.Record)))
	if err != nil {
		return nil, err
	}
	return append(head, t.Record...), nil
}

func (t Timed) signedText(recordHash [sha256.Size]byte) []byte {
	return fmt.Appendf(nil, "%s\nname %s\nserial %d\nat %s\nsha256 %x\nsigner %s\n", timedHeading, t.Name, t.Serial,
		t.At.UTC().Format(time.RFC3339), recordHash, base64.StdEncoding.EncodeToString(t.Signer))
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
	if len(lines) != lineCount+1 {
		return Timed{}, errMalformedTimed
	}
	record := lines[lineCount]
	head := raw[:len(raw)-len(record)]
	if len(head) > 1024 {
		return Timed{}, errMalformedTimed
	}
	fields := strings.Split(string(head), "\n")
	t, err := parseTimedFields(fields)
	if err != nil {
		return Timed{}, err
	}
	t.Record = record
	signature, err := base64.StdEncoding.DecodeString(valueOf(fields[6]))
	text := t.signedText(sha256.Sum256(record))
	if err != nil || !bytes.Equal(head, appendSignature(bytes.Clone(text), signature)) {
		return Timed{}, errMalformedTimed
	}
	if !ed25519.Verify(t.Signer, text, signature) {
		return Timed{}, fmt.Errorf("the signature of the timed record %s is wrong", t.Name)
	}
	return t, nil
}

var errMalformedTimed = errors.New("timed record is malformed")

// parseTimedFields reads the six lines that come before the signature, except
// for the record's hash.
func parseTimedFields(lines []string) (Timed, error) {
	name, nameErr := fnsl.ParseName(valueOf(lines[1]))
	serial, serialErr := strconv.ParseUint(valueOf(lines[2]), 10, 63)
	at, atErr := time.Parse(time.RFC3339, valueOf(lines[3]))
	signer, signerErr := base64.StdEncoding.DecodeString(valueOf(lines[5]))
	if errors.Join(nameErr, serialErr, atErr, signerErr) != nil || len(signer) != ed25519.PublicKeySize {
		return Timed{}, errMalformedTimed
	}
	return Timed{Name: name, Serial: serial, At: at, Signer: signer}, nil
}
