package mirror

import (
	"bytes"
	"errors"
	"io/fs"
	"sync"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/findings"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// compare sets the fault of each file. Reading before writing lets a node adopt
// an existing mirror without rewriting it, and keeps a store that was wiped from
// putting older records over newer ones.
func (w *writer) compare(files []*file, order fileOrder) error {
	inStore := filter(files, func(f *file) bool { return f.Seq != 0 })
	toRead, err := w.backend.compareByListing(inStore, order)
	if err != nil {
		return err
	}
	if w.safeMode.active {
		toRead = append(toRead, w.recheckMissing(inStore)...)
	}
	readCertificate := w.certificateReader()
	err = w.tuning.forEach(len(toRead), func(i int) error {
		return w.compareContent(toRead[i], readCertificate)
	})
	for _, f := range inStore {
		if w.safeMode.forbids(f) {
			f.fault = findings.Doubtful
		}
	}
	return err
}

// recheckMissing returns the files that safe mode would write only because a
// listing lacks them, and clears their fault. The listing may lag, and hide a
// later record than the store has.
func (w *writer) recheckMissing(files []*file) []*file {
	unlisted := filter(files, func(f *file) bool { return f.fault == findings.Missing && !w.safeMode.forbids(f) })
	for _, f := range unlisted {
		f.fault = ""
	}
	return unlisted
}

// compareLatest compares one name with what the store holds now.
func (w *writer) compareLatest(name change.Name) (*file, error) {
	for {
		f, err := store.Read(w.store, func(tx *store.Tx) *file { return w.latest(tx, name) })
		if err != nil {
			return nil, err
		}
		err = w.compare([]*file{f}, logOrder)
		if err != nil || !f.superseded {
			return f, err
		}
	}
}

// compareContent reads one file from the backend and sets its fault.
func (w *writer) compareContent(f *file, readCertificate func(fnsl.Network) ([]byte, error)) error {
	content, err := w.backend.read(f.Name)
	switch {
	case err == nil && f.want != nil && bytes.Equal(content, f.want):
		return nil
	case errors.Is(err, fs.ErrNotExist):
		f.markAbsent()
		return nil
	case isOutage(err):
		return err
	case isUnreadable(err) && w.mayRepairUnread(f):
		return w.store.View(func(tx *store.Tx) error {
			assumeFaulty(tx, f)
			return nil
		})
	case err != nil && !errors.Is(err, errNotServed):
		f.err = err
		return nil
	}
	certificate, err := readCertificate(record.NetworkOf(f.Name))
	if err != nil {
		return err
	}
	f.fault, err = store.Read(w.store, func(tx *store.Tx) findings.Fault {
		return w.diagnose(tx, f, content, certificate)
	})
	return err
}

// mayRepairUnread reports whether f may be written or removed without a look at
// what is there. It may not if that could be later than the store's version, or
// another program's file.
func (w *writer) mayRepairUnread(f *file) bool {
	if w.safeMode.active || f.filteredOut {
		return false
	}
	return f.want != nil || f.Withdrawn
}

// assumeFaulty sets the fault of a file that cannot be read.
func assumeFaulty(tx *store.Tx, f *file) {
	_, current := tx.Log.Entry(f.Seq)
	switch {
	case !current:
		f.superseded = true
	case f.want != nil:
		f.fault = findings.Altered
	default:
		f.fault = findings.Withdrawn
	}
}

// certificateReader returns a function that reads a network's certificate from
// the backend, once for each network. It is safe for concurrent use.
func (w *writer) certificateReader() func(fnsl.Network) ([]byte, error) {
	var readers sync.Map
	return func(network fnsl.Network) ([]byte, error) {
		readOnce := sync.OnceValues(func() ([]byte, error) {
			return w.readRelated(record.CertificateOf(network))
		})
		first, _ := readers.LoadOrStore(network, readOnce)
		return first.(func() ([]byte, error))()
	}
}

// readRelated reads a file that is only needed to judge another one. It fails
// only in an outage: a file that we cannot read is not served to readers either.
func (w *writer) readRelated(name change.Name) ([]byte, error) {
	content, err := w.backend.read(name)
	if isOutage(err) {
		return content, err
	}
	return content, nil
}

// diagnose returns the fault of a file that exists with other content than the
// store asks for. certificate is the backend's certificate for its network.
func (w *writer) diagnose(tx *store.Tx, f *file, content, certificate []byte) findings.Fault {
	if _, current := tx.Log.Entry(f.Seq); !current {
		f.superseded = true
		return ""
	}
	if w.safeMode.active {
		_, genuine := w.intake.Recognise(tx, f.Name, content)
		_, err := fnsl.Parse(content)
		f.unverified = !genuine && err == nil
	}
	switch {
	case w.intake.Outranks(tx, f.Name, content, certificate):
		return findings.Newer
	case f.want != nil:
		return findings.Altered
	case f.heldBack:
		v, genuine := w.intake.Recognise(tx, f.Name, content)
		if !genuine {
			return findings.Altered
		}
		if !v.Withdrawn {
			return ""
		}
	case f.Form == change.Statement || f.filteredOut:
		parsed, err := fnsl.Parse(content)
		if err != nil || !f.Hides(change.Serial(parsed.UID)) {
			return ""
		}
		// The statement may be about a record that another key signed.
		v, genuine := w.intake.Recognise(tx, f.Name, content)
		if genuine && !v.Withdrawn {
			return ""
		}
	}
	return findings.Withdrawn
}
