package store

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"runtime"
	"runtime/debug"
	"strings"
	"syscall"
)

// ErrDamaged marks the errors of a store that cannot be trusted any more.
var ErrDamaged = errors.New("the store is damaged")

func damaged(path, cause string) error {
	return fmt.Errorf("%w (%s). Stop fnsrelay, move %s aside or put a backup in its place, and start again: "+
		"the node refills from its sources and links, and its mirror files stay", ErrDamaged, cause, path)
}

// Damage delivers the first sign of damage that any transaction meets.
func (s *Store) Damage() <-chan error { return s.damage }

// corruption is what our decoders panic with. bbolt also panics on a bad page,
// so guard handles both.
type corruption string

// guard turns the panics that a damaged file causes into ErrDamaged.
func (s *Store) guard(run func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		cause := recover()
		if cause == nil {
			return
		}
		_, ours := cause.(corruption)
		_, badAddress := cause.(interface{ Addr() uintptr })
		if !ours && !badAddress && !panickedInBolt() {
			panic(cause)
		}
		err = damaged(s.path, fmt.Sprint(cause))
		s.reported.Do(func() { s.damage <- err })
	}()
	return run()
}

// panickedInBolt tells a bad page from a bug in our code. It reports whether the
// innermost frame that belongs to bbolt or to fnsrelay is bbolt's.
func panickedInBolt() bool {
	callers := make([]uintptr, 32)
	count := runtime.Callers(3, callers)
	frames := runtime.CallersFrames(callers[:count])
	for {
		frame, more := frames.Next()
		if strings.HasPrefix(frame.Function, "go.etcd.io/bbolt") {
			return true
		}
		if !more || strings.Contains(frame.Function, "/fnsrelay/") {
			return false
		}
	}
}

func isErrno(err error) bool {
	_, ok := errors.AsType[syscall.Errno](err)
	return ok
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// seal appends a checksum. bbolt has none for data, and a flipped bit must not
// reach a mirror.
func seal(value []byte) []byte {
	return binary.BigEndian.AppendUint32(value, crc32.Checksum(value, castagnoli))
}

// unseal verifies and removes the checksum that seal appended.
func unseal(value []byte) []byte {
	end := len(value) - crc32.Size
	if end < 0 || binary.BigEndian.Uint32(value[end:]) != crc32.Checksum(value[:end], castagnoli) {
		panic(corruption("a value fails its checksum"))
	}
	return value[:end:end]
}
