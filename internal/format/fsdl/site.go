// Package fsdl checks Frogans sites: all of FSDL 2.1 (October 2002), and FSDL
// 3.0 as far as the extracts of its Preliminary Draft #5 go. It draws nothing,
// since the terms of both forbid a viewer. docs/reference/formats.md lists how we read
// them where they are unclear.
package fsdl

import (
	"cmp"
	"fmt"
	"io/fs"
	"path"
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/format/grammar"
)

// DefaultHome is the home slide of a site for which no other is named.
const DefaultHome = "/home.fsdl"

// A Version is a generation of FSDL. The two have no syntax in common.
type Version string

// The versions that Check knows.
const (
	Version21 Version = "2.1"
	Version30 Version = "3.0"
)

// Options is what a site does not say of itself.
type Options struct {
	// Home is the home slide's path from the root. If empty, it is taken from
	// Lookup, or else is DefaultHome.
	Home string
	// Lookup, unless nil, is the site's lookup record, which the slides must fit.
	Lookup *fnsl.Record
}

// A Report is the verdict on a site. The File of a fault is a path from the
// root, such as /home.fsdl, or empty for the site as a whole.
type Report struct {
	Version  Version        `json:"version,omitempty"` // empty if no slide could be read
	Partial  bool           `json:"checked_in_part"`   // we have only extracts of that version
	Home     string         `json:"home"`
	Slides   int            `json:"slides"`
	Faults   grammar.Faults `json:"faults,omitempty"`
	Warnings grammar.Faults `json:"warnings,omitempty"`
}

// Valid reports whether the site may be published.
func (r Report) Valid() bool { return len(r.Faults) == 0 }

// A site is the state of one Check.
type site struct {
	files  *files
	host   *fnsl.Host // of the lookup record, if there is one
	first  *slide     // which every other slide must resemble
	queue  []string   // the slides in the order that they were found
	queued map[string]bool
	// versions holds the version of each slide that has one.
	versions map[string]Version
	// redirects holds the slides that have a REDIRECT, which cannot be judged
	// before its target is read.
	redirects map[string]*slide
	report    Report
}

// Check checks the site whose root directory is root: the home slide, all that
// it leads to, and any other .fsdl and .fsd files.
func Check(root fs.FS, options Options) Report {
	s := &site{
		queued:    map[string]bool{},
		versions:  map[string]Version{},
		redirects: map[string]*slide{},
	}
	s.files, s.report.Faults = listFiles(root)
	s.findHome(options)
	done := s.checkFrom(0)
	for _, name := range s.files.names {
		extension := strings.ToLower(path.Ext(name))
		if (extension == ".fsdl" || extension == ".fsd") && !strings.Contains(name, "/.") {
			s.enqueue(name)
		}
	}
	s.checkFrom(done)
	for _, name := range s.queue {
		s.checkRedirect(s.redirects[name])
	}
	s.report.Slides = len(s.queue)
	if s.report.Version == Version30 {
		s.report.Partial = true
		s.citeVersion30(s.report.Faults)
		s.citeVersion30(s.report.Warnings)
	}
	return s.report
}

// citeVersion30 corrects the faults that cite FSDL 2.1 only because they were found
// before the site's version was known, or in a file that has no version.
func (s *site) citeVersion30(faults grammar.Faults) {
	for i := range faults {
		fault := &faults[i]
		if fault.Spec != language21.Spec || s.versions[fault.File] == Version21 {
			continue
		}
		fault.Spec = language30.Spec
		fault.Section = sections30[fault.Section]
	}
}

// sections30 gives the section of FSDL 3.0 that covers a section of FSDL 2.1.
var sections30 = map[string]string{
	"3.1": "3",   // the files of a site
	"4":   "6.1", // the root element
}

func (s *site) enqueue(name string) {
	if !s.queued[name] {
		s.queued[name] = true
		s.queue = append(s.queue, name)
	}
}

// checkFrom works through the queue, which grows meanwhile, and returns its length.
func (s *site) checkFrom(next int) int {
	for ; next < len(s.queue); next++ {
		s.checkSlide(s.queue[next])
	}
	return next
}

func (s *site) findHome(options Options) {
	home := options.Home
	if home != "" {
		home = path.Clean("/" + home)
	}
	if options.Lookup != nil {
		s.readLookup(options.Lookup)
	}
	if s.host != nil {
		if home != "" && home != s.host.HomeSlide {
			s.report.Faults = append(s.report.Faults, hostFault("FROGANS-HOME-SLIDE", s.host.HomeSlide,
				"of the lookup record is not the home slide given, "+home))
		}
		home = s.host.HomeSlide
	}
	s.report.Home = cmp.Or(home, DefaultHome)

	fault := grammar.Fault{File: s.report.Home, Spec: language21.Spec, Section: "3.1"}
	absence := s.files.whyAbsent(s.report.Home)
	switch {
	case absence == "":
		s.enqueue(s.report.Home)
	case isProgram(s.report.Home):
		fault.Problem = "the home slide " + absence + madeOnDemand
		s.report.Warnings = append(s.report.Warnings, fault)
	default:
		fault.Problem = "the home slide " + absence
		if home == "" {
			fault.Problem += "; if it has another name, give --home or --lookup"
		}
		s.report.Faults = append(s.report.Faults, fault)
	}
}

func (s *site) checkRedirect(from *slide) {
	if from == nil {
		return
	}
	node := from.Doc.Root.Child("REDIRECT")
	if target := node.Attr("FILE"); target != nil && s.redirects[target.Value] != nil {
		fault := fileFault(node, target, "leads to another REDIRECT", "a slide that is shown")
		fault.File = from.File
		fault.Line = from.Doc.Line(target.Start)
		fault.Spec = language21.Spec
		fault.Section = "16"
		s.report.Faults = append(s.report.Faults, fault)
	}
}

// checkMatchesFirst checks that a slide has the version and the encoding of the first.
func (s *site) checkMatchesFirst(c *slide) {
	if s.first == nil {
		s.first = c
		s.report.Version = c.version
		return
	}
	if c.version != s.first.version {
		c.Refuse(c.Doc.Root.Start, grammar.Fault{
			Element: c.Doc.Root.Name,
			Problem: fmt.Sprintf("is the root of FSDL %s, but %s is FSDL %s", c.version, s.first.File, s.first.version),
			Allowed: "one VERSION for the whole site",
		})
	}
	if c.encoding != s.first.encoding && s.host == nil {
		fault := grammar.Fault{Problem: fmt.Sprintf("the file is %s, but %s is %s", c.encoding, s.first.File, s.first.encoding)}
		if c.version == Version30 {
			c.Warn(grammar.WholeFile, fault)
			return
		}
		fault.Allowed = "one encoding for the whole site"
		fault.Section = "3.3"
		c.Refuse(grammar.WholeFile, fault)
	}
}
