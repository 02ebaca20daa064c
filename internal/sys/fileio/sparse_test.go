package fileio

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"testing"
)

func TestSkippingHolesReadsWhatAPlainReadDoes(t *testing.T) {
	const size = 17 << 20
	for _, offsets := range [][]int64{nil, {0}, {size - 1}, {4095, 4096, 5 << 20, 9<<20 + 1}} {
		file, err := os.Create(filepath.Join(t.TempDir(), "sparse"))
		if err != nil {
			t.Fatal(err)
		}
		want := make([]byte, size)
		err = file.Truncate(size)
		for _, offset := range offsets {
			want[offset] = 'x'
			_, writeErr := file.WriteAt([]byte{'x'}, offset)
			err = errors.Join(err, writeErr)
		}
		// The file is shorter than the reader is told, as if it had been truncated.
		got, readErr := io.ReadAll(SkippingHoles(file, size+5))
		if err := errors.Join(err, readErr, file.Close()); err != nil || !bytes.Equal(got, want) {
			t.Errorf("with data at %v, read %d bytes: %v", offsets, len(got), err)
		}
	}
}
