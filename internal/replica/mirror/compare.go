package mirror

import (
	"bytes"
	"errors"
	"io/fs"
	"sync"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// Fault is how a file differs from what the store holds.
type Fault string

// The faults. Only the first three are ever mended unasked.
const (
	Missing   Fault = "missing"
	Altered   Fault = "altered"
	Withdrawn Fault = "withdrawn" // and still there
	Ahead     Fault = "newer"     // a genuine record that the store lacks
	Doubtful  Fault = "doubtful"  // it differs, and the store has yet to catch up
	Unknown   Fault = "unknown"
)

// file is a name in the mirror and what should be there.
type file struct {
	store.Version
	want  []byte // nil: nothing
	fault Fault  // empty: none

	// heldBack marks a status record that awaits its update. Whichever genuine
	// one is there stays meanwhile.
	heldBack bool
	// superseded says that the log has moved on, so that it was not judged.
	superseded bool
	staged     spot
	// err is why it could not be compared or mended.
	err error

	// notOurs marks a name outside the mirror's filter, which an earlier filter
	// may have let in. Only the withdrawn record itself is removed there.
	notOurs bool
	// For caution: the change came by mail, and the file in its place may be a
	// later record under a key that the store lacks.
	fromMail, unproven bool
}

func (f *file) needsMending() bool {
	return f.err == nil && f.fault != "" && f.fault != Ahead && f.fault != Doubtful
}
func (f *file) needsWriting() bool  { return f.needsMending() && f.want != nil }
func (f *file) needsRemoving() bool { return f.needsMending() && f.want == nil }

func (f *file) noteAbsent() {
	if f.want != nil {
		f.fault = Missing
	}
}

// compare finds the fault of each file. Looking before writing is what lets a
// mirror be adopted without a rewrite, and keeps a store that was wiped from
// putting older records over newer.
func (m *Mirror) compare(files []*file, byName bool) error {
	asked := those(files, func(f *file) bool { return f.Seq != 0 })
	rest, err := m.medium.sift(asked, byName)
	if err != nil {
		return err
	}
	certificates := m.certificateReader()
	err = m.pace.each(len(rest), func(i int) error { return m.compareOne(rest[i], certificates) })
	for _, f := range asked {
		if m.caution.forbids(f) {
			f.fault = Doubtful
		}
	}
	return err
}

func (m *Mirror) compareOne(f *file, certificateOf func(fnsl.Network) ([]byte, error)) error {
	switch found, err := m.medium.read(f.Name); {
	case err == nil && f.want != nil && bytes.Equal(found, f.want):
	case errors.Is(err, fs.ErrNotExist):
		f.noteAbsent()
	case isOutage(err):
		return err
	case err != nil && !errors.Is(err, errNotServed):
		f.err = err
	default:
		certificate, err := certificateOf(record.NetworkOf(f.Name))
		if err == nil {
			f.fault, err = store.Read(m.store, func(tx *store.Tx) Fault { return m.diagnose(tx, f, found, certificate) })
		}
		return err
	}
	return nil
}

// certificateReader returns a function that reads each certificate once.
func (m *Mirror) certificateReader() func(fnsl.Network) ([]byte, error) {
	var readers sync.Map
	return func(network fnsl.Network) ([]byte, error) {
		read, _ := readers.LoadOrStore(network, sync.OnceValues(func() ([]byte, error) { return m.peek(record.CertificateOf(network)) }))
		return read.(func() ([]byte, error))()
	}
}

// peek reads a file that only bears on another. What cannot be read is not served.
func (m *Mirror) peek(name change.Name) ([]byte, error) {
	found, err := m.medium.read(name)
	if !isOutage(err) {
		err = nil
	}
	return found, err
}

func (m *Mirror) diagnose(tx *store.Tx, f *file, found, certificate []byte) Fault {
	if _, current := tx.Log.Entry(f.Seq); !current {
		f.superseded = true
		return ""
	}
	if m.caution.applies {
		_, genuine := m.intake.Recognise(tx, f.Name, found)
		_, err := fnsl.Parse(found)
		f.unproven = !genuine && err == nil
	}
	switch {
	case m.intake.Outranks(tx, f.Name, found, certificate):
		return Ahead
	case f.want != nil:
		return Altered
	case f.heldBack:
		if v, genuine := m.intake.Recognise(tx, f.Name, found); !genuine {
			return Altered
		} else if !v.Withdrawn {
			return ""
		}
	case f.Form == change.Statement || f.notOurs:
		if r, err := fnsl.Parse(found); err != nil || !f.Hides(change.Serial(r.UID)) {
			return ""
		}
		// The statement may be about another key's record.
		if v, genuine := m.intake.Recognise(tx, f.Name, found); genuine && !v.Withdrawn {
			return ""
		}
	}
	return Withdrawn
}
