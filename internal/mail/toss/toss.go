// Package toss takes in packets and bundles: changes go to the intake, netmail
// to its handler or onward, other people's mail to the foreign folder, and
// whatever is left is set aside with its reason.
package toss

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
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
	// Answer is offered the netmail that the link's own software writes. What it
	// does not take is foreign mail.
	Answer func(*pkt.Message) (taken bool, err error)
}

// Tosser is safe for concurrent use once its fields are set.
type Tosser struct {
	Settings
	Store  *store.Store
	Intake *intake.Intake
	Sets   *sets.Registry
	Post   *netmail.Router
	Bad    *spool.Bad
	Log    *slog.Logger
	Now    func() time.Time

	// Handlers take the control mail for this node. An error that is not
	// netmail.ErrMalformed leaves the file to be tossed again.
	Handlers map[wire.Topic]func(netmail.Message) error
	// Delivered hears of each batch of changes from a link.
	Delivered func(link pkt.Address, results []intake.Result)
	// Passing hears of each trace in transit, and why it stops here if it does.
	Passing func(letter netmail.Message, stopped error) error
}

// File is a packet or a bundle, and what is known of where it came from.
type File struct {
	Name    string
	Content *io.SectionReader
	// Link is the link that our mailer had it from, if it did.
	Link pkt.Address
	// Shared says that another mailer had it from any of several links.
	Shared bool
	// Arriving says that it may still be being copied in.
	Arriving bool

	// setAside hears of all content that goes to the bad folder.
	setAside func(*io.SectionReader)
}

// Report says what became of a file's messages. A packet or bundle that was
// set aside whole counts as one refusal.
type Report struct {
	intake.Summary
	Netmail int `json:"netmail"` // handled or sent onward
	Parcels int `json:"parcels"` // of the objects of sets
	Foreign int `json:"foreign"` // kept for another tosser
}

// Merge takes in a later report.
func (r *Report) Merge(later Report) {
	r.Summary.Merge(later.Summary)
	r.Netmail += later.Netmail
	r.Parcels += later.Parcels
	r.Foreign += later.Foreign
}

// trouble is a failure on our side, as opposed to a fault in the file.
type trouble struct{ error }

func (t trouble) Unwrap() error { return t.error }

// Toss takes in one file. When it returns nil, everything in the file is on
// disk elsewhere. After an error the file must be kept and tossed again, which
// does no harm; io.ErrUnexpectedEOF means that it is still arriving.
func (t *Tosser) Toss(ctx context.Context, file File) (Report, error) {
	var report Report
	var faults []string
	options := bundle.Options{Unpackers: t.Unpackers, TempDir: t.TempDir}
	err := bundle.Walk(ctx, file.Content, file.Content.Size(), options, func(name string, size int64, content io.Reader) error {
		p, err := t.check(&file, size, content)
		switch {
		case err == nil:
			if err := t.tossPacket(p, &report); err != nil {
				return trouble{err}
			}
		case isNoFaultOf(ctx, &file, err):
			return err
		case name == "":
			faults = append(faults, withMend(err))
		default:
			faults = append(faults, fmt.Sprintf("%.80q: %s", name, withMend(err)))
		}
		return nil
	})
	if err != nil {
		if isNoFaultOf(ctx, &file, err) {
			return report, err
		}
		faults = append(faults, withMend(err))
	}
	if len(faults) == 0 {
		return report, nil
	}
	reason := listReasons(faults)
	if err := t.putAside(&file, file.Name, file.Content, file.Link, reason); err != nil {
		return report, err
	}
	return report, t.noteRefusals(file.origin(), &report, intake.Result{Label: file.Name, Outcome: intake.Refused, Reason: reason})
}

func (f *File) origin() string {
	if f.Link.IsZero() {
		return "inbound"
	}
	return f.Link.String()
}

// isNoFaultOf reports whether the file may be good for all the error says: the
// trouble is ours, we are stopping, or the file has yet to arrive whole.
func isNoFaultOf(ctx context.Context, file *File, err error) bool {
	_, ours := errors.AsType[trouble](err)
	_, fromSystem := errors.AsType[*fs.PathError](err)
	return ours || fromSystem || ctx.Err() != nil || file.Arriving && errors.Is(err, io.ErrUnexpectedEOF)
}

// withMend adds what the operator can do, which pkt and bundle cannot know.
func withMend(fault error) string {
	if missing, ok := errors.AsType[*bundle.NoUnpackerError](fault); ok {
		return fmt.Sprintf("%v; name one as %s in [spool.unpackers], or have the sender use ZIP", fault, strings.ToLower(missing.Format.String()))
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

// noteRefusals puts what never reached the intake into the report, the log and
// status.
func (t *Tosser) noteRefusals(from string, report *Report, refusals ...intake.Result) error {
	if len(refusals) == 0 {
		return nil
	}
	report.Add(refusals...)
	first := refusals[0]
	t.Log.Warn("set aside", "count", len(refusals), "first", first.Label, "from", from, "reason", printable.Clip(first.Reason, 400))
	return t.Store.Update(func(tx *store.Tx) error {
		tx.Stats.Add(store.Totals{Refused: uint64(len(refusals))})
		for _, refusal := range refusals[:min(len(refusals), store.KeptRefusals)] {
			tx.Stats.AddRefusals(store.Event{Time: t.Now(), Name: refusal.Label, From: from, Detail: printable.Clip(refusal.Reason, 400)})
		}
		return nil
	})
}
