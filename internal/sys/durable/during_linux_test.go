package durable

import (
	"errors"
	"slices"
	"testing"
)

func TestSyncDuringEndsWithASyncUnlessTheWriteFails(t *testing.T) {
	var steps []Op
	defer Intercept(func(op Op, _ string, _ func() error) error {
		steps = append(steps, op)
		return nil
	})()
	errWrite := errors.New("cannot write")
	if err := SyncDuring(t.TempDir(), func() error { return errWrite }); !errors.Is(err, errWrite) || len(steps) > 0 {
		t.Errorf("a failed write gave %v, after %v", err, steps)
	}
	err := SyncDuring(t.TempDir(), func() error { return Step(OpWrite, "file", nil) })
	if err != nil || !slices.Equal(steps, []Op{OpWrite, OpSyncAll}) {
		t.Errorf("a write gave %v, after %v", err, steps)
	}
}
