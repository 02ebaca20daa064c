package mirror

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"syscall"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/sys/s3"
)

// A name that cannot be written or removed is set apart in a pool, with its
// error, so that the cursor can go on. The pool is tried again and again.

// ErrBlocked marks the error of a mirror that has done all but some names.
var ErrBlocked = errors.New("cannot write or remove")

var errNeedsAnother = errors.New("it waits for a certificate or update that cannot be written")

func (m *Mirror) obstacles(tx *store.Tx) *store.Table { return tx.Table(m.key() + "\x00obstacles") }

// An obstacle's first byte says how far its cause reaches.
const (
	ofOneName byte = iota
	ofTheMedium
)

func reachOf(err error) byte {
	if refusal, _ := errors.AsType[s3.Refusal](err); refusal.Conflict {
		return ofOneName
	}
	for _, cause := range []error{errNeedsAnother, syscall.EISDIR, syscall.ENOTEMPTY, syscall.EEXIST, syscall.EBUSY, syscall.EPERM} {
		if errors.Is(err, cause) {
			return ofOneName
		}
	}
	return ofTheMedium
}

// noteObstacles brings the pool up to date with how the files have fared.
func (m *Mirror) noteObstacles(files []*file) error {
	if !m.obstructed && !slices.ContainsFunc(files, func(f *file) bool { return f.err != nil }) {
		return nil
	}
	obstructed := false
	err := m.store.Update(func(tx *store.Tx) error {
		pool := m.obstacles(tx)
		for _, f := range files {
			if f.err == nil {
				pool.Delete([]byte(f.Name))
			} else if value := append([]byte{reachOf(f.err)}, causeOf(f.err)...); !bytes.Equal(value, pool.Get([]byte(f.Name))) {
				pool.Put([]byte(f.Name), value)
			}
		}
		obstructed = pool.Len() > 0
		return nil
	})
	m.obstructed = obstructed || err != nil
	return err
}

// causeOf leaves out the paths, which differ from one attempt to the next.
func causeOf(err error) string {
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return errno.Error()
	}
	return err.Error()
}

// retryObstacles tries some of the pool again, going on from where it stopped.
// It reports whether any has given way.
func (m *Mirror) retryObstacles() (progress bool, err error) {
	if !m.obstructed || m.now().Sub(m.retried).Abs() < m.retryPause {
		return false, nil
	}
	var files []*file
	err = m.store.View(func(tx *store.Tx) error {
		pool, size := m.obstacles(tx), 0
		if pool.Len() <= m.pace.retryCount {
			m.retryAfter = nil
		}
		after := m.retryAfter
		m.retryAfter = nil
		for name := range pool.After(after) {
			f := m.latest(tx, change.Name(name))
			if files, size = append(files, f), size+len(f.want); len(files) == m.pace.retryCount || size > batchBytes {
				m.retryAfter = bytes.Clone(name)
				break
			}
		}
		return nil
	})
	if err == nil {
		err = m.bringAbout(files)
	}
	if progress = slices.ContainsFunc(files, func(f *file) bool { return f.err == nil }); !progress || err != nil {
		m.retried, m.retryPause = m.now(), min(2*m.retryPause+time.Second, m.pace.maxRetry)
	} else {
		m.retryPause = 0
	}
	return progress, err
}

// obstruction describes the pool: the first few names with their causes, and
// the cause that is not about one name, if there is such.
func (m *Mirror) obstruction(tx *store.Tx) (count int, few []string, stall string) {
	const maxNamed = 20
	pool := m.obstacles(tx)
	for name, value := range pool.All() {
		if few = append(few, fmt.Sprintf("%s: %s", name, value[1:])); value[0] == ofTheMedium && stall == "" {
			stall = string(value[1:])
		}
		if len(few) == maxNamed {
			break
		}
	}
	return pool.Len(), few, stall
}
