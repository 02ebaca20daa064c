// Package recordfile finds and reads the record files named on a command line.
package recordfile

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// A Finder expands folders into the files in them, at any depth. It passes
// over hidden files and folders, and follows no link to a folder.
type Finder struct {
	Extensions []string // in lower case, with the dot
	Skip       string   // a folder to enter only if it is named itself
}

// Records finds signed records.
var Records = Finder{Extensions: []string{".fnsl", ".fnc"}}

// Find returns each file once. A file that paths names is taken whatever it
// is called.
func (f Finder) Find(paths ...string) ([]string, error) {
	var files []string
	for _, path := range paths {
		info, err := os.Stat(path)
		switch {
		case err != nil:
			return nil, err
		case !info.IsDir():
			files = append(files, filepath.Clean(path))
		default:
			if files, err = f.appendFolder(files, path); err != nil {
				return nil, err
			}
		}
	}
	seen := make(map[string]bool, len(files))
	return slices.DeleteFunc(files, func(file string) bool {
		repeated := seen[file]
		seen[file] = true
		return repeated
	}), nil
}

func (f Finder) appendFolder(files []string, folder string) ([]string, error) {
	entries, err := os.ReadDir(folder)
	if err != nil {
		return nil, err
	}
	for _, entry := range entries {
		path := filepath.Join(folder, entry.Name())
		switch {
		case strings.HasPrefix(entry.Name(), "."):
		case entry.IsDir() && !sameFile(path, f.Skip):
			if files, err = f.appendFolder(files, path); err != nil {
				return nil, err
			}
		case !entry.IsDir() && slices.Contains(f.Extensions, strings.ToLower(filepath.Ext(path))):
			files = append(files, path)
		}
	}
	return files, nil
}

func sameFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}

// Read returns the content of a file of at most limit bytes.
func Read(path string, limit int) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, int64(limit)+1))
	if err == nil && len(data) > limit {
		return nil, fmt.Errorf("%s is larger than the limit of %d bytes", path, limit)
	}
	return data, err
}
