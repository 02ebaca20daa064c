package main

import (
	"cmp"
	"fmt"
	"os"
	"runtime/debug"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/replica/scan"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
)

func init() { commands = append(commands, newReleaseCommand) }

type releaseFlags struct {
	*signingFlags
	site     *siteFlags
	tree     *treeFlags
	watch    *watchFlags
	dir      string
	format   string
	force    bool
	checksum bool
}

func newReleaseCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "release NAME DIR --key PEM",
		Short: "Sign a directory as the next release of a set",
		Long: `Release makes the files in DIR the next release of the set NAME. Every node that
carries the set shows it, all at once, when it has all of it. Only files that have
changed are read, and only what a link lacks is sent. An unchanged directory makes no
release.

A set holds files, directories, symbolic links and the executable bit; --archive adds
modes and times. Devices, sockets and pipes are refused unless they are excluded. DIR
may also be a single file, such as a phone book. The keys exclude, links and archive in
the [[set]] apply to every release.

With --watch the command stays, and releases each change as it happens. It goes on
through failures and restarts of the daemon, until it is interrupted.`,
		Example: `  fnsrelay release shop public/ --key shop.pem --wait
  fnsrelay release shop public/ --dry-run --exclude '*.tmp' --exclude /drafts
  fnsrelay release shop public/ --key shop.pem --watch --quiet-period 5s
  fnsrelay release docs /usr/share/doc --key docs.pem --archive --links keep
  fnsrelay release shop site/ --key shop.pem --format fsdl --at 2027-01-01T00:00:00Z`,
		Args: cobra.ExactArgs(2),
	}
	f := releaseFlags{signingFlags: addSigningFlags(cmd), site: addSiteFlags(cmd), tree: addTreeFlags(cmd), watch: addWatchFlags(cmd)}
	cmd.Flags().StringVar(&f.format, "format", "", "check DIR as `files`, fsdl or phonebook (default: as for the last release)")
	cmd.Flags().BoolVar(&f.checksum, "checksum", false, "read every file, also those whose size and times have not changed")
	cmd.Flags().BoolVar(&f.force, "force", false,
		"release an empty or much shrunken tree, a broken site, or in another format (implies --checksum)")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := f.tree.parse(cmd); err != nil {
			return usageError{err}
		}
		if err := f.watch.check(cmd); err != nil {
			return usageError{err}
		}
		if err := checkReleaseOrder(args[0], args[1]); err != nil {
			return err
		}
		if _, err := os.Stat(args[1]); err != nil {
			return usageError{err}
		}
		f.dir = args[1]
		if f.watch.enabled {
			return f.keepReleasing(cmd, args[0])
		}
		return f.run(cmd, args[0], f.fill)
	}
	return cmd
}

// fill gives the draft the tree of the directory.
func (f *releaseFlags) fill(job *releaseJob) error {
	if err := f.chooseFormat(job); err != nil {
		return err
	}
	last := f.prepare(job)
	listing, err := scan.List(job.cmd.Context(), f.dir, f.tree.options(job))
	if err != nil {
		return err
	}
	if err := f.take(job, listing, last); err != nil {
		return err
	}
	job.remember(f.toRemember(job, last), last)
	return nil
}

// prepare readies the draft for a full scan, and returns the last release's flags.
func (f *releaseFlags) prepare(job *releaseJob) sets.LastFlags {
	if f.force {
		job.draft.ResetTime()
	}
	last, err := job.set.LastFlags()
	if err != nil {
		job.warn("the patterns and the home slide of the last release are not known: " + err.Error())
	}
	return last
}

// take checks the full listing of a directory, and reads it into the draft.
func (f *releaseFlags) take(job *releaseJob, listing *scan.Listing, last sets.LastFlags) error {
	if err := f.refuseShrunken(job.draft.CheckShrinkage(listing.Totals)); err != nil {
		return err
	}
	if !f.force {
		warnIfUnguarded(job)
	}
	limitHeapGrowth(listing)
	if err := f.readListing(job, listing); err != nil {
		return err
	}
	if *f.site == (siteFlags{}) {
		f.site.home = last.Home
	}
	if !job.draft.HasChanges() {
		return nil
	}
	f.tree.warnOfLeaks(job, listing, last)
	return f.checkFormat(job, listing)
}

// limitHeapGrowth makes the garbage collector run sooner while a large listing is read.
// The heap would otherwise grow to twice the size of the listing and the buffers.
func limitHeapGrowth(listing *scan.Listing) {
	const manyFiles = 200_000
	if listing.Files >= manyFiles && os.Getenv("GOGC") == "" {
		debug.SetGCPercent(40)
	}
}

// refuseShrunken turns an error from the check for a shrunken tree into the command's
// error.
func (f *releaseFlags) refuseShrunken(finding error) error {
	if finding == nil || f.force {
		return nil
	}
	hint := "add --force"
	if f.watch.enabled {
		hint = "release it once with --force"
	}
	return fmt.Errorf("%s is not released, since %w; if that is meant, %s", f.dir, finding, hint)
}

// toRemember returns what the next release needs to know of this one.
func (f *releaseFlags) toRemember(job *releaseJob, last sets.LastFlags) sets.LastFlags {
	next := sets.LastFlags{Home: cmp.Or(f.site.home, last.Home)}
	if job.result.Site != nil {
		next.Home = job.result.Site.Home // It may have come from a lookup record.
	}
	for _, pattern := range f.tree.excludes(job) {
		next.Exclude = append(next.Exclude, []byte(pattern.String()))
	}
	return next
}

func (f *releaseFlags) chooseFormat(job *releaseJob) (err error) {
	current := job.draft.Format
	if f.format != "" {
		if job.draft.Format, err = release.ParseFormat(f.format); err != nil {
			return usageErrorf("--format: %w", err)
		}
	} else if _, err := release.ParseFormat(string(current)); err != nil {
		return fmt.Errorf("this version cannot check the set's format, %s; upgrade fnsrelay", current)
	}
	if *f.site != (siteFlags{}) && job.draft.Format != release.FSDL {
		return usageErrorf("--home and --lookup are for --format fsdl")
	}
	if job.draft.Format != current && current != release.Files && !f.force {
		return fmt.Errorf("set %s has the format %s, and keeps it; to change that, add --force", job.set.Name, current)
	}
	return nil
}

// statCache returns the cache to scan with, which is empty if every file is to be read.
func (f *releaseFlags) statCache(job *releaseJob) (scan.StatCache, error) {
	if f.checksum || f.force {
		return nil, nil
	}
	return job.set.StatCache()
}

func (f *releaseFlags) readListing(job *releaseJob, listing *scan.Listing) error {
	cache, err := f.statCache(job)
	if err != nil {
		return err
	}
	bar := newProgress(int(max(listing.Bytes, 1)), "reading")
	progressbar.OptionShowBytes(true)(bar)
	// The bar is updated once for each MiB, since an update takes longer than
	// reading a small file.
	var unshown int64
	job.scanner = &scan.Scanner{Cache: cache, Progress: func(bytes int64) {
		unshown += bytes
		if unshown >= 1<<20 {
			_ = bar.Add64(unshown)
			unshown = 0
		}
	}}
	defer func() { _ = bar.Finish() }()
	return job.draft.Read(job.cmd.Context(), listing, job.scanner, job.set, job.set)
}

// warnIfUnguarded warns if the guard against a shrunken tree may have had nothing
// to compare with, though the set has been released before.
func warnIfUnguarded(job *releaseJob) {
	const consequence = "this one replaces it, however much smaller it is"
	shown := job.set.Serving
	switch {
	case len(job.set.Releases) == 0 && shown.Serial != 0:
		job.warn(fmt.Sprintf("the mirror shows release %d, which this node no longer holds; %s", shown.Serial, consequence))
	case job.hearing.Unanswered:
		job.warn("this node's state is new or restored, and no link has said what it holds; " +
			"if the mirrors show a release that is not known here, " + consequence)
	}
}
