// Package release reads and writes the signed text that says which tree a set
// holds. docs/internals/wire-format.md is its specification.
package release

import (
	"bytes"
	"cmp"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
)

const (
	// The heading says which format the tree is in.
	heading1 = "fnsrelay release 1"
	heading2 = "fnsrelay release 2"

	// MaxSize bounds the text of a release.
	MaxSize       = 2048
	maxNoteLength = 500
)

// Release is one state of a set.
type Release struct {
	Set    Name
	Serial uint64 // orders the releases of a set
	// Time is the modification time of the files that the release changes, in
	// Unix seconds. It grows with each release, as a web server's ETag must.
	Time  int64
	Start int64    // when nodes are to show it, in Unix seconds; 0 for at once
	Root  tree.Ref // zero if the release withdraws the set
	// RootAttributes are those of the top directory, which no entry describes.
	RootAttributes tree.Attributes
	Format         Format
	Note           string
	Signer         ed25519.PublicKey
}

// After returns the outline of the release that follows last, which is nil for
// the first. Its serial and time come from the clock, so that a publisher that
// has lost its state still supersedes its earlier releases. They always exceed
// those of last, in case the clock is behind.
func After(set Name, last *Release, now time.Time) Release {
	next := Release{Set: set, Serial: uint64(max(now.UnixMilli(), 1)), Time: max(now.Unix(), 1), Format: Files}
	if last != nil {
		next.Serial = max(next.Serial, last.Serial+1)
		next.Time = max(next.Time, last.Time+1)
		next.Format = last.Format
	}
	return next
}

// Withdraws reports whether the release takes the set out of service.
func (r *Release) Withdraws() bool { return r.Root == tree.Ref{} }

// NeedsFormat2 reports whether the release holds what tree format 1 cannot.
func (r *Release) NeedsFormat2() bool {
	return !r.Withdraws() && (r.Root.Features != 0 || r.RootAttributes.Kept)
}

// IsFormat2 tells the same from the text of a release, without checking that.
func IsFormat2(text []byte) bool { return bytes.HasPrefix(text, []byte(heading2)) }

// RootEntry describes the top directory as if it were an entry of another.
func (r *Release) RootEntry() *tree.Entry {
	return &tree.Entry{Name: ".", Kind: tree.Directory, Attributes: r.RootAttributes, Ref: r.Root}
}

// Due reports whether the release's start has come.
func (r *Release) Due(now time.Time) bool { return r.Start <= now.Unix() }

// CheckNote says why a text cannot be the note of a release.
func CheckNote(note string) error {
	if len(note) > maxNoteLength || !utf8.ValidString(note) || strings.ContainsFunc(note, unicode.IsControl) {
		return fmt.Errorf("a note is one line of UTF-8 text, of at most %d bytes", maxNoteLength)
	}
	return nil
}

// Sign returns the release in the form that is stored and sent.
func (r Release) Sign(key ed25519.PrivateKey) []byte {
	r.Signer = key.Public().(ed25519.PublicKey)
	text := r.signedText()
	return appendSignature(text, ed25519.Sign(key, text))
}

// The parts of the root's line. Format 1 has only the first.
const (
	rootLayout       = "%s %d %d %d %d"
	featuresLayout   = " %d"
	attributesLayout = " %o %d"
)

func (r *Release) rootText() string {
	if r.Withdraws() {
		return "none"
	}
	text := fmt.Sprintf(rootLayout, r.Root.ID, r.Root.Height, r.Root.Files, r.Root.Dirs, r.Root.Bytes)
	if r.NeedsFormat2() {
		text += fmt.Sprintf(featuresLayout, r.Root.Features)
	}
	if r.RootAttributes.Kept {
		text += fmt.Sprintf(attributesLayout, uint32(r.RootAttributes.Mode), r.RootAttributes.ModTime)
	}
	return text
}

func (r *Release) signedText() []byte {
	heading := heading1
	if r.NeedsFormat2() {
		heading = heading2
	}
	root := r.rootText()
	return fmt.Appendf(nil, "%s\nset %s\nserial %d\ntime %d\nstart %d\nroot %s\nformat %s\nnote %s\nsigner %s\n",
		heading, r.Set, r.Serial, r.Time, r.Start, root, r.Format, r.Note, base64.StdEncoding.EncodeToString(r.Signer))
}

func appendSignature(text, signature []byte) []byte {
	return fmt.Appendf(text, "signature %s\n", base64.StdEncoding.EncodeToString(signature))
}

// Signed is a release whose signature is its Signer's. Whether that one may
// release the set is for the caller to decide.
type Signed struct {
	Release
	ID   ID
	Text []byte
}

var errMalformed = errors.New("the release is malformed")

// Parse reads a release and checks its signature.
func Parse(raw []byte) (*Signed, error) {
	const lineCount = 10
	lines := strings.Split(string(raw[:min(len(raw), MaxSize)]), "\n")
	if lines[0] != heading1 && lines[0] != heading2 {
		return nil, fmt.Errorf("the release starts with %.40q, not %q: a later version may need an upgrade of fnsrelay",
			lines[0], heading2)
	}
	if len(lines) != lineCount+1 {
		return nil, errMalformed
	}
	// The labels are not checked here. The release is encoded again below and must
	// come out the same, which also rejects other spellings of a value.
	value := func(line int) string {
		_, text, _ := strings.Cut(lines[line], " ")
		return text
	}
	set, setErr := ParseName(value(1))
	serial, serialErr := strconv.ParseUint(value(2), 10, 53) // Larger numbers are not exact in JSON.
	stamp, stampErr := parseTime(value(3))
	start, startErr := parseTime(value(4))
	root, rootAttributes, rootErr := parseRoot(value(5))
	format, formatErr := ParseName(value(6))
	note := value(7)
	signer, signerErr := base64.StdEncoding.DecodeString(value(8))
	signature, signatureErr := base64.StdEncoding.DecodeString(value(9))
	err := errors.Join(setErr, serialErr, stampErr, startErr, formatErr, CheckNote(note), signerErr, signatureErr)
	if err != nil || serial == 0 || len(signer) != ed25519.PublicKeySize {
		return nil, errMalformed
	}
	if rootErr != nil {
		return nil, fmt.Errorf("the release of %s: %w", set, rootErr)
	}
	r := Release{
		Set:            set,
		Serial:         serial,
		Time:           stamp,
		Start:          start,
		Root:           root,
		RootAttributes: rootAttributes,
		Format:         Format(format),
		Note:           note,
		Signer:         signer,
	}
	text := r.signedText()
	if !bytes.Equal(raw, appendSignature(bytes.Clone(text), signature)) {
		return nil, errMalformed
	}
	if !ed25519.Verify(r.Signer, text, signature) {
		return nil, fmt.Errorf("the signature of the release of %s is wrong", set)
	}
	sum := sha256.Sum256(text)
	id := ID{Serial: serial, Hash: [8]byte(sum[:])}
	return &Signed{Release: r, ID: id, Text: bytes.Clone(raw)}, nil
}

func parseTime(text string) (int64, error) {
	seconds, err := strconv.ParseInt(text, 10, 64)
	if seconds < 0 || seconds > tree.MaxTime {
		return 0, strconv.ErrRange
	}
	return seconds, err
}

func parseRoot(text string) (root tree.Ref, attributes tree.Attributes, err error) {
	if text == "none" {
		return root, attributes, nil
	}
	var digits string
	var mode uint32
	// A line that ends early is no error here: Parse encodes it again and compares.
	count, _ := fmt.Sscanf(text, rootLayout+featuresLayout+attributesLayout,
		&digits, &root.Height, &root.Files, &root.Dirs, &root.Bytes,
		&root.Features, &mode, &attributes.ModTime)
	const allFields = 8
	attributes.Kept = count == allFields
	attributes.Mode = fs.FileMode(mode)
	id, err := hex.DecodeString(digits)
	if err != nil || !attributes.IsValid() {
		return root, attributes, errMalformed
	}
	root.Dir = true
	copy(root.ID[:], id)
	return root, attributes, root.Validate()
}

// ID tells the releases of a set apart and orders them. The zero ID is below
// every release.
type ID struct {
	Serial uint64
	Hash   [8]byte // the start of the SHA-256 of the signed lines
}

// Compare orders two releases of a set.
func (id ID) Compare(other ID) int {
	return cmp.Or(cmp.Compare(id.Serial, other.Serial), bytes.Compare(id.Hash[:], other.Hash[:]))
}

func (id ID) String() string { return fmt.Sprintf("%d-%x", id.Serial, id.Hash) }

// MarshalText writes the serial and the hash.
func (id ID) MarshalText() ([]byte, error) { return []byte(id.String()), nil }

// UnmarshalText undoes MarshalText.
func (id *ID) UnmarshalText(text []byte) error {
	serialText, hashText, _ := strings.Cut(string(text), "-")
	serial, serialErr := strconv.ParseUint(serialText, 10, 64)
	hash, hashErr := hex.DecodeString(hashText)
	if serialErr != nil || hashErr != nil || len(hash) != len(id.Hash) {
		return fmt.Errorf("%.60q names no release", text)
	}
	*id = ID{Serial: serial, Hash: [8]byte(hash)}
	return nil
}
