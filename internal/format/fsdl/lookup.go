package fsdl

import (
	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/format/grammar"
)

// announced21 is how both a slide and a lookup record spell Version21.
const announced21 = "FSDL2.1"

func (s *site) readLookup(record *fnsl.Record) {
	host, online := record.Host()
	if !online {
		s.report.Warnings = append(s.report.Warnings, grammar.Fault{
			Problem: "the lookup record is off line, so there is nothing to compare the site with",
			Section: "10",
		})
		return
	}
	s.host = &host
	if host.Authentication != "NO-REQUEST" {
		s.report.Warnings = append(s.report.Warnings, hostFault("USER-AUTHENTICATION", host.Authentication,
			"of the lookup record needs a program behind the home slide, which copied files cannot be"))
	}
}

// checkAgainstLookup checks a slide against the lookup record. Its version is compared only
// for the first slide, which the others must resemble.
func (s *site) checkAgainstLookup(c *slide) {
	if s.host == nil {
		return
	}
	report := func(list *grammar.Faults, attribute, value, problem string) {
		fault := hostFault(attribute, value, "of the lookup record "+problem)
		fault.File = c.File
		*list = append(*list, fault)
	}
	if c.encoding != s.host.Encoding {
		report(&c.Faults, "FSDL-ENCODING", s.host.Encoding, "is not the encoding of this slide, which is "+c.encoding)
	}
	switch {
	case c != s.first:
	case (c.version == Version21) != (s.host.Version == announced21):
		report(&c.Faults, "FSDL-VERSION", s.host.Version,
			"is not the version of this slide, which is FSDL "+string(c.version))
	case c.version == Version30:
		report(&c.Warnings, "FSDL-VERSION", s.host.Version,
			"was not compared: no specification that we have gives the value for FSDL 3.0")
	}
}

func hostFault(attribute, value, problem string) grammar.Fault {
	return grammar.Fault{
		Element:   "HOST",
		Attribute: attribute,
		Value:     new(grammar.Clip(value)),
		Problem:   problem,
		Section:   "10",
	}
}
