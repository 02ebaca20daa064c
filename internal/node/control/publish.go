package control

import (
	"context"
	"crypto"
	"crypto/ed25519"
	"path/filepath"
	"sync"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/format/publisher"
	"github.com/fnsrelay/fnsrelay/internal/format/recordfile"
	"github.com/fnsrelay/fnsrelay/internal/node/config"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// File is a file that a command has read, or is to write.
type File struct {
	Name    string
	Content []byte
}

// PublishOptions says how to publish.
type PublishOptions struct {
	Force bool
	At    time.Time // if set, the records are sent now and served from then on
	Await bool      // remember the records for Client.Await
}

// publishRequest is one batch of files.
type publishRequest struct {
	Options PublishOptions
	Files   []File
	// FoundIn maps the absolute path of a folder to the indexes of the Files that
	// were found in it, and not named by the operator.
	FoundIn map[string][]int
}

// offers turns the files into offers for the intake. A file restores a withdrawn
// record unless it was merely found in a source, whose own scan would not restore
// it either. The node's config decides that, since the command's may be newer.
func (r *publishRequest) offers(cfg *config.Config) []intake.Offer {
	foundInSource := map[int]bool{}
	for dir, indexes := range r.FoundIn {
		if cfg.IsInSource(dir) {
			for _, i := range indexes {
				foundInSource[i] = true
			}
		}
	}
	offers := make([]intake.Offer, len(r.Files))
	for i, file := range r.Files {
		offers[i] = intake.Offer{
			Change:   change.Change{Form: change.Record, Body: file.Content},
			Label:    file.Name,
			Restores: !foundInSource[i],
		}
	}
	return offers
}

// consent returns a consent to restoring the request's records or, if it has a
// time, to sending them ahead. The files are parsed only if the node asks.
func (r *publishRequest) consent() consent {
	wanted := sync.OnceValue(func() map[publisher.Effect]bool {
		effects := map[publisher.Effect]bool{}
		for _, file := range r.Files {
			record, err := fnsl.Parse(file.Content)
			switch {
			case err != nil: // The node refuses the file too.
			case r.Options.At.IsZero():
				effects[publisher.Effect{Action: publisher.Restore, Name: record.Name, UID: record.UID}] = true
			default:
				effects[publisher.Scheduling(record.Name, file.Content, r.Options.At)] = true
			}
		}
		return effects
	})
	return func(effect publisher.Effect) bool { return wanted()[effect] }
}

func (h *recordHandlers) publish(_ context.Context, request publishRequest, keys []crypto.Signer) (summary intake.Summary, err error) {
	n, release := h.useNode()
	defer release()
	options := request.Options
	offers := request.offers(n.Config)
	publishing := &intake.Publishing{Force: options.Force, Keys: signingKeys(n, keys)}
	var results []intake.Result
	if options.At.IsZero() {
		batch := intake.Batch{From: store.ByHand, Offers: offers, Publishing: publishing}
		results, summary.Released, err = n.Intake.Apply(batch)
	} else {
		results, err = n.Timetable.Stage(offers, options.At, publishing)
	}
	h.noteResults(&summary, results, options.Await)
	return summary, err
}

func (h *recordHandlers) noteResults(summary *intake.Summary, results []intake.Result, await bool) {
	for i, result := range results {
		if result.Outcome == intake.Deferred {
			results[i].Outcome = intake.Refused // nothing will retry it, but the operator still has the file
		} else if await && !result.IsRejected() {
			h.awaited.add(&result.Version)
		}
	}
	summary.Add(results...)
}

// Publish publishes files, of which the operator has named some and the rest were
// found in folders. It calls progress with the size of each batch. Without keys,
// the node signs with those of its sources, here as in Cancel and Withdraw.
func (c *Client) Publish(paths []string, named map[string]bool, options PublishOptions,
	keys []ed25519.PrivateKey, progress func(files int),
) (total intake.Summary, err error) {
	recordfile.SortForPublishing(paths)
	for len(paths) > 0 {
		files := intake.ReadBatch(paths, func(path string) string { return path }, time.Now)
		request := publishRequest{Options: options}
		foundIn := map[string][]int{}
		for _, file := range files {
			if file.Err != nil {
				total.Add(intake.Result{Label: file.Name, Outcome: intake.Refused, Reason: file.Err.Error()})
				continue
			}
			// A folder on this machine is no source of a remote node, whatever its path.
			if !named[file.Name] && !c.isRemote {
				dir := filepath.Dir(file.Name)
				foundIn[dir] = append(foundIn[dir], len(request.Files))
			}
			request.Files = append(request.Files, File{Name: file.Name, Content: file.Content})
		}
		request.FoundIn, err = withAbsolutePaths(foundIn)
		if err != nil {
			return total, err
		}
		summary, err := routePublish.call(c, request, keys, request.consent())
		if err != nil {
			return total, err
		}
		total.Merge(summary)
		paths = paths[len(files):]
		progress(len(files))
	}
	return total, nil
}

func withAbsolutePaths(foundIn map[string][]int) (map[string][]int, error) {
	result := map[string][]int{}
	for dir, indexes := range foundIn {
		absolute, err := filepath.Abs(dir)
		if err != nil {
			return nil, err
		}
		result[absolute] = append(result[absolute], indexes...)
	}
	return result, nil
}

// CancelRequest names timed records whose time has not come.
type CancelRequest struct {
	Names []fnsl.Name
	Await bool // remember the cancellations for Client.Await
}

func (h *recordHandlers) cancel(_ context.Context, request CancelRequest, keys []crypto.Signer) (summary intake.Summary, err error) {
	n, release := h.useNode()
	defer release()
	results, err := n.Timetable.Cancel(request.Names, signingKeys(n, keys))
	h.noteResults(&summary, results, request.Await)
	return summary, err
}

// Cancel cancels timed records, on every node that hears of it in time.
func (c *Client) Cancel(request CancelRequest, keys []ed25519.PrivateKey) (intake.Summary, error) {
	return routeCancel.call(c, request, keys, consentTo(request.Names, publisher.Cancel))
}
