package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"path/filepath"
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/format/fsdl"
	"github.com/fnsrelay/fnsrelay/internal/format/grammar"
	"github.com/fnsrelay/fnsrelay/internal/format/phonebook"
	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/replica/scan"
)

// releasedBook is a phone book in a release, and how it differs from the last.
type releasedBook struct {
	bookResult
	Changes *phonebook.Changes `json:"changes,omitempty"`
}

func (f *releaseFlags) checkFormat(job *releaseJob, listing *scan.Listing) error {
	switch job.draft.Format {
	case release.FSDL:
		return f.checkSite(job, listing)
	case release.Phonebook:
		return checkReleasedBooks(job, listing)
	}
	return nil
}

func (f *releaseFlags) checkSite(job *releaseJob, listing *scan.Listing) error {
	options, err := f.site.options()
	if err != nil {
		return err
	}
	site := fsdl.Check(listing.FS(), options)
	job.result.Site = &site
	if !*f.asJSON {
		printSite(job.cmd, listing.Dir(), site)
	}
	if !site.Valid() && !f.force {
		return errors.New("the site is broken, and is not released; mend it, or add --force")
	}
	return nil
}

func checkReleasedBooks(job *releaseJob, listing *scan.Listing) error {
	entries, err := fs.ReadDir(listing.FS(), ".")
	if err != nil {
		return err
	}
	entries = slices.DeleteFunc(entries, func(e fs.DirEntry) bool { return e.IsDir() || !isBookName(e.Name(), listing.Totals) })
	if len(entries) == 0 {
		return fmt.Errorf("no .xml files in %s; name the phone book itself", listing.Dir())
	}
	last, err := lastBooks(job)
	if err != nil {
		return err
	}
	valid := true
	for _, entry := range entries {
		before := last[entry.Name()]
		if len(last) == 1 && len(entries) == 1 {
			before = slices.Collect(maps.Values(last))[0] // whatever the file is called now
		}
		book := checkReleasedBook(listing, entry.Name(), before, len(entries) > 1)
		job.result.Books = append(job.result.Books, book)
		valid = valid && book.Valid
		if !*job.asJSON {
			printReleasedBook(job, book)
		}
	}
	if !valid {
		return errors.New("the phone book is not released; mend it")
	}
	return nil
}

// isBookName reports whether a file is a phone book: the only file in its tree,
// or an .xml file.
func isBookName(name string, in tree.Totals) bool {
	return in.Files == 1 || isXMLName(name)
}

// lastBooks returns the text of the books that were last released, by name.
func lastBooks(job *releaseJob) (map[string][]byte, error) {
	books := map[string][]byte{}
	last := job.set.LastTree()
	if last == nil {
		return books, nil
	}
	return books, tree.Open(job.set, last.Root).Each(func(e *tree.Entry) error {
		if !e.IsFile() || !isBookName(e.Name, last.Root.Totals) || e.Ref.Bytes > phonebook.MaxSize {
			return nil
		}
		return tree.ReadFile(job.set, e.Ref, func(chunk []byte) error {
			books[e.Name] = append(books[e.Name], chunk...)
			return nil
		})
	})
}

// checkReleasedBook validates a book and compares it with the one released before.
// One of several books may keep its version if it has not changed.
func checkReleasedBook(listing *scan.Listing, name string, before []byte, oneOfSeveral bool) releasedBook {
	result := releasedBook{bookResult: bookResult{File: filepath.Join(listing.Dir(), name)}}
	var book *phonebook.Book
	raw, err := readUpTo(listing.FS(), name, phonebook.MaxSize+1)
	if err == nil {
		book, err = phonebook.Parse(raw)
	}
	if err != nil {
		result.Faults = grammar.FaultsOf(err)
		return result
	}
	result.Name = book.Name
	result.Version = book.Version
	result.Pops = len(book.Pops)
	result.Warnings = book.Warnings
	mayKeepVersion := oneOfSeveral && slices.Equal(raw, before)
	if last, err := phonebook.Parse(before); err == nil && !mayKeepVersion {
		changes := phonebook.Compare(last, book)
		result.Changes = &changes
		result.Faults = changes.Faults
		result.Warnings = slices.Concat(book.Warnings, changes.Warnings)
	}
	result.Valid = len(result.Faults) == 0
	return result
}

func readUpTo(dir fs.FS, name string, limit int64) ([]byte, error) {
	file, err := dir.Open(name)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(io.LimitReader(file, limit))
}

func printReleasedBook(job *releaseJob, book releasedBook) {
	book.print(job.cmd)
	if !book.Valid || book.Changes == nil {
		return
	}
	printPops := func(action tree.Action, pops []phonebook.Pop) {
		for _, pop := range pops {
			printLine(job.cmd, "%-9s point of presence %s", action, pop)
		}
	}
	printPops(tree.Added, book.Changes.Added)
	printPops(tree.Changed, book.Changes.Changed)
	printPops(tree.Removed, book.Changes.Removed)
}
