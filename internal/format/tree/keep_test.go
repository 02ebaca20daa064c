package tree

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
)

// countedPages is a store that counts what is asked of it.
type countedPages struct {
	Pages
	gets, puts int
}

func (p *countedPages) Get(id ID) ([]byte, error) {
	p.gets++
	return p.Pages[id], nil
}

// revise applies changes to a directory of links. An empty target removes a name.
// With keep, the names that are not among the changes stay.
func (p *countedPages) revise(t *testing.T, old Ref, changes Links, keep bool) Ref {
	t.Helper()
	revision := Revision{Source: p, Time: 1, Report: func(Action, string, *Entry) {}}
	revision.Put = func(id ID, page []byte) error {
		p.puts++
		p.Pages[id] = bytes.Clone(page)
		return nil
	}
	root, err := revision.Make(old, func(b *Builder) (err error) {
		for _, name := range slices.Sorted(maps.Keys(changes)) {
			if keep {
				err = b.KeepBefore(name)
			}
			switch {
			case err != nil:
				return err
			case changes[name] == "":
				err = b.Remove(name)
			default:
				err = b.AddFile(Entry{Name: name, Kind: Symlink, Target: changes[name]})
			}
			if err != nil {
				return err
			}
		}
		if keep {
			return b.KeepRest()
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return root
}

func numberedName(i int) string { return fmt.Sprintf("%07d", i) }

func numberedLinks(count int) Links {
	links := Links{}
	for i := range count {
		links[numberedName(2*i)] = "old"
	}
	return links
}

func TestKeptPagesAreThoseOfAFullBuild(t *testing.T) {
	for _, size := range []int{1, 300, 20_000} {
		random := rand.New(rand.NewPCG(uint64(size), 0))
		pages := &countedPages{Pages: Pages{}}
		all := numberedLinks(size)
		root := pages.revise(t, Ref{}, all, false)
		for step := range 25 {
			changes := Links{}
			for range 1 + random.IntN(3) {
				// Long runs move the ends of pages, also at both ends of the directory.
				length := []int{1, 1, 200, size}[random.IntN(4)]
				first := max(random.IntN(3*size)-size/2, 0)
				target := []string{"", fmt.Sprint(step)}[random.IntN(2)]
				for i := range length {
					changes[numberedName(first+i)] = target
				}
			}
			maps.Copy(all, changes)
			got := pages.revise(t, root, changes, true)
			root = pages.revise(t, root, all, false)
			if got != root {
				t.Fatalf("size %d, step %d: got %+v, want %+v", size, step, got, root)
			}
		}
	}
}

func TestAChangeInAHugeDirectoryTouchesFewPages(t *testing.T) {
	size := testenv.Size(200_000, 20_000) // with about 80 in a page
	pages := &countedPages{Pages: Pages{}}
	root := pages.revise(t, Ref{}, numberedLinks(size), false)
	pages.puts = 0
	pages.revise(t, root, Links{numberedName(size): "new"}, true)
	if pages.gets > 40 || pages.puts > 6 {
		t.Errorf("read %d pages and made %d", pages.gets, pages.puts)
	}
}
