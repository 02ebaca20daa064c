package objects

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
)

func blockOf(objects ...string) Block {
	var b Batch
	for _, object := range objects {
		b.Add(tree.ID{}, []byte(object))
	}
	return b.Compress()
}

func TestABlockCannotHideBulk(t *testing.T) {
	skippable := append([]byte{0x50, 0x2a, 0x4d, 0x18, 0, 4, 0, 0}, make([]byte, 1024)...)
	for name, block := range map[string]Block{
		"padding":          append(blockOf("cx"), skippable...),
		"a bomb":           encoder().EncodeAll(make([]byte, 64<<20), nil),
		"a huge object":    blockOf(string(make([]byte, tree.MaxObjectSize+1))),
		"too many objects": blockOf(slices.Repeat([]string{"c"}, maxBlockObjects+1)...),
		"a short object":   encoder().EncodeAll([]byte{9, 'c'}, nil),
	} {
		if err := Open(t.TempDir(), time.Now).Add([]Block{block}, 1<<30); !errors.Is(err, ErrMalformed) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func FuzzBlock(f *testing.F) {
	f.Add([]byte(blockOf("cone", "e", "ctwo")), false)
	f.Add([]byte("\x02cx\x01e"), true)
	f.Fuzz(func(t *testing.T, block []byte, compress bool) {
		if compress {
			block = encoder().EncodeAll(block, nil)
		}
		var b Batch
		if b.open(block) != nil {
			return
		}
		raw := bytes.Clone(b.raw)
		if b.Filter(func(int) bool { return true }); !bytes.Equal(b.raw, raw) {
			t.Errorf("%q has more than its objects %q", raw, b.raw)
		}
	})
}

func FuzzListing(f *testing.F) {
	f.Add(append(make([]byte, headerSize), 0x2b, 0x60, 0xb5, 0x5d))
	f.Fuzz(func(t *testing.T, file []byte) {
		block, _, err := readListing(io.NewSectionReader(bytes.NewReader(file), 0, int64(len(file))))
		if err == nil && block.offset+int64(block.size) > int64(len(file)) {
			t.Errorf("a block ends beyond the file: %+v", block)
		}
	})
}

func TestReadBlock(t *testing.T) {
	block := blockOf("one", "two")
	size := uint32(len(block))
	if got, err := ReadBlock(bytes.NewReader(block), size); err != nil || !bytes.Equal(got, block) {
		t.Errorf("a whole block came back as %q: %v", got, err)
	}
	if _, err := ReadBlock(bytes.NewReader(block), size+1); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("a block that is cut short gave %v", err)
	}
	if _, err := ReadBlock(bytes.NewReader(block), maxBlockSize+1); !errors.Is(err, ErrMalformed) {
		t.Errorf("a block that is too large gave %v", err)
	}
}
