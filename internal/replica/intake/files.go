package intake

import (
	"sync/atomic"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/sys/fileio"
	"github.com/fnsrelay/fnsrelay/internal/sys/parallel"
)

// A File is the result of reading a record's file.
type File struct {
	Name    string
	Content []byte
	Info    fileio.Info
	Err     error
	Read    time.Time
}

// ReadBatch reads files from the start of names until it has one batch.
func ReadBatch(names []string, pathOf func(name string) string, now func() time.Time) []File {
	files := make([]File, min(len(names), BatchCount))
	var size atomic.Int64
	count := parallel.Reads(len(files), func(i int) bool {
		f := &files[i]
		f.Name = names[i]
		f.Content, f.Info, f.Err = fileio.Read(pathOf(f.Name), fnsl.MaxSize)
		f.Read = now()
		return size.Add(int64(len(f.Content))) < BatchBytes
	})
	return files[:count]
}
