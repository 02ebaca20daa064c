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
	"github.com/fnsrelay/fnsrelay/internal/sys/backoff"
	"github.com/fnsrelay/fnsrelay/internal/sys/s3"
)

// ErrBlocked marks the error of a mirror that has written all but some names.
var ErrBlocked = errors.New("cannot write or remove")

var errPrerequisiteFailed = errors.New("it waits for a certificate or update that cannot be written")

// failedWrites keeps the names that could not be written or removed, and retries
// them until they succeed. That lets the cursor move past them.
//
// They are stored in a table, keyed by name. Each value is a failureScope byte
// followed by the text of the error. Only contains and summarize may be called
// without the Mirror's lock.
type failedWrites struct {
	store     *store.Store
	tableName string
	tuning    tuning

	mayExist    bool // false only if the table is known to be empty
	lastRetry   time.Time
	failures    int    // retries in a row that made no progress
	resumeAfter []byte // the name after which the next retry starts
}

// failureScope says how much of the mirror the cause of a failed write affects.
type failureScope byte

const (
	scopeName    failureScope = iota // such as a directory in the file's place
	scopeBackend                     // such as a full disk
)

// nameErrors are the causes that affect a single name.
var nameErrors = []error{
	errPrerequisiteFailed,
	syscall.EISDIR,
	syscall.ENOTEMPTY,
	syscall.EEXIST,
	syscall.EBUSY,
	syscall.EPERM,
}

func scopeOf(err error) failureScope {
	if refusal, ok := errors.AsType[s3.Refusal](err); ok && !refusal.Full {
		return scopeName
	}
	for _, cause := range nameErrors {
		if errors.Is(err, cause) {
			return scopeName
		}
	}
	return scopeBackend
}

// encodeFailure returns the table's value for err. It leaves out the paths of a
// system call's error, which differ from one attempt to the next.
func encodeFailure(err error) []byte {
	cause := err.Error()
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		cause = errno.Error()
	}
	return append([]byte{byte(scopeOf(err))}, cause...)
}

func decodeFailure(value []byte) (scope failureScope, cause string) {
	return failureScope(value[0]), string(value[1:])
}

func (fw *failedWrites) table(tx *store.Tx) *store.Table { return tx.Table(fw.tableName) }

func (fw *failedWrites) init(tx *store.Tx) { fw.mayExist = fw.table(tx).Len() > 0 }

func (fw *failedWrites) contains(tx *store.Tx, name change.Name) bool {
	return fw.table(tx).Get([]byte(name)) != nil
}

// update adds the files that failed to the table, and removes the others.
func (fw *failedWrites) update(files []*file) error {
	if !fw.mayExist && !slices.ContainsFunc(files, (*file).hasFailed) {
		return nil
	}
	remaining := 0
	err := fw.store.Update(func(tx *store.Tx) error {
		table := fw.table(tx)
		for _, f := range files {
			key := []byte(f.Name)
			if !f.hasFailed() {
				table.Delete(key)
				continue
			}
			value := encodeFailure(f.err)
			if !bytes.Equal(value, table.Get(key)) {
				table.Put(key, value)
			}
		}
		remaining = table.Len()
		return nil
	})
	fw.mayExist = remaining > 0 || err != nil
	return err
}

// retry writes some of the failed names again, if the back-off allows it. It
// reports whether any of them succeeded.
func (fw *failedWrites) retry(w *writer, now func() time.Time) (progress bool, err error) {
	if !fw.mayExist || now().Sub(fw.lastRetry).Abs() < fw.delay() {
		return false, nil
	}
	files, err := store.Read(fw.store, func(tx *store.Tx) []*file { return fw.nextFiles(tx, w) })
	if err == nil {
		err = w.write(files)
	}
	progress = slices.ContainsFunc(files, func(f *file) bool { return !f.hasFailed() })
	if progress && err == nil {
		fw.failures = 0
	} else {
		fw.failures++
		fw.lastRetry = now()
	}
	return progress, err
}

// delay returns the wait before the next retry: 0, 1, 3, 7 seconds and so on, up
// to the backend's limit.
func (fw *failedWrites) delay() time.Duration {
	if fw.failures == 0 {
		return 0
	}
	policy := backoff.Policy{Min: 2 * time.Second, Max: fw.tuning.maxRetryDelay + time.Second}
	return policy.Delay(fw.failures) - time.Second
}

// skipDelay lets the next retry run at once.
func (fw *failedWrites) skipDelay() { fw.lastRetry = time.Time{} }

// nextFiles returns the files for one retry. If the table is too large for one,
// each call continues where the last one stopped.
func (fw *failedWrites) nextFiles(tx *store.Tx, w *writer) []*file {
	table := fw.table(tx)
	var after []byte
	if table.Len() > fw.tuning.retryFiles {
		after = fw.resumeAfter
	}
	fw.resumeAfter = nil
	var files []*file
	size := 0
	for name := range table.After(after) {
		f := w.latest(tx, change.Name(name))
		files = append(files, f)
		size += len(f.want)
		if len(files) == fw.tuning.retryFiles || size > maxBatchBytes {
			fw.resumeAfter = bytes.Clone(name)
			break
		}
	}
	return files
}

// failureSummary describes the failed writes for an operator.
type failureSummary struct {
	count        int
	examples     []string // the first few, as "name: cause"
	backendCause string   // the first of their causes that affects the whole backend
}

func (fw *failedWrites) summarize(tx *store.Tx) failureSummary {
	const maxExamples = 20
	table := fw.table(tx)
	summary := failureSummary{count: table.Len()}
	for name, value := range table.All() {
		scope, cause := decodeFailure(value)
		summary.examples = append(summary.examples, fmt.Sprintf("%s: %s", name, cause))
		if scope == scopeBackend && summary.backendCause == "" {
			summary.backendCause = cause
		}
		if len(summary.examples) == maxExamples {
			break
		}
	}
	return summary
}
