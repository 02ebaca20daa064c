package stick

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/fnsrelay/fnsrelay/bundle"
	"github.com/fnsrelay/fnsrelay/pkt"
	"github.com/fnsrelay/fnsrelay/route"
)

// mailName matches the names of packets and bundles, even if the stem was changed on
// the way. A bundle whose extension ends in a letter must have the usual stem, or
// every .mov file would look like a Monday bundle.
var mailName = regexp.MustCompile(`(?i)(\.pkt` +
	`|\.(su|mo|tu|we|th|fr|sa)[0-9]` +
	`|^[0-9a-f][0-9a-fp]{7}.*\.(su|mo|tu|we|th|fr|sa)[a-z])$`)

// skipReason returns why a file must not be tossed, or "" if it should be. The content
// decides. The name counts only if the content cannot be read as mail, so that damaged
// mail is tossed and reported while an unrelated archive is left alone.
func (s *search) skipReason(path string, where origin) (reason string) {
	file, err := os.Open(path)
	if err != nil {
		return "" // tossing it reports why it cannot be read
	}
	defer file.Close()
	header, err := s.firstHeader(file)
	missing, needsUnpacker := errors.AsType[*bundle.NoUnpackerError](err)
	_, failed := errors.AsType[*os.PathError](err)
	switch {
	case err == nil:
		return s.skipReasonForHeader(header, where)
	case where == named, failed, mailName.MatchString(filepath.Base(path)):
		return ""
	case needsUnpacker && slices.Contains(s.Unpackable, missing.Format):
		return ""
	case needsUnpacker:
		return fmt.Sprintf("it is in %s format; if it holds mail, name an unpacker as %s in [spool.unpackers]",
			missing.Format, strings.ToLower(missing.Format.String()))
	case errors.Is(err, errNoPacket), bundle.Detect(file) == bundle.Unknown:
		return "it is not mail"
	default:
		return fmt.Sprintf("it is not named as mail is, and cannot be read as mail: %v", err)
	}
}

func (s *search) skipReasonForHeader(h pkt.Header, where origin) (reason string) {
	from, to := h.From.WithoutDomain(), h.To.WithoutDomain()
	node := route.Table{Addresses: s.Addresses, Fakenet: s.Fakenet}
	switch {
	case node.IsLocal(to), to.Zone == 0: // the tosser works out a missing zone
		return ""
	case node.IsLocal(from):
		return fmt.Sprintf("this node packed it for %s", to)
	case where == inSubfolder: // one stick may have a folder for each node
		return fmt.Sprintf("it is for %s", to)
	}
	return ""
}

var (
	errNoPacket = errors.New("it holds no packet")
	errFound    = errors.New("found a packet")
)

// firstHeader returns the header of the first packet in a file.
func (s *search) firstHeader(file *os.File) (header pkt.Header, err error) {
	info, err := file.Stat()
	if err != nil {
		return header, err
	}
	visit := func(_ string, _ int64, content io.Reader) error {
		var isPacket bool
		header, isPacket = readHeader(content)
		if isPacket {
			return errFound
		}
		return nil
	}
	err = bundle.Walk(s.ctx, file, info.Size(), bundle.Options{}, visit)
	if errors.Is(err, errFound) {
		return header, nil
	}
	return header, cmp.Or(err, errNoPacket)
}

// readHeader reports whether content starts as a packet does. A header has too
// few fixed bytes to go by, so a message or the terminator must follow it.
func readHeader(content io.Reader) (pkt.Header, bool) {
	const emptyPacketSize = 60
	start := make([]byte, emptyPacketSize)
	if _, err := io.ReadFull(content, start); err != nil {
		return pkt.Header{}, false
	}
	r, err := pkt.NewReader(bytes.NewReader(start))
	if err != nil {
		return pkt.Header{}, false
	}
	_, err = r.Next()
	return r.Header(), errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF)
}
