package sets

import (
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
)

// LastFlags is what a publisher remembers of the command that made a set's last
// release. It is not part of the release, so only that node knows it.
type LastFlags struct {
	// Exclude has the patterns. They are bytes because JSON strings hold only UTF-8.
	Exclude [][]byte `json:"exclude,omitempty"`
	Home    string   `json:"home,omitempty"` // the home slide of a Frogans site
	// Watched is the directory of a release with --watch, and Mounts has the mount
	// points that held its files.
	Watched []byte   `json:"watched,omitempty"`
	Mounts  [][]byte `json:"mounts,omitempty"`
}

func (w Writer) lastFlagsPath() string { return filepath.Join(w.state.dir, "flags.json") }

// LastFlags returns what SaveLastFlags was last given, or the zero value.
func (w Writer) LastFlags() (flags LastFlags, err error) {
	encoded, err := os.ReadFile(w.lastFlagsPath())
	if errors.Is(err, fs.ErrNotExist) {
		return flags, nil
	} else if err != nil {
		return flags, err
	}
	err = json.Unmarshal(encoded, &flags)
	return flags, err
}

// SaveLastFlags saves the flags of a release that has just been made.
func (w Writer) SaveLastFlags(flags LastFlags) error {
	encoded, err := json.Marshal(flags)
	if err != nil {
		return err
	}
	return durable.WriteFile(w.lastFlagsPath(), encoded, 0o600)
}
