package bundle_test

import (
	"archive/zip"
	"bytes"
	"io/fs"
	"strings"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/bundle"
)

func TestSplicedPartsReadAsOnePacket(t *testing.T) {
	for _, texts := range [][]string{{}, {""}, {"head", strings.Repeat("shared ", 20000), "", "shared tail"}} {
		var parts []bundle.Part
		for _, text := range texts {
			part, err := bundle.NewPart([]byte(text))
			if err != nil || part.Len() != len(text) {
				t.Fatalf("a part of %d bytes has %d: %v", len(text), part.Len(), err)
			}
			parts = append(parts, part)
		}
		var archive bytes.Buffer
		w := bundle.NewWriter(&archive, bundle.Zstd)
		if err := w.Splice("00000001.pkt", time.Unix(1e9, 0), parts...); err != nil || w.Close() != nil {
			t.Fatal(err)
		}
		r, err := zip.NewReader(bytes.NewReader(archive.Bytes()), int64(archive.Len()))
		if err != nil {
			t.Fatal(err)
		}
		if got, err := fs.ReadFile(r, "00000001.pkt"); err != nil || string(got) != strings.Join(texts, "") {
			t.Errorf("%d parts read as %d bytes: %v", len(parts), len(got), err)
		}
	}
}
