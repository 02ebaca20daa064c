// Package sign makes keys, and turns drafts into signed records.
package sign

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"runtime"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/format/recordfile"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
	"github.com/fnsrelay/fnsrelay/internal/tool/check"
)

// A Signer signs drafts into a folder.
type Signer struct {
	RootKey, NetworkKey *fnsl.PrivateKey // either may be nil
	Out                 string           // the folder
	Now                 time.Time

	Author  string    // for the UIDs; by default that of the last version
	UID     fnsl.UID  // if set, the least that a record may have, and the first to be given
	Expires time.Time // if set, the new EXPIRATION of every record
	Binary  string    // if set, the path of the installer for the one update
	Request string    // if set, the file that takes the certificate, unsigned
	Force   bool      // sign also with keys that look swapped
}

// Outcome is what became of a draft.
type Outcome string

// The outcomes.
const (
	Signed    Outcome = "signed"
	Unchanged Outcome = "unchanged" // the folder has this record, under this key
	Skipped   Outcome = "skipped"   // a signed record whose key was not given
	Requested Outcome = "requested" // a certificate, written out for the root key's holder
	Refused   Outcome = "refused"
)

// A Result reports on one draft. The lines of its faults are those of the draft.
type Result struct {
	Draft    string      `json:"draft"`
	Outcome  Outcome     `json:"outcome"`
	File     string      `json:"file,omitzero"`
	UID      fnsl.UID    `json:"uid,omitzero"`
	Faults   fnsl.Faults `json:"faults,omitzero"`
	Warnings fnsl.Faults `json:"warnings,omitzero"`
}

// A job is a draft being worked on. It is pending until it has an Outcome.
type job struct {
	Result
	draft         *draft
	name          fnsl.Name
	previous      fnsl.UID        // the greatest in the draft and in the folder's copy
	expires       time.Time       // the EXPIRATION as it stands
	defaultExpiry bool            // expires was not set by the draft or by a flag
	announces     *fnsl.PublicKey // in a certificate
	held, written *check.Entry    // the folder's copy, before and after; either may be nil
}

// refuse ends the job if err is not nil.
func (j *job) refuse(err error) {
	if err != nil {
		j.Outcome = Refused
		j.File = ""
		j.UID = fnsl.UID{}
		j.Faults = fnsl.FaultsOf(err)
	}
}

func (j *job) warnf(format string, args ...any) {
	j.Warnings = append(j.Warnings, fnsl.Fault{Problem: fmt.Sprintf(format, args...)})
}

// FindDrafts expands the folders among paths into the drafts and records in them.
func (s *Signer) FindDrafts(paths []string) ([]string, error) {
	extensions := append([]string{".xml"}, recordfile.Records.Extensions...)
	return recordfile.Finder{Extensions: extensions, Skip: s.Out}.Find(paths...)
}

// writeOrder matters because the folder may be served or watched. A certificate
// is written before what it vouches for, and an update before the status that
// announces it.
var writeOrder = []fnsl.Kind{
	fnsl.Certificate, fnsl.Setup, fnsl.Topology, fnsl.Error, fnsl.Lookup, fnsl.Update, fnsl.Status,
}

// Sign writes a record for each draft that is valid and not in the folder
// already, and calls progress, from any goroutine, as each is dealt with. An
// error is about the drafts together and, unless ctx ended, means that nothing
// was written.
func (s *Signer) Sign(ctx context.Context, drafts []string, progress func()) ([]Result, error) {
	jobs := make([]*job, len(drafts))
	for i, path := range drafts {
		jobs[i] = &job{Result: Result{Draft: path}}
	}
	forEach(ctx, jobs, func(j *job) { j.refuse(s.prepare(j)) })
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	if err := s.checkDrafts(jobs); err != nil {
		return nil, err
	}
	folder, err := s.readFolder(ctx)
	if err != nil {
		return nil, err
	}
	if err := s.refuseSwappedKeys(folder, jobs); err != nil {
		return nil, err
	}
	if err := durable.MkdirAll(s.Out, 0o755); err != nil {
		return nil, err
	}
	forEach(ctx, pending(jobs), s.compareWithFolder)
	if err := s.assignUIDs(pending(jobs), folder); err != nil {
		return nil, err
	}
	for range len(jobs) - len(pending(jobs)) {
		progress()
	}
	for _, kind := range writeOrder {
		forEach(ctx, ofKind(pending(jobs), kind), func(j *job) {
			j.refuse(s.write(j))
			progress()
		})
	}
	if err := ctx.Err(); err != nil {
		return nil, fmt.Errorf("stopped part of the way; the same command signs the rest: %w", err)
	}
	folder = withSigned(folder, jobs)
	s.warnOfKeyChanges(folder, jobs)
	warnAcrossRecords(folder, jobs)

	results := make([]Result, len(jobs))
	for i, j := range jobs {
		s.warnIfDue(j)
		results[i] = j.Result
	}
	return results, nil
}

// checkDrafts returns the first reason not to sign these drafts together.
func (s *Signer) checkDrafts(jobs []*job) error {
	if err := s.checkBinaryHasOneUse(jobs); err != nil {
		return err
	}
	if err := s.checkRequestHasCertificate(jobs); err != nil {
		return err
	}
	return s.checkTogether(pending(jobs))
}

// prepare reads a draft, fills it in and checks it, under a provisional UID.
func (s *Signer) prepare(j *job) (err error) {
	if j.draft, err = readDraft(j.Draft); err != nil {
		return err
	}
	d := j.draft
	if own := d.value("UID"); own != "" {
		if j.previous, err = fnsl.ParseUID(own); err != nil {
			return fmt.Errorf("%w; or leave UID out, and it will be set", err)
		}
	}
	if kind := d.kind(); kind != 0 && s.key(kind) == nil && !s.isRequest(kind) {
		if !d.signed {
			return missingKey(kind)
		}
		j.Outcome = Skipped
		j.Warnings = fnsl.FaultsOf(missingKey(kind))
		j.expires, _ = time.Parse(fnsl.DateLayout, d.value("EXPIRATION"))
		return nil
	}
	d.set("UID", fnsl.UID{}.Next(s.Now).String())
	expiryErr := s.fillExpiry(j, s.Now)
	keyErr := s.fillKey(d)
	binaryErr := s.fillBinary(d, j.Draft)
	if err := cmp.Or(expiryErr, keyErr, binaryErr); err != nil {
		return err
	}
	record, err := d.preview()
	if err != nil {
		return err
	}
	j.name = record.Name
	j.File = s.path(record.Name)
	j.announces = record.NetworkKey
	j.Warnings = append(j.Warnings, record.Warnings...)
	return nil
}

func (s *Signer) path(name fnsl.Name) string { return filepath.Join(s.Out, string(name)) }

func missingKey(kind fnsl.Kind) error {
	switch {
	case kind == fnsl.Certificate:
		return errors.New("a certificate is signed with the root key; give it with --root-key or, " +
			"if someone else holds it, write the certificate out for them with --request FILE")
	case kind.RootSigned():
		return errors.New("this kind of record is signed with the root key; give it with --root-key")
	}
	return errors.New("this kind of record is signed with the network key; give it with --network-key")
}

func (s *Signer) key(kind fnsl.Kind) *fnsl.PrivateKey {
	if kind.RootSigned() {
		return s.RootKey
	}
	return s.NetworkKey
}

func (s *Signer) write(j *job) error {
	d := j.draft
	d.set("UID", j.UID.String())
	// A record may not expire before the date in its UID.
	if day := j.UID.Date(); day.After(j.expires) {
		if err := s.fillExpiry(j, day); err != nil {
			return err
		}
	}
	if _, err := d.preview(); err != nil {
		return err
	}
	if s.isRequest(j.name.Kind()) {
		return s.writeRequest(j)
	}
	raw, err := fnsl.Sign(d.version, d.record, s.key(j.name.Kind()))
	if err != nil {
		return err
	}
	if j.written, err = check.Parse(raw); err != nil {
		return err
	}
	j.Outcome = Signed
	return durable.WriteFile(j.File, raw, 0o644)
}

func pending(jobs []*job) []*job {
	return slices.DeleteFunc(slices.Clone(jobs), func(j *job) bool { return j.Outcome != "" })
}

func ofKind(jobs []*job, kind fnsl.Kind) []*job {
	return slices.DeleteFunc(slices.Clone(jobs), func(j *job) bool { return j.name.Kind() != kind })
}

func forEach(ctx context.Context, jobs []*job, work func(*job)) {
	inParallel(ctx, len(jobs), func(i int) { work(jobs[i]) })
}

// inParallel works on 0 to n-1, and starts no more once ctx has ended.
func inParallel(ctx context.Context, n int, work func(int)) {
	var group errgroup.Group
	// More than the cores, so that some sign while others wait for the disk.
	group.SetLimit(4 * runtime.GOMAXPROCS(0))
	for i := range n {
		group.Go(func() error {
			if ctx.Err() == nil {
				work(i)
			}
			return nil
		})
	}
	_ = group.Wait()
}
