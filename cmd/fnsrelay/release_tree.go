package main

import (
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"github.com/fnsrelay/fnsrelay/internal/replica/scan"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
	"github.com/fnsrelay/fnsrelay/internal/sys/printable"
)

// treeFlags are the flags of release that say what of a directory is carried.
type treeFlags struct {
	exclude     []string
	excludeFrom []string
	withGit     bool
	links       string
	archive     bool
	live        bool

	// These are set by parse.
	patterns []scan.Pattern
	policy   scan.LinkPolicy
}

func addTreeFlags(cmd *cobra.Command) *treeFlags {
	f := new(treeFlags)
	flags := cmd.Flags()
	flags.StringArrayVar(&f.exclude, "exclude", nil, "leave out what matches `PATTERN`, as rsync does (may be repeated)")
	flags.StringArrayVar(&f.excludeFrom, "exclude-from", nil, "read such patterns from `FILE`, or from - for stdin (may be repeated)")
	flags.BoolVar(&f.withGit, "include-git", false, "do not leave out .git")
	flags.StringVar(&f.links, "links", "",
		"for symbolic links that lead out of DIR: `inside` refuses them (the default), follow copies what they lead to, keep carries them")
	flags.BoolVarP(&f.archive, "archive", "a", false, "keep modes and modification times")
	flags.BoolVar(&f.live, "live", false, "take each file as it is when it is read, even if it is being written")
	return f
}

// parse checks the flags, and reads the files that they name.
func (f *treeFlags) parse(cmd *cobra.Command) (err error) {
	for _, text := range f.exclude {
		pattern, err := scan.ParsePattern(text)
		if err != nil {
			return fmt.Errorf("--exclude: %w", err)
		}
		f.patterns = append(f.patterns, pattern)
	}
	for _, path := range f.excludeFrom {
		patterns, err := readPatterns(cmd, path)
		if err != nil {
			return fmt.Errorf("--exclude-from %s: %w", path, err)
		}
		f.patterns = append(f.patterns, patterns...)
	}
	if cmd.Flags().Changed("links") {
		if f.policy, err = scan.ParseLinkPolicy(f.links); err != nil {
			return fmt.Errorf("--links: %w", err)
		}
	}
	return nil
}

func readPatterns(cmd *cobra.Command, path string) ([]scan.Pattern, error) {
	var text []byte
	var err error
	if path == "-" {
		text, err = io.ReadAll(cmd.InOrStdin())
	} else {
		text, err = os.ReadFile(path)
	}
	if err != nil {
		return nil, err
	}
	return scan.ParsePatterns(string(text))
}

// excludes returns the operator's patterns. Those of the flags add to the config's,
// so that one more on the command line never publishes what the config leaves out.
func (f *treeFlags) excludes(job *releaseJob) []scan.Pattern {
	return slices.Concat(job.defaults.Exclude, f.patterns)
}

// options returns how to list the directory, from the flags and the set's config.
func (f *treeFlags) options(job *releaseJob) scan.Options {
	defaults := job.defaults
	options := scan.Options{
		Exclude: f.excludes(job),
		MaxSize: job.set.Rule.MaxSize,
		Secrets: []string{job.keyPath(), job.node.Settings.StateDir},
		Links:   defaults.Links,
		Archive: defaults.Archive,
		Live:    f.live,
	}
	if !f.withGit {
		options.Exclude = append(options.Exclude, scan.Git)
	}
	if f.policy != "" {
		options.Links = f.policy
	}
	if job.cmd.Flags().Changed("archive") {
		options.Archive = f.archive
	}
	return options
}

// warnOfLeaks names the paths that the release may make public by mistake.
func (f *treeFlags) warnOfLeaks(job *releaseJob, listing *scan.Listing, last sets.LastFlags) {
	job.warnOfPaths(listing.Exposed(), "is private here, and will be readable by all on the mirrors",
		"keep the modes with --archive, or leave them out with --exclude")
	job.warnOfPaths(listing.Matching(droppedPatterns(last, f.excludes(job))), "is added, but the last release excluded it",
		"if that is a mistake, release again with the --exclude; the key exclude in [[set]] applies to every release")
}

// droppedPatterns returns those that the last release had and this one lacks.
func droppedPatterns(last sets.LastFlags, current []scan.Pattern) (dropped []scan.Pattern) {
	for _, text := range last.Exclude {
		isSame := func(p scan.Pattern) bool { return p.String() == string(text) }
		if slices.ContainsFunc(current, isSame) {
			continue
		}
		if pattern, err := scan.ParsePattern(string(text)); err == nil {
			dropped = append(dropped, pattern)
		}
	}
	return dropped
}

// warnOfPaths says the same of each of the first few paths, and then what to do.
func (job *releaseJob) warnOfPaths(paths []string, what, hint string) {
	const maxNamed = 20
	if len(paths) == 0 {
		return
	}
	for _, path := range paths[:min(len(paths), maxNamed)] {
		job.warn(printable.Line(path) + " " + what)
	}
	if len(paths) > maxNamed {
		job.warn(fmt.Sprintf("and so on, for %d more", len(paths)-maxNamed))
	}
	warn(job.cmd, hint)
}

// warn prints a warning, and adds it to the result.
func (job *releaseJob) warn(text string) {
	job.result.Warnings = append(job.result.Warnings, text)
	warn(job.cmd, "warning: "+text)
}
