package spool

import (
	"cmp"
	"fmt"
	"path/filepath"
	"strings"

	"github.com/fnsrelay/fnsrelay/pkt"
)

// A Flavour tells a mailer how urgent mail is.
type Flavour int

// The flavours of FTS-5005. Mail leaves in the order Immediate, Crash, Direct,
// Normal, Hold.
const (
	Normal Flavour = iota
	Hold           // waits until the other side calls
	Direct
	Crash
	Immediate
)

var sendingOrder = [...]Flavour{Immediate, Crash, Direct, Normal, Hold}

var extensions = map[Flavour]struct{ packet, flow string }{
	Immediate: {".iut", ".ilo"},
	Crash:     {".cut", ".clo"},
	Direct:    {".dut", ".dlo"},
	Normal:    {".out", ".flo"},
	Hold:      {".hut", ".hlo"},
}

// A stem is the path of one address's control files, less the extension.
type stem string

func (o *Outbound) stem(to pkt.Address) stem {
	dir := o.dir
	if zone := cmp.Or(to.Zone, o.zone); zone != o.zone {
		dir += fmt.Sprintf(".%03x", zone)
	}
	path := filepath.Join(dir, fmt.Sprintf("%04x%04x", to.Net, to.Node))
	if to.Point != 0 {
		path = filepath.Join(path+".pnt", fmt.Sprintf("%08x", to.Point))
	}
	return stem(path)
}

func (s stem) dir() string  { return filepath.Dir(string(s)) }
func (s stem) busy() string { return string(s) + ".bsy" }

func (s stem) flow(flavour Flavour) string { return string(s) + extensions[flavour].flow }

// folder holds the files that Add stored. Since nothing else writes there,
// whatever no flow file lists is an orphan.
func (s stem) folder() string { return string(s) + ".files" }

func (s stem) owns(path string) bool { return filepath.Dir(path) == s.folder() }

// resolve makes a path from a flow file absolute. It finds our own files after
// the outbound was moved or copied, too.
func (s stem) resolve(path string) string {
	switch {
	case filepath.Base(filepath.Dir(path)) == filepath.Base(s.folder()):
		return filepath.Join(s.folder(), filepath.Base(path))
	case filepath.IsAbs(path):
		// Cleaning could make it name another file.
		return path
	}
	return s.dir() + "/" + path
}

// A control file is a netmail packet (.?ut) or a flow file (.?lo).
type control struct {
	path    string
	flavour Flavour
	packet  bool
}

// controls returns the control files that exist, in any letter case, in
// sending order.
func (s stem) controls() ([]control, error) {
	entries, err := readDir(s.dir())
	if err != nil {
		return nil, err
	}
	base := filepath.Base(string(s))
	byExtension := map[string][]string{}
	for _, entry := range entries {
		if extension, ok := strings.CutPrefix(strings.ToLower(entry.Name()), base); ok {
			byExtension[extension] = append(byExtension[extension], filepath.Join(s.dir(), entry.Name()))
		}
	}
	var controls []control
	for _, flavour := range sendingOrder {
		for _, path := range byExtension[extensions[flavour].packet] {
			controls = append(controls, control{path, flavour, true})
		}
		for _, path := range byExtension[extensions[flavour].flow] {
			controls = append(controls, control{path, flavour, false})
		}
	}
	return controls, nil
}
