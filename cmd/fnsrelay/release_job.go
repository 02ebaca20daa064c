package main

import (
	"crypto/ed25519"
	"fmt"
	"reflect"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/fnsrelay/fnsrelay/internal/format/fsdl"
	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/node/config"
	"github.com/fnsrelay/fnsrelay/internal/node/control"
	"github.com/fnsrelay/fnsrelay/internal/replica/scan"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
)

// signingFlags are the flags of every command that signs a release.
type signingFlags struct {
	loadKeys func() ([]ed25519.PrivateKey, error)
	note     string
	at       string
	dryRun   bool
	wait     bool
	timeout  time.Duration
	asJSON   *bool
}

func addSigningFlags(cmd *cobra.Command) *signingFlags {
	f := &signingFlags{asJSON: jsonFlag(cmd)}
	flags := cmd.Flags()
	f.loadKeys = publisherKeyFlag(cmd, "")
	flags.Lookup("key").Usage = "a private key that may release the set, a `PEM` file"
	flags.StringVarP(&f.note, "note", "m", "", "a line of `TEXT` that travels with the release")
	flags.StringVar(&f.at, "at", "", "send it now, and have every node show it at `TIME`, such as 2027-01-01T00:00:00Z or +10m")
	flags.BoolVarP(&f.dryRun, "dry-run", "n", false, "say what would change, and change nothing")
	flags.BoolVar(&f.wait, "wait", false, "wait until each mirror node shows it or, with --at, holds it")
	flags.DurationVar(&f.timeout, "timeout", 10*time.Minute, "how long --wait waits")
	return f
}

// A releaseJob takes one release from a command into the node.
type releaseJob struct {
	*signingFlags
	cmd      *cobra.Command
	node     *control.Client
	set      *control.Set
	defaults config.ReleaseDefaults
	hearing  control.Hearing
	keys     []ed25519.PrivateKey
	began    time.Time
	draft    *sets.Draft
	scanner  *scan.Scanner   // nil unless a directory was read
	flags    *sets.LastFlags // to save with the release; nil if they are as before
	result   releaseResult
}

type releaseResult struct {
	Set      release.Name `json:"set"`
	Released bool         `json:"released"`
	DryRun   bool         `json:"dry_run,omitempty"`
	Refused  string       `json:"refused,omitempty"`
	Warnings []string     `json:"warnings,omitempty"`

	Serial    uint64         `json:"serial,omitempty"` // of the new release, or the unchanged one
	Root      string         `json:"root,omitempty"`
	Withdrawn bool           `json:"withdrawn,omitempty"`
	Restores  uint64         `json:"restores,omitempty"` // the serial that a rollback goes back to
	Format    release.Format `json:"format,omitempty"`
	Start     time.Time      `json:"start,omitzero"`
	tree.Totals
	sets.Differences
	Read int `json:"files_read"`

	Site     *fsdl.Report      `json:"site,omitempty"`
	Books    []releasedBook    `json:"phone_books,omitempty"`
	Receipts []control.Receipt `json:"receipts,omitempty"`
}

// releaseRequest is what a command's arguments say of the releases that it signs.
type releaseRequest struct {
	name  release.Name
	start time.Time // zero for at once
	keys  []ed25519.PrivateKey
}

// request checks the flags, and loads the key.
func (f *signingFlags) request(setName string) (r releaseRequest, err error) {
	if r.name, err = release.ParseName(setName); err != nil {
		return r, usageError{err}
	}
	if r.start, err = parseStart(f.at, time.Now()); err != nil {
		return r, err
	}
	if err := release.CheckNote(f.note); err != nil {
		return r, usageErrorf("--note: %w", err)
	}
	if r.keys, err = f.loadKeys(); err != nil {
		return r, err
	}
	if len(r.keys) == 0 && !f.dryRun {
		return r, usageErrorf("name the private key that may release %s with --key", r.name)
	}
	return r, nil
}

// run starts a draft of the set's next release, lets fill give it a tree, and
// releases it if it differs from the latest.
func (f *signingFlags) run(cmd *cobra.Command, setName string, fill func(*releaseJob) error) error {
	request, err := f.request(setName)
	if err != nil {
		return err
	}
	return withNode(cmd, func(node *control.Client) error {
		job, err := f.newJob(cmd, node, request)
		if err != nil {
			return err
		}
		if err := fill(job); err != nil {
			return job.refuse(err)
		}
		return job.finish()
	})
}

// newJob starts a draft of the set's next release.
func (f *signingFlags) newJob(cmd *cobra.Command, node *control.Client, request releaseRequest) (*releaseJob, error) {
	job := &releaseJob{signingFlags: f, cmd: cmd, keys: request.keys, began: time.Now()}
	if err := job.open(node, request.name, request.keys); err != nil {
		return nil, err
	}
	job.draft.Note = f.note
	if !request.start.IsZero() {
		job.draft.Start = request.start.Unix()
	}
	return job, nil
}

func (job *releaseJob) keyPath() string { return job.cmd.Flag("key").Value.String() }

func (job *releaseJob) open(node *control.Client, name release.Name, keys []ed25519.PrivateKey) (err error) {
	job.hearing, err = node.HearNeighbours(name)
	if err != nil {
		return err
	}
	if job.set, err = node.OpenSet(name); err != nil {
		return err
	} else if job.set == nil {
		return usageError{unknownSet(node, name)}
	}
	if len(keys) > 0 && !job.set.Rule.Trusts(keys[0].Public().(ed25519.PublicKey)) {
		return wrongKey(node, name, job.keyPath(), keys[0].Public().(ed25519.PublicKey))
	}
	job.defaults, err = node.Settings.ReleaseDefaults(name)
	if err != nil {
		return err
	}
	job.node = node
	job.result = releaseResult{Set: name, DryRun: job.dryRun}
	job.draft = sets.NewDraft(&job.set.Status, time.Now())
	job.draft.DryRun = job.dryRun
	if len(keys) > 0 {
		job.draft.Signer = keys[0].Public().(ed25519.PublicKey)
	}
	return nil
}

// refuse returns the reason. With --json it first prints the result so far, which
// holds the faults that were found.
func (job *releaseJob) refuse(reason error) error {
	if *job.asJSON {
		job.result.Refused = reason.Error()
		job.result.Paths = []sets.Difference{}
		if err := printJSON(job.cmd, job.result); err != nil {
			return err
		}
	}
	return reason
}

// commit signs the draft and publishes it. It returns the set's latest release, which is
// the previous one if the draft changes nothing.
func (job *releaseJob) commit() (*release.Signed, error) {
	latest, err := job.draft.Seal(job.keys[0])
	if err != nil {
		return nil, err
	}
	if err := job.set.Release(latest.Text); err != nil {
		return nil, err
	}
	job.result.Released = job.draft.HasChanges()
	return latest, nil
}

func (job *releaseJob) finish() (err error) {
	changed := job.draft.HasChanges()
	latest := &release.Signed{Release: job.draft.Release}
	if !job.dryRun {
		if latest, err = job.commit(); err != nil {
			return job.refuse(err)
		}
	} else if !changed {
		latest = &job.set.Releases[0].Signed
	}
	job.describe(&latest.Release)
	if !*job.asJSON {
		job.print(changed)
	}
	if job.draft.IsDatedAhead() && !latest.Withdraws() {
		job.warnOfClock()
	}
	settled := true
	if !job.dryRun {
		job.saveStatCache()
		job.saveFlags()
		settled = settle(job.cmd, job.node)
	}
	if job.wait && !job.dryRun {
		job.result.Receipts, err = awaitReceipts(job.cmd, job.node, func() ([]control.Receipt, error) {
			return job.set.Await(latest.ID, job.timeout)
		})
		if err != nil {
			return err
		}
	}
	if !*job.asJSON {
		printReceipts(job.cmd, job.node, job.result.Receipts)
	} else if err := printJSON(job.cmd, job.result); err != nil {
		return err
	}
	return failIf(!settled || !allConfirmed(job.result.Receipts))
}

func (job *releaseJob) warnOfClock() {
	dated := time.Unix(job.draft.Time, 0).UTC().Format(time.RFC3339)
	job.warn(fmt.Sprintf("changed files are dated %s, in the future, because an earlier release was; "+
		"if this machine's clock is right, release once with --force to date all files anew", dated))
}

// remember has the flags saved with the release, if they differ from the last.
func (job *releaseJob) remember(next, last sets.LastFlags) {
	if !reflect.DeepEqual(next, last) {
		job.flags = &next
	}
}

func (job *releaseJob) saveFlags() {
	if job.flags == nil {
		return
	}
	if err := job.set.SaveLastFlags(*job.flags); err != nil {
		job.warn("the next release will not know this one's patterns and home slide: " + err.Error())
	}
}

func (job *releaseJob) saveStatCache() {
	if job.scanner == nil || !job.scanner.CacheChanged {
		return
	}
	var err error
	if added := job.scanner.CacheAdded; len(added) > 0 {
		err = job.set.ExtendStatCache(added)
	} else {
		err = job.set.SaveStatCache(job.scanner.Cache)
	}
	if err != nil {
		warn(job.cmd, "the next release will read the same files again: "+err.Error())
	}
}

func (job *releaseJob) describe(r *release.Release) {
	result := &job.result
	result.Serial = r.Serial
	result.Format = r.Format
	result.Withdrawn = r.Withdraws()
	result.Totals = r.Root.Totals
	result.Differences = job.draft.Differences
	if !r.Withdraws() {
		result.Root = r.Root.ID.String()
	}
	if !r.Due(job.began) {
		result.Start = time.Unix(r.Start, 0).UTC()
	}
	if job.scanner != nil {
		result.Read = job.scanner.Files
	}
}

func (job *releaseJob) print(changed bool) {
	r := &job.result
	for _, path := range r.Paths {
		if path.Path[len(path.Path)-1] == '/' {
			printLine(job.cmd, "%-9s %s (%s)", path.Action, path.Path, status.Plural(path.Files, "file"))
		} else {
			printLine(job.cmd, "%-9s %s", path.Action, path.Path)
		}
	}
	if r.More > 0 {
		printLine(job.cmd, "... and %d more", r.More)
	}
	content := fmt.Sprintf("%s, %s", status.Plural(int(r.Files), "file"), humanize.Bytes(uint64(r.Bytes)))
	switch {
	case r.Withdrawn && changed:
		printLine(job.cmd, "%s is withdrawn by release %d", r.Set, r.Serial)
	case r.Withdrawn:
		printLine(job.cmd, "%s was withdrawn before, by release %d", r.Set, r.Serial)
	case !changed:
		printLine(job.cmd, "%s is unchanged, so there is no new release: %d has the same %s", r.Set, r.Serial, content)
	default:
		printLine(job.cmd, "release %d of %s: %s; %d added, %d changed, %d removed", r.Serial, r.Set, content, r.Added, r.Changed, r.Removed)
	}
	if r.Restores != 0 {
		printLine(job.cmd, "It has the files of release %d.", r.Restores)
	}
	if !r.Start.IsZero() {
		printLine(job.cmd, "It starts at %s, unless a later release comes first.", r.Start.Format(time.RFC3339))
	}
	if r.DryRun {
		printLine(job.cmd, "That was a dry run: nothing has changed.")
	}
}
