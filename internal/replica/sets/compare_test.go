package sets

import (
	"fmt"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/test/settest"
)

// countingSource counts the objects that are read.
type countingSource struct {
	tree.Source
	reads int
}

func (s *countingSource) Get(id tree.ID) ([]byte, error) {
	s.reads++
	return s.Source.Get(id)
}

func TestCompareReadsOnlyThePagesThatDiffer(t *testing.T) {
	h, _ := pair(t)
	files := settest.Files{"back": "1", "kind": "a file"}
	for i := range 3000 {
		files[fmt.Sprintf("wide/%04d", i)] = ""
	}
	first := h.release(files)
	files = files.With("wide/1500", "changed").With("kind/file", "in a directory")
	delete(files, "kind")
	h.release(files.With("back", "2"))
	h.release(files)

	source := &countingSource{Source: h.Reader()}
	status := h.Status()
	c, err := status.Compare(source, first.Serial, 0)
	h.must(err)
	const want = "[{removed kind 1} {added kind/ 1} {changed wide/1500 1}]"
	if got := fmt.Sprint(c.Paths); got != want || source.reads > 10 {
		t.Errorf("got %s after %d reads, want %s", got, source.reads, want)
	}
	if c, err := status.Compare(source, 0, 0); err != nil || fmt.Sprint(c.Paths) != "[{changed back 1}]" {
		t.Errorf("the last two releases: %+v, %v", c, err)
	}
	if _, err := status.Compare(source, 1, 0); err == nil {
		t.Error("compared a release that is not kept")
	}
}
