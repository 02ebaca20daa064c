// Package toss takes in packets and bundles: changes go to the intake, netmail
// to its handler or onward, other people's mail to the foreign folder, and
// whatever is left is set aside with its reason.
package toss

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/fnsrelay/fnsrelay/bundle"
	"github.com/fnsrelay/fnsrelay/internal/mail/netmail"
	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/sys/printable"
	"github.com/fnsrelay/fnsrelay/pkt"
	"github.com/fnsrelay/fnsrelay/spool"
)

// Settings says whose mail to take, and where to put what is not ours.
type Settings struct {
	Links         []Link
	SharedInbound bool // another mailer delivers for several links
	ForeignDir    string
	TempDir       string
	Unpackers     map[bundle.Format][]string
}

// Link is a neighbour that may send packets.
type Link struct {
	Address        pkt.Address
	PacketPassword string
	Accepts        store.Filter
	AreaFix        AreaFix
}

// AreaFix waits for the replies of a link's AreaFix robot.
type AreaFix interface {
	// Take is offered the netmail that the link's own software writes. What it
	// does not take is foreign mail.
	Take(*pkt.Message) (taken bool, err error)
}

// DeliveryObserver is told what the links have delivered.
type DeliveryObserver interface {
	// OnDelivery is called for each batch from a link. A batch of objects has no results.
	OnDelivery(link pkt.Address, results []intake.Result)
}

// Tracer responds to the trace probes that are on their way to another node.
type Tracer interface {
	// HandleTransit is called for each such probe. If the probe cannot be
	// forwarded, stopped says why.
	HandleTransit(probe netmail.Message, stopped error) error
}

// Tosser is safe for concurrent use once its fields are set.
type Tosser struct {
	Settings
	Store  *store.Store
	Intake *intake.Intake
	Sets   *sets.Registry
	Router *netmail.Router
	Bad    *spool.Bad
	Log    *slog.Logger
	Now    func() time.Time

	// Handlers take the control mail for this node. An error that is not
	// netmail.ErrMalformed leaves the file to be tossed again.
	Handlers   map[wire.Topic]func(netmail.Message) error
	Deliveries DeliveryObserver
	Tracer     Tracer
}

// File is a packet or a bundle, and what is known of where it came from.
type File struct {
	Name    string
	Content *io.SectionReader
	// Link is the link from which our own mailer received the file, or zero.
	Link pkt.Address
	// Shared says that another mailer received it, from any of several links.
	Shared bool
	// Arriving says that it may still be being copied in.
	Arriving bool

	// setAside is called for all content that goes to the bad folder.
	setAside func(*io.SectionReader)
}

// Report says what became of a file's messages. A packet or bundle that was
// set aside whole counts as one refusal.
type Report struct {
	intake.Summary
	Netmail       int `json:"netmail"` // handled or sent onward
	ObjectBatches int `json:"parcels"` // batches of the objects of sets
	Foreign       int `json:"foreign"` // kept for another tosser
}

// Merge adds a later report to r.
func (r *Report) Merge(later Report) {
	r.Summary.Merge(later.Summary)
	r.Netmail += later.Netmail
	r.ObjectBatches += later.ObjectBatches
	r.Foreign += later.Foreign
}

// A localError is a failure on our side, as opposed to a fault in the file.
type localError struct{ error }

func (e localError) Unwrap() error { return e.error }

// Toss takes in one file. When it returns nil, everything in the file is on
// disk elsewhere. After an error the file must be kept and tossed again, which
// does no harm; io.ErrUnexpectedEOF means that it is still arriving.
func (t *Tosser) Toss(ctx context.Context, file File) (Report, error) {
	var report Report
	var faults []string
	options := bundle.Options{Unpackers: t.Unpackers, TempDir: t.TempDir}
	visit := func(name string, size int64, content io.Reader) error {
		p, err := t.check(&file, size, content)
		switch {
		case err == nil:
			if err := t.tossPacket(p, &report); err != nil {
				return localError{err}
			}
		case isRetryable(ctx, &file, err):
			return err
		case name == "":
			faults = append(faults, withHint(err))
		default:
			faults = append(faults, fmt.Sprintf("%.80q: %s", name, withHint(err)))
		}
		return nil
	}
	if err := bundle.Walk(ctx, file.Content, file.Content.Size(), options, visit); err != nil {
		if isRetryable(ctx, &file, err) {
			return report, err
		}
		faults = append(faults, withHint(err))
	}
	if len(faults) == 0 {
		return report, nil
	}
	reason := listReasons(faults)
	if err := t.putAside(&file, file.Name, file.Content, file.Link, reason); err != nil {
		return report, err
	}
	refusal := intake.Result{Label: file.Name, Outcome: intake.Refused, Reason: reason}
	err := t.noteRefusals(file.origin(), &report, refusal)
	return report, err
}

func (f *File) origin() string {
	if f.Link.IsZero() {
		return "inbound"
	}
	return f.Link.String()
}

// isRetryable reports whether err says nothing against the file itself: the failure is
// local, we are stopping, or the file has not fully arrived.
func isRetryable(ctx context.Context, file *File, err error) bool {
	_, ours := errors.AsType[localError](err)
	_, fromSystem := errors.AsType[*fs.PathError](err)
	incomplete := file.Arriving && errors.Is(err, io.ErrUnexpectedEOF)
	return ours || fromSystem || incomplete || ctx.Err() != nil
}

// withHint adds what the operator can do about an error from pkt or bundle, which know
// nothing of fnsrelay's config and commands.
func withHint(fault error) string {
	if missing, ok := errors.AsType[*bundle.NoUnpackerError](fault); ok {
		return fmt.Sprintf("%v; name one as %s in [spool.unpackers], or have the sender use ZIP",
			fault, strings.ToLower(missing.Format.String()))
	}
	if errors.Is(fault, io.ErrUnexpectedEOF) {
		return fault.Error() + `; copy it again whole, or run "fnsrelay reconcile" to fetch what it held`
	}
	return fault.Error()
}

func listReasons(reasons []string) string {
	const maxListed = 20
	if more := len(reasons) - maxListed; more > 0 {
		reasons = append(reasons[:maxListed:maxListed], fmt.Sprintf("and %d more", more))
	}
	return strings.Join(reasons, "\n")
}

// noteRefusals records refusals that the intake never saw: in the report, in the log
// and in the store, where status reads them.
func (t *Tosser) noteRefusals(from string, report *Report, refusals ...intake.Result) error {
	if len(refusals) == 0 {
		return nil
	}
	report.Add(refusals...)
	const maxReason = 400
	first := refusals[0]
	t.Log.Warn("set aside", "count", len(refusals), "first", first.Label, "from", from,
		"reason", printable.Clip(first.Reason, maxReason))
	return t.Store.Update(func(tx *store.Tx) error {
		tx.Stats.Add(store.Totals{Refused: uint64(len(refusals))})
		for _, refusal := range refusals[:min(len(refusals), store.KeptRefusals)] {
			tx.Stats.AddRefusals(store.Event{
				Time:   t.Now(),
				Name:   refusal.Label,
				From:   from,
				Detail: printable.Clip(refusal.Reason, maxReason),
			})
		}
		return nil
	})
}

// Content returns bytes as the content of a File.
func Content(b []byte) *io.SectionReader {
	return io.NewSectionReader(bytes.NewReader(b), 0, int64(len(b)))
}

// MailIn returns the paths of the packets and bundles in an inbound, recognising them
// by name.
func MailIn(dir string) (paths []string, err error) {
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		if name := entry.Name(); !entry.IsDir() && (bundle.IsName(name) || bundle.IsPacketName(name)) {
			paths = append(paths, filepath.Join(dir, name))
		}
	}
	return paths, err
}

// putAside copies content, which is all or part of origin, to the bad folder.
func (t *Tosser) putAside(origin *File, name string, content *io.SectionReader, from pkt.Address, reason string) error {
	if origin.setAside != nil {
		origin.setAside(content)
	}
	return t.Bad.Put(name, io.NewSectionReader(content, 0, content.Size()), from, reason)
}

// Retry tosses a file that was set aside. Whatever is refused again stays
// in the bad folder, with its new reason.
func (t *Tosser) Retry(ctx context.Context, path string, from pkt.Address) (Report, error) {
	file, err := os.Open(path)
	if err != nil {
		return Report{}, err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return Report{}, err
	}
	content := io.NewSectionReader(file, 0, info.Size())
	// The bad folder stores equal content only once. If the same content is set aside
	// again, this very file is the stored copy and must not be removed.
	stays := false
	report, err := t.Toss(ctx, File{
		Name:    filepath.Base(path),
		Content: content,
		Link:    from,
		Shared:  from.IsZero() && t.SharedInbound,
		setAside: func(again *io.SectionReader) {
			if again == content || mayBeEqual(again, content) {
				stays = true
			}
		},
	})
	if err != nil || stays {
		return report, err
	}
	return report, t.Bad.Remove(filepath.Base(path))
}

// mayBeEqual is false only for contents that are known to differ.
func mayBeEqual(a, b *io.SectionReader) bool {
	if a.Size() != b.Size() {
		return false
	}
	hashA, hashB := sha256.New(), sha256.New()
	_, errA := io.Copy(hashA, io.NewSectionReader(a, 0, a.Size()))
	_, errB := io.Copy(hashB, io.NewSectionReader(b, 0, b.Size()))
	return errA != nil || errB != nil || bytes.Equal(hashA.Sum(nil), hashB.Sum(nil))
}
