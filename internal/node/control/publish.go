package control

import (
	"context"
	"crypto/ed25519"
	"path/filepath"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/recordfile"
	"github.com/fnsrelay/fnsrelay/internal/mail/receipt"
	"github.com/fnsrelay/fnsrelay/internal/node"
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

// PublishOptions is how to publish.
type PublishOptions struct {
	Force bool
	Keys  []ed25519.PrivateKey // besides those of the sources
	At    time.Time            // if set, send them ahead, to be published then
	Await bool                 // remember the records for Await
}

// PublishRequest is one batch of files.
type PublishRequest struct {
	PublishOptions
	Files []File
	// FoundIn lists, for each absolute folder, the places in Files of what was found
	// there and not named. In a source those restore nothing, as when it takes them.
	FoundIn map[string][]int
}

// offers goes by the node's own config: the command's may be faulty or edited.
func (r *PublishRequest) offers(cfg *config.Config) []intake.Offer {
	offers := make([]intake.Offer, len(r.Files))
	for i, file := range r.Files {
		offers[i] = intake.Offer{Change: change.Change{Form: change.Record, Body: file.Content}, Label: file.Name, Restores: true}
	}
	for dir, places := range r.FoundIn {
		if cfg.IsInSource(dir) {
			for _, i := range places {
				offers[i].Restores = false
			}
		}
	}
	return offers
}

func withSourceKeys(n *node.Node, keys []ed25519.PrivateKey) []ed25519.PrivateKey {
	if len(keys) > 0 {
		return keys
	}
	for _, source := range n.Config.Sources {
		if source.PublisherKey != nil {
			keys = append(keys, source.PublisherKey)
		}
	}
	return keys
}

// Publish offers one batch.
func (s *Session) Publish(request PublishRequest, summary *intake.Summary) error {
	return s.with(func(_ context.Context, n *node.Node) (err error) {
		offers := request.offers(n.Config)
		publishing := &intake.Publishing{Force: request.Force, Keys: withSourceKeys(n, request.Keys)}
		var results []intake.Result
		if request.At.IsZero() {
			results, summary.Released, err = n.Intake.Apply(intake.Batch{From: store.ByHand, Offers: offers, Publishing: publishing})
		} else {
			results, err = n.Timetable.Stage(offers, request.At, publishing)
		}
		s.noteResults(summary, results, request.Await)
		return err
	})
}

func (s *Session) noteResults(summary *intake.Summary, results []intake.Result, await bool) {
	for i, result := range results {
		if result.Outcome == intake.Deferred {
			results[i].Outcome = intake.Refused // the operator still has the file
		} else if await && !result.IsRejected() {
			s.published = append(s.published, receipt.TargetOf(&result.Version))
		}
	}
	summary.Add(results...)
}

// Publish publishes files, of which the operator has named some and the rest were
// found in folders. It tells progress how many each batch took.
func (c *Client) Publish(paths []string, named map[string]bool, options PublishOptions, progress func(files int)) (total intake.Summary, err error) {
	recordfile.SortForPublishing(paths)
	for len(paths) > 0 {
		request := PublishRequest{PublishOptions: options, FoundIn: map[string][]int{}}
		files, foundIn := intake.ReadBatch(paths, func(path string) string { return path }, time.Now), map[string][]int{}
		for _, file := range files {
			if file.Err != nil {
				total.Add(intake.Result{Label: file.Name, Outcome: intake.Refused, Reason: file.Err.Error()})
				continue
			}
			if dir := filepath.Dir(file.Name); !named[file.Name] {
				foundIn[dir] = append(foundIn[dir], len(request.Files))
			}
			request.Files = append(request.Files, File{file.Name, file.Content})
		}
		for dir, places := range foundIn {
			if dir, err = filepath.Abs(dir); err != nil {
				return total, err
			}
			request.FoundIn[dir] = append(request.FoundIn[dir], places...)
		}
		summary, err := call[intake.Summary](c, "Publish", request)
		if err != nil {
			return total, err
		}
		total.Merge(summary)
		paths = paths[len(files):]
		progress(len(files))
	}
	return total, nil
}
