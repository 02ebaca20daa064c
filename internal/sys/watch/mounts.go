package watch

import (
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
)

// Mounts holds the paths at which filesystems are mounted, sorted.
type Mounts []string

// ReadMounts returns the mounts that this process sees. Only Linux tells them.
func ReadMounts() Mounts {
	table, _ := os.ReadFile("/proc/self/mounts")
	return parseMounts(string(table))
}

var unescapeMountPoint = strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`)

func parseMounts(table string) (mounts Mounts) {
	for line := range strings.Lines(table) {
		if fields := strings.SplitN(line, " ", 3); len(fields) == 3 {
			mounts = append(mounts, unescapeMountPoint.Replace(fields[1]))
		}
	}
	slices.Sort(mounts)
	return slices.Compact(mounts)
}

// Has reports whether a filesystem is mounted at a path.
func (m Mounts) Has(point string) bool {
	_, found := slices.BinarySearch(m, point)
	return found
}

// Holding returns the mounts that hold the files of a directory: the one that it is
// on, and those below it that are not left out.
func (m Mounts) Holding(dir string, leaveOut Filter) (holding Mounts) {
	dir, err := resolve(dir)
	if err != nil {
		return nil
	}
	for point := dir; point != "/"; point = filepath.Dir(point) {
		if m.Has(point) {
			holding = append(holding, point)
			break
		}
	}
	for _, point := range m {
		name, isBelow := strings.CutPrefix(point, dir+"/")
		if isBelow && !leaveOut.covers(name) {
			holding = append(holding, point)
		}
	}
	return holding
}

// covers reports whether a directory is left out, by itself or with one above it.
func (leaveOut Filter) covers(dir string) bool {
	for ; dir != "."; dir = path.Dir(dir) {
		if leaveOut(dir, true) {
			return true
		}
	}
	return false
}

// With returns the mounts together with some more.
func (m Mounts) With(more Mounts) Mounts {
	all := slices.Concat(m, more)
	slices.Sort(all)
	return slices.Compact(all)
}
