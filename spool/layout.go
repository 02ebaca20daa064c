package spool

import (
	"cmp"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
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

var flavours = map[Flavour]struct{ name, packet, flow string }{
	Immediate: {"immediate", ".iut", ".ilo"},
	Crash:     {"crash", ".cut", ".clo"},
	Direct:    {"direct", ".dut", ".dlo"},
	Normal:    {"normal", ".out", ".flo"},
	Hold:      {"hold", ".hut", ".hlo"},
}

// String returns the flavour's name in lower case, such as "crash".
func (f Flavour) String() string {
	if flavour, known := flavours[f]; known {
		return flavour.name
	}
	return fmt.Sprintf("Flavour(%d)", int(f))
}

// Urgent reports whether f is Crash or Immediate.
func (f Flavour) Urgent() bool { return f == Crash || f == Immediate }

// A stem is the path of one address's control files, less the extension.
type stem string

func (o *Outbound) stem(to pkt.Address) stem {
	if dir, moved := o.elsewhere[to.WithoutDomain()]; moved {
		return stemIn(dir, to)
	}
	return o.homeStem(to)
}

// homeStem is the stem of an address in the outbound's own domain.
func (o *Outbound) homeStem(to pkt.Address) stem {
	if zone := cmp.Or(to.Zone, o.zone); zone != o.zone {
		return stemIn(o.dir+zoneSuffix(zone), to)
	}
	return stemIn(o.dir, to)
}

func zoneSuffix(zone uint16) string { return fmt.Sprintf(".%03x", zone) }

func stemIn(dir string, to pkt.Address) stem {
	path := filepath.Join(dir, fmt.Sprintf("%04x%04x", to.Net, to.Node))
	if to.Point != 0 {
		path = filepath.Join(path+pointSuffix, fmt.Sprintf("%08x", to.Point))
	}
	return stem(path)
}

const pointSuffix = ".pnt"

func (s stem) dir() string  { return filepath.Dir(string(s)) }
func (s stem) busy() string { return string(s) + ".bsy" }

func (s stem) flow(flavour Flavour) string { return string(s) + flavours[flavour].flow }

// folder holds the files that Add stored. Since nothing else writes there,
// whatever no flow file lists is an orphan.
func (s stem) folder() string { return string(s) + ".files" }

// ownPath reports whether a path from a flow file names a file that Add stored,
// and finds it after the outbound was moved or copied, too.
func (s stem) ownPath(listed string) (path string, ours bool) {
	name := filepath.Base(listed)
	if filepath.Base(filepath.Dir(listed)) != filepath.Base(s.folder()) || !listable(name) {
		return "", false
	}
	return filepath.Join(s.folder(), name), true
}

// resolve makes a path from the flow file absolute.
func (s stem) resolve(flow, listed string) (path string, ours bool) {
	if path, ours := s.ownPath(listed); ours {
		return path, true
	}
	// The path is not cleaned: with symbolic links, that could name another file.
	if filepath.IsAbs(listed) {
		return listed, false
	}
	return filepath.Dir(flow) + "/" + listed, false
}

// spellings returns name, which is in lower case, and then with its stem, its
// extension or both in upper case.
func spellings(name string) []string {
	extension := filepath.Ext(name)
	base := strings.TrimSuffix(name, extension)
	names := []string{name, base + strings.ToUpper(extension)}
	if upper := strings.ToUpper(base); upper != base {
		names = append(names, upper+extension, strings.ToUpper(name))
	}
	return names
}

// dirs returns our directory for the address, and those that other programs
// made for it in upper case.
func (s stem) dirs() []string {
	zone, points := s.dir(), []string{""}
	if filepath.Ext(zone) == pointSuffix {
		points = spellings(filepath.Base(zone))
		zone = filepath.Dir(zone)
	}
	suffix := filepath.Ext(filepath.Base(zone))
	zones := slices.Compact([]string{zone, strings.TrimSuffix(zone, suffix) + strings.ToUpper(suffix)})
	if len(zones)*len(points) == 1 {
		return zones
	}
	var dirs []string
	var found []fs.FileInfo
	for _, zone := range zones {
		for _, point := range points {
			dir := filepath.Join(zone, point)
			info, err := os.Stat(dir)
			if err != nil {
				if dir == s.dir() {
					dirs = append(dirs, dir)
				}
				continue
			}
			// On a filesystem that ignores case, two spellings are one directory.
			isSame := func(other fs.FileInfo) bool { return os.SameFile(info, other) }
			if !slices.ContainsFunc(found, isSame) {
				dirs = append(dirs, dir)
				found = append(found, info)
			}
		}
	}
	return dirs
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
	base := filepath.Base(string(s))
	byExtension := map[string][]string{}
	for _, dir := range s.dirs() {
		entries, err := readDir(dir)
		if err != nil && dir == s.dir() {
			return nil, err
		}
		for _, entry := range entries {
			if extension, ok := strings.CutPrefix(strings.ToLower(entry.Name()), base); ok {
				byExtension[extension] = append(byExtension[extension], filepath.Join(dir, entry.Name()))
			}
		}
	}
	var controls []control
	for _, flavour := range sendingOrder {
		for _, path := range byExtension[flavours[flavour].packet] {
			controls = append(controls, control{path: path, flavour: flavour, packet: true})
		}
		for _, path := range byExtension[flavours[flavour].flow] {
			controls = append(controls, control{path: path, flavour: flavour})
		}
	}
	return controls, nil
}

// flows returns the paths of the flow files that exist.
func (s stem) flows() (paths []string, err error) {
	controls, err := s.controls()
	for _, c := range controls {
		if !c.packet {
			paths = append(paths, c.path)
		}
	}
	return paths, err
}
