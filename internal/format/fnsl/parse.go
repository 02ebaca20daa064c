package fnsl

import (
	"crypto/sha1"
	"crypto/sha256"
	"errors"
	"fmt"
	"strings"
	"sync"

	"github.com/fnsrelay/fnsrelay/internal/format/grammar"
	"github.com/fnsrelay/fnsrelay/internal/format/strictxml"
	"github.com/fnsrelay/fnsrelay/internal/sys/fileio"
)

// scratch is the memory that one call of Parse works in.
type scratch struct {
	parser  strictxml.Parser
	checker checker
	signed  []byte
}

var scratchPool = sync.Pool{New: func() any {
	return &scratch{parser: strictxml.Parser{Entities: grammar.FrogansEntities}}
}}

// Parse checks everything about a record but who signed it. The Record keeps
// raw, which must not change afterwards. An error is of type Faults. Parse is
// safe for concurrent use.
func Parse(raw []byte) (*Record, error) {
	if len(raw) > MaxSize {
		return nil, Faults{{
			Problem: "the file is larger than any record may be",
			Allowed: fmt.Sprintf("up to %d bytes", MaxSize),
			Section: "4.4",
		}}
	}
	s := scratchPool.Get().(*scratch)
	// Buffers that grew for a large file are not put back in the pool.
	if len(raw) <= kinds[Certificate].maxSize {
		defer scratchPool.Put(s)
	}
	doc, err := parseXML(&s.parser, raw)
	if err != nil {
		return nil, err
	}
	c := &s.checker
	*c = checker{Checker: grammar.Checker{Language: language, Doc: doc}}
	c.checkDocument()
	c.checkSize(len(raw))
	if len(c.Faults) > 0 {
		c.Sort()
		return nil, c.Faults
	}
	record := c.newRecord()
	s.signed = appendSigned(s.signed[:0], c.record)
	record.Raw = raw
	record.hash = sha1.Sum(s.signed)
	record.Digest = sha256.Sum256(s.signed)
	return record, nil
}

// ParseXML reads a document with the entities of FNSL and none of its other
// rules, as a draft needs. An error is of type Faults.
func ParseXML(raw []byte) (*strictxml.Document, error) {
	return parseXML(&strictxml.Parser{Entities: grammar.FrogansEntities}, raw)
}

func parseXML(parser *strictxml.Parser, raw []byte) (*strictxml.Document, error) {
	if encoding := fileio.DetectEncoding(raw); encoding != fileio.UTF8 {
		return nil, Faults{{Problem: fmt.Sprintf("the file is %s; save it as UTF-8", encoding), Section: "4.2"}}
	}
	doc, err := parser.Parse(raw)
	if syntax, failed := errors.AsType[*strictxml.SyntaxError](err); failed {
		return nil, Faults{grammar.SyntaxFault(syntax, raw)}
	}
	return doc, nil
}

func (c *checker) checkSize(size int) {
	limit := kinds[c.kind].maxSize
	if c.kind == 0 || size <= limit/2 {
		return
	}
	fault := Fault{Problem: fmt.Sprintf("the %s record has %d bytes", c.kind, size), Section: "4.4"}
	if size > limit {
		fault.Allowed = fmt.Sprintf("up to %d", limit)
		c.Refuse(grammar.WholeFile, fault)
	} else {
		fault.Problem += fmt.Sprintf(", and should have at most %d", limit/2)
		c.Warn(grammar.WholeFile, fault)
	}
}

// newRecord gathers the values of a document that has no faults.
func (c *checker) newRecord() *Record {
	r := &Record{Kind: c.kind, NetworkKey: c.networkKey, Warnings: c.Warnings, signature: c.signature}
	r.UID, _ = parseUID(c.record.Value("UID"))
	r.Expires, _ = parseDate(c.record.Value("EXPIRATION"))

	body := c.body
	subject := ""
	switch c.kind {
	case Certificate:
		r.Locations = &Locations{
			Certificate:   directories(body, "CERTIFICATE"),
			Topology:      directories(body, "TOPOLOGY"),
			Status:        directories(body, "STATUS"),
			PlayerNetwork: Network(strings.ToLower(body.Value("PLAYER-REFERENCE-NETWORK"))),
		}
	case Topology:
		for server := range body.Elements("SERVER") {
			r.Servers = append(r.Servers, Server{
				Directory: server.Value("LOOKUP-DIRECTORY-HTTP"),
				Program:   server.Value("LOOKUP-PROGRAM-NAME"),
			})
		}
	case Lookup:
		_, subject, _ = strings.Cut(body.Value("ADDRESS"), "*")
	case Error:
		subject = body.Value("ERROR-CODE")
	case Status:
		subject = body.Value("PLAYER-PLATFORM")
		r.PlayerVersion, _ = parsePlayerVersion(body.Value("UPDATE-PLAYER-VERSION"))
		r.UpdateDirectories = directories(body, "UPDATE")
	case Update:
		subject = body.Value("PLAYER-PLATFORM")
		r.PlayerVersion, _ = parsePlayerVersion(body.Value("PLAYER-VERSION"))
	}
	network := Network(strings.ToLower(c.record.Value("NETWORK")))
	r.Name = newName(network, c.kind, strings.ToLower(subject))
	r.Network = r.Name.Network()
	return r
}

func directories(node *strictxml.Node, of string) Directories {
	return Directories{Primary: node.Value(of + "-DIRECTORY-HTTP"), B: node.Value(of + "-DIRECTORY-B-HTTP")}
}
