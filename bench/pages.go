package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"

	"github.com/dustin/go-humanize"

	"github.com/fnsrelay/fnsrelay/internal/sys/parallel"
)

const filesPerFolder = 100

// A pageTree is a directory of small files in numbered folders. All parts share one,
// since making a million files takes longer than measuring them.
type pageTree struct {
	dir     string
	aside   string // has the folders that are not wanted at present
	folders int    // how many are in dir
	made    int    // how many are in either
}

// manyFiles returns the shared tree, resized to so many files.
func (b *bench) manyFiles(count int) string {
	if b.pages == nil {
		b.pages = &pageTree{dir: b.folder("tree"), aside: b.folder("aside")}
	}
	b.pages.resize(count / filesPerFolder)
	return b.pages.dir
}

func (t *pageTree) resize(folders int) {
	first := t.made
	t.made = max(t.made, folders)
	check(parallel.Try(t.made-first, 1, func(i int) error { return t.makeFolder(first + i) }))
	for i := t.folders; i < folders; i++ {
		moveFolder(i, t.aside, t.dir)
	}
	for i := folders; i < t.folders; i++ {
		moveFolder(i, t.dir, t.aside)
	}
	t.folders = folders
}

func (t *pageTree) makeFolder(number int) error {
	if err := os.Mkdir(filepath.Join(t.aside, strconv.Itoa(number)), 0o755); err != nil {
		return err
	}
	for i := range filesPerFolder {
		page := number*filesPerFolder + i
		content := fmt.Appendf(nil, "<p>Page %d</p>\n", page)
		if err := os.WriteFile(filepath.Join(t.aside, pagePath(page)), content, 0o644); err != nil {
			return err
		}
	}
	return nil
}

func moveFolder(number int, from, to string) {
	name := strconv.Itoa(number)
	check(os.Rename(filepath.Join(from, name), filepath.Join(to, name)))
}

func pagePath(number int) string {
	return fmt.Sprintf("%d/%d.html", number/filesPerFolder, number%filesPerFolder)
}

func among(count int) string { return "among " + humanize.Comma(int64(count)) + " files" }
