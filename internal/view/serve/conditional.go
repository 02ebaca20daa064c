package serve

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"strconv"
	"strings"

	"github.com/cespare/xxhash/v2"
	"github.com/valyala/fasthttp"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
)

// An entityTag is a strong ETag, quotes included. It depends on the record's
// bytes alone, so a download begun on one node can be resumed on another.
type entityTag [18]byte

// tagOf returns a record's ETag. The hash need not resist forgery, because only
// the holder of a signing key can make records.
func tagOf(record []byte) entityTag {
	var sum [8]byte
	binary.BigEndian.PutUint64(sum[:], xxhash.Sum64(record))
	tag := entityTag{0: '"', 17: '"'}
	hex.Encode(tag[1:17], sum[:])
	return tag
}

// comparison is one of the two ways to compare ETags (RFC 9110, 8.8.3.2).
type comparison int

const (
	strongComparison comparison = iota // a weak tag matches nothing
	weakComparison                     // the "W/" prefix is ignored
)

// matches reports whether the lines of an If-Match or If-None-Match name the tag.
func (t entityTag) matches(lines [][]byte, how comparison) bool {
	for _, line := range lines {
		if string(line) == "*" {
			return true
		}
		for member := range bytes.SplitSeq(line, []byte(",")) {
			member, isWeak := bytes.CutPrefix(bytes.TrimSpace(member), []byte("W/"))
			if isWeak && how == strongComparison {
				continue
			}
			if bytes.Equal(member, t[:]) {
				return true
			}
		}
	}
	return false
}

// finishResponse completes a response whose body is a whole record, and applies the
// request's conditions in the order of RFC 9110, 13.2.2. Conditions on dates
// are ignored: nodes get a record at different times, so it has no Last-Modified.
func finishResponse(c *fasthttp.RequestCtx, kind fnsl.Kind, tag entityTag) {
	request := &c.Request.Header
	response := &c.Response.Header
	response.SetContentType(kind.ContentType())
	// Header.Set would normalise each name, which costs more than hashing the record.
	response.SetCanonical([]byte(fasthttp.HeaderCacheControl), []byte(fnsl.CacheControl))
	if c.IsPost() {
		return
	}
	response.SetCanonical([]byte(fasthttp.HeaderETag), tag[:])
	response.SetCanonical([]byte(fasthttp.HeaderAcceptRanges), []byte("bytes"))

	ifMatch := request.PeekAll(fasthttp.HeaderIfMatch)
	if len(ifMatch) > 0 && !tag.matches(ifMatch, strongComparison) {
		refuse(c, fasthttp.StatusPreconditionFailed)
		return
	}
	ifNoneMatch := request.PeekAll(fasthttp.HeaderIfNoneMatch)
	if tag.matches(ifNoneMatch, weakComparison) {
		c.Response.ResetBody()
		c.SetStatusCode(fasthttp.StatusNotModified)
		return
	}
	ranges := request.Peek(fasthttp.HeaderRange)
	if len(ranges) == 0 || !c.IsGet() {
		return
	}
	ifRange := request.Peek(fasthttp.HeaderIfRange)
	if len(ifRange) == 0 || bytes.Equal(ifRange, tag[:]) {
		cutToRange(c, string(ranges))
	}
}

// cutToRange reduces the response to the requested range. It leaves the whole
// record if the header is anything but one range of bytes, as RFC 9110, 14.2 allows.
func cutToRange(c *fasthttp.RequestCtx, header string) {
	record := c.Response.Body()
	start, end, ok := parseRange(header, len(record))
	switch {
	case !ok:
		return
	case start >= end:
		refuse(c, fasthttp.StatusRequestedRangeNotSatisfiable)
		c.Response.Header.Set(fasthttp.HeaderContentRange, fmt.Sprintf("bytes */%d", len(record)))
	default:
		c.SetStatusCode(fasthttp.StatusPartialContent)
		c.Response.Header.Set(fasthttp.HeaderContentRange, fmt.Sprintf("bytes %d-%d/%d", start, end-1, len(record)))
		// Detach the buffer first, or fasthttp's pool would give it to another request.
		c.Response.SwapBody(nil)
		c.Response.SetBodyRaw(record[start:end])
	}
}

// parseRange returns the part of size bytes that header asks for, end excluded.
func parseRange(header string, size int) (start, end int, ok bool) {
	unit, spec, _ := strings.Cut(header, "=")
	from, to, dashed := strings.Cut(strings.Trim(spec, ", \t"), "-")
	first, hasFirst := parsePosition(from, size)
	last, hasLast := parsePosition(to, size)
	switch {
	case !dashed || !strings.EqualFold(unit, "bytes"):
		return 0, 0, false
	case from == "":
		return size - last, size, hasLast
	case to == "":
		return first, size, hasFirst
	}
	return first, min(last+1, size), hasFirst && hasLast && first <= last
}

// parsePosition reads digits, however many, as a number of at most size.
func parsePosition(digits string, size int) (int, bool) {
	isNumber := digits != "" && strings.Trim(digits, "0123456789") == ""
	// On overflow, ParseUint returns the largest value, which is what is wanted.
	n, _ := strconv.ParseUint(digits, 10, 64)
	return int(min(n, uint64(size))), isNumber
}
