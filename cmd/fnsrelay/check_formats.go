package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/dustin/go-humanize/english"
	"github.com/spf13/cobra"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/format/fsdl"
	"github.com/fnsrelay/fnsrelay/internal/format/grammar"
	"github.com/fnsrelay/fnsrelay/internal/format/phonebook"
	"github.com/fnsrelay/fnsrelay/internal/sys/fileio"
)

// siteFlags are --home and --lookup, which give what a site's own files do not say.
type siteFlags struct{ home, lookup string }

func addSiteFlags(cmd *cobra.Command) *siteFlags {
	flags := new(siteFlags)
	cmd.Flags().StringVar(&flags.home, "home", "", "a site's home slide, as a `PATH` from its root directory (default "+fsdl.DefaultHome+")")
	cmd.Flags().StringVar(&flags.lookup, "lookup", "", "a site's lookup record, a signed `FNSL` file that gives its home slide, version and encoding")
	return flags
}

func (f *siteFlags) options() (fsdl.Options, error) {
	options := fsdl.Options{Home: f.home}
	if f.lookup == "" {
		return options, nil
	}
	raw, _, err := fileio.Read(f.lookup, fnsl.MaxSize)
	if err != nil {
		return options, usageErrorf("--lookup: %w", err)
	}
	if options.Lookup, err = fnsl.Parse(raw); err != nil {
		return options, fmt.Errorf("--lookup %s: %w", f.lookup, err)
	}
	if options.Lookup.Kind != fnsl.Lookup {
		return options, usageErrorf("--lookup %s: this is a %s record; give the lookup record of the site's address", f.lookup, options.Lookup.Kind)
	}
	return options, nil
}

type sitesReport struct {
	Sites   []siteResult `json:"sites"`
	Invalid int          `json:"invalid"`
}

type siteResult struct {
	Directory string `json:"directory"`
	Valid     bool   `json:"valid"`
	fsdl.Report
}

func checkSites(dirs []string, flags *siteFlags) (checkOutcome, error) {
	options, err := flags.options()
	if err != nil {
		return nil, err
	}
	var report sitesReport
	for _, dir := range dirs {
		if info, err := os.Stat(dir); err != nil {
			return nil, usageError{err}
		} else if !info.IsDir() {
			return nil, usageErrorf("%s is not a directory; give the site's root directory, and name its home slide with --home", dir)
		}
		site := fsdl.Check(os.DirFS(dir), options)
		report.Sites = append(report.Sites, siteResult{dir, site.Valid(), site})
		if !site.Valid() {
			report.Invalid++
		}
	}
	return report, nil
}

func (r sitesReport) failed() bool { return r.Invalid > 0 }

func (r sitesReport) print(cmd *cobra.Command) {
	for _, site := range r.Sites {
		printSite(cmd, site.Directory, site.Report)
	}
	printCounts(cmd, len(r.Sites), r.Invalid)
}

// printSite writes the faults, the warnings and the verdict of the site in dir.
func printSite(cmd *cobra.Command, dir string, site fsdl.Report) {
	printFaults(cmd, dir, site.Faults, site.Warnings)
	verdict := "valid"
	if !site.Valid() {
		verdict = "invalid"
	}
	kind := "site"
	if site.Version != "" {
		kind = "FSDL " + string(site.Version) + " site"
	}
	extent := ""
	if site.Partial {
		extent = "; checked only in part, since only extracts of that specification are known"
	}
	printLine(cmd, "%s: %s %s of %s%s", filepath.Clean(dir), verdict, kind, english.Plural(site.Slides, "slide", ""), extent)
}

type booksReport struct {
	Books   []bookResult `json:"phone_books"`
	Invalid int          `json:"invalid"`
}

type bookResult struct {
	File     string            `json:"file"`
	Valid    bool              `json:"valid"`
	Name     string            `json:"name,omitempty"`
	Version  phonebook.Counter `json:"version,omitempty"`
	Pops     int               `json:"pops,omitempty"`
	Faults   grammar.Faults    `json:"faults,omitempty"`
	Warnings grammar.Faults    `json:"warnings,omitempty"`
}

func checkBooks(paths []string) (checkOutcome, error) {
	files, err := findBooks(paths)
	if err != nil {
		return nil, err
	}
	var report booksReport
	for _, file := range files {
		var book *phonebook.Book
		raw, _, err := fileio.Read(file, phonebook.MaxSize)
		if err == nil {
			book, err = phonebook.Parse(raw)
		}
		if err != nil {
			report.Books = append(report.Books, bookResult{File: file, Faults: grammar.FaultsOf(err)})
			report.Invalid++
			continue
		}
		report.Books = append(report.Books, bookResult{
			File:     file,
			Valid:    true,
			Name:     book.Name,
			Version:  book.Version,
			Pops:     len(book.Pops),
			Warnings: book.Warnings,
		})
	}
	return report, nil
}

// isXMLName reports whether a file name ends in .xml and is not hidden.
func isXMLName(name string) bool {
	return strings.EqualFold(filepath.Ext(name), ".xml") && !strings.HasPrefix(name, ".")
}

// findBooks returns each named file, and the .xml files in each named directory.
func findBooks(paths []string) (files []string, err error) {
	for _, path := range paths {
		if info, err := os.Stat(path); err != nil {
			return nil, usageError{err}
		} else if !info.IsDir() {
			files = append(files, path)
			continue
		}
		entries, err := os.ReadDir(path)
		if err != nil {
			return nil, err
		}
		before := len(files)
		for _, entry := range entries {
			if isXMLName(entry.Name()) {
				files = append(files, filepath.Join(path, entry.Name()))
			}
		}
		if len(files) == before {
			return nil, usageErrorf("no .xml files in %s; name the phone book itself", path)
		}
	}
	return files, nil
}

func (r booksReport) failed() bool { return r.Invalid > 0 }

func (r booksReport) print(cmd *cobra.Command) {
	for _, book := range r.Books {
		book.print(cmd)
	}
	printCounts(cmd, len(r.Books), r.Invalid)
}

func (book bookResult) print(cmd *cobra.Command) {
	printFaults(cmd, book.File, book.Faults, book.Warnings)
	if book.Valid {
		printLine(cmd, "%s: valid phone book %s, version %s, with %s", book.File, grammar.Quote(book.Name), grammar.Clip(string(book.Version)),
			english.Plural(book.Pops, "point of presence", "points of presence"))
	}
}
