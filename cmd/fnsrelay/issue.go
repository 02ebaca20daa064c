package main

import (
	"crypto/ed25519"
	"fmt"
	"slices"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/fnsrelay/fnsrelay/internal/format/fsdl"
	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/node/control"
	"github.com/fnsrelay/fnsrelay/internal/replica/scan"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
)

// issueFlags are those of every command that signs a release.
type issueFlags struct {
	loadKeys     func() ([]ed25519.PrivateKey, error)
	note, at     string
	dryRun, wait bool
	timeout      time.Duration
	asJSON       *bool
}

func addIssueFlags(cmd *cobra.Command) *issueFlags {
	f, flags := &issueFlags{asJSON: jsonFlag(cmd)}, cmd.Flags()
	f.loadKeys = publisherKeyFlag(cmd, "")
	flags.Lookup("key").Usage = "a private key that may release the set, a `PEM` file"
	flags.StringVarP(&f.note, "note", "m", "", "a line of `TEXT` that travels with the release")
	flags.StringVar(&f.at, "at", "", "send it now, and have every node show it at `TIME`, such as 2027-01-01T00:00:00Z or +10m")
	flags.BoolVarP(&f.dryRun, "dry-run", "n", false, "say what would change, and change nothing")
	flags.BoolVar(&f.wait, "wait", false, "wait until each mirror node shows it or, with --at, holds it")
	flags.DurationVar(&f.timeout, "timeout", 10*time.Minute, "how long --wait waits")
	return f
}

// issue is a release on its way from a command into the node.
type issue struct {
	*issueFlags
	cmd     *cobra.Command
	node    *control.Client
	set     *control.Set
	began   time.Time
	draft   *sets.Draft
	reading *scan.Scanner // nil unless a directory was read
	result  issueResult
}

type issueResult struct {
	Set      release.Name `json:"set"`
	Released bool         `json:"released"`
	DryRun   bool         `json:"dry_run,omitempty"`
	Refused  string       `json:"refused,omitempty"`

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

// issue has fill give a draft its tree, and releases that if it is news.
func (f *issueFlags) issue(cmd *cobra.Command, setName string, fill func(*issue) error) error {
	i := &issue{issueFlags: f, cmd: cmd, began: time.Now()}
	name, err := release.ParseName(setName)
	if err != nil {
		return usageError{err}
	}
	start, err := parseStart(f.at, i.began)
	if err != nil {
		return err
	}
	if err := release.CheckNote(f.note); err != nil {
		return usageErrorf("--note: %w", err)
	}
	keys, err := f.loadKeys()
	if err != nil {
		return err
	} else if len(keys) == 0 && !f.dryRun {
		return usageErrorf("name the private key that may release %s with --key", name)
	}
	return withNode(cmd, func(node *control.Client) error {
		if err := i.open(node, name, keys); err != nil {
			return err
		}
		if i.draft.Note = f.note; !start.IsZero() {
			i.draft.Start = start.Unix()
		}
		if err := fill(i); err != nil {
			return i.refuse(err)
		}
		return i.finish(keys)
	})
}

func (i *issue) keyPath() string { return i.cmd.Flag("key").Value.String() }

func (i *issue) open(node *control.Client, name release.Name, keys []ed25519.PrivateKey) (err error) {
	if i.set, err = node.OpenSet(name); err != nil {
		return err
	} else if i.set == nil {
		return usageErrorf("this node does not carry the set %s; add a [[set]] with that name, and reload", name)
	}
	if len(keys) > 0 && !i.set.Rule.Trusts(keys[0].Public().(ed25519.PublicKey)) {
		return fmt.Errorf("%s may not release %s; give another key, or list its public half in the keys of that [[set]] on every node", i.keyPath(), name)
	}
	i.node, i.draft, i.result = node, sets.NewDraft(&i.set.Status, i.began), issueResult{Set: name, DryRun: i.dryRun}
	i.draft.DryRun = i.dryRun
	return nil
}

// refuse gives a script the faults that a person has been shown.
func (i *issue) refuse(reason error) error {
	if *i.asJSON {
		i.result.Refused, i.result.Paths = reason.Error(), []sets.Difference{}
		if err := printJSON(i.cmd, i.result); err != nil {
			return err
		}
	}
	return reason
}

func (i *issue) finish(keys []ed25519.PrivateKey) (err error) {
	news := i.draft.IsNews()
	latest, settled := &release.Signed{Release: i.draft.Release}, true
	if !i.dryRun {
		if latest, err = i.draft.Seal(keys[0]); err == nil {
			err = i.set.Release(latest.Text)
		}
		if err != nil {
			return i.refuse(err)
		}
		i.result.Released = news
	} else if !news {
		latest = &i.set.Releases[0].Signed
	}
	if i.describe(&latest.Release); !*i.asJSON {
		i.print(news)
	}
	if !i.dryRun {
		i.keepMemo()
		settled = settle(i.cmd, i.node)
	}
	if i.wait && !i.dryRun {
		i.result.Receipts, err = i.set.Await(latest.ID, i.timeout)
	}
	if err == nil && *i.asJSON {
		err = printJSON(i.cmd, i.result)
	} else if err == nil {
		printReceipts(i.cmd, i.node, i.result.Receipts)
	}
	if err != nil {
		return err
	}
	return failIf(!settled || slices.ContainsFunc(i.result.Receipts, func(r control.Receipt) bool { return !r.Confirmed }))
}

func (i *issue) keepMemo() {
	if i.reading == nil || i.reading.Files == 0 {
		return
	}
	if err := i.set.KeepMemo(i.reading.Memo); err != nil {
		warn(i.cmd, "the next release will read the same files again: "+err.Error())
	}
}

func (i *issue) describe(r *release.Release) {
	result := &i.result
	result.Serial, result.Format, result.Withdrawn = r.Serial, r.Format, r.Withdraws()
	if result.Totals, result.Differences = r.Root.Totals, i.draft.Differences; !r.Withdraws() {
		result.Root = r.Root.ID.String()
	}
	if !r.Due(i.began) {
		result.Start = time.Unix(r.Start, 0).UTC()
	}
	if i.reading != nil {
		result.Read = i.reading.Files
	}
}

func (i *issue) print(news bool) {
	r := &i.result
	for _, path := range r.Paths {
		if path.Path[len(path.Path)-1] == '/' {
			printLine(i.cmd, "%-9s %s (%s)", path.Action, path.Path, status.Plural(path.Files, "file"))
		} else {
			printLine(i.cmd, "%-9s %s", path.Action, path.Path)
		}
	}
	if r.More > 0 {
		printLine(i.cmd, "... and %d more", r.More)
	}
	content := fmt.Sprintf("%s, %s", status.Plural(int(r.Files), "file"), humanize.Bytes(uint64(r.Bytes)))
	switch {
	case r.Withdrawn && news:
		printLine(i.cmd, "%s is withdrawn by release %d", r.Set, r.Serial)
	case r.Withdrawn:
		printLine(i.cmd, "%s was withdrawn before, by release %d", r.Set, r.Serial)
	case !news:
		printLine(i.cmd, "%s is unchanged, so there is no new release: %d has the same %s", r.Set, r.Serial, content)
	default:
		printLine(i.cmd, "release %d of %s: %s; %d added, %d changed, %d removed", r.Serial, r.Set, content, r.Added, r.Changed, r.Removed)
	}
	if r.Restores != 0 {
		printLine(i.cmd, "It has the files of release %d.", r.Restores)
	}
	if !r.Start.IsZero() {
		printLine(i.cmd, "It starts at %s, unless a later release comes first.", r.Start.Format(time.RFC3339))
	}
	if r.DryRun {
		printLine(i.cmd, "That was a dry run: nothing has changed.")
	}
}
