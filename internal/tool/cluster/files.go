package cluster

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/sys/parallel"
)

// Put renames records into a directory, each under its proper name.
func Put(dir string, records ...[]byte) error {
	for _, raw := range records {
		record, err := fnsl.Parse(raw)
		if err != nil {
			return err
		}
		temp := filepath.Join(dir, "."+string(record.Name))
		if err := os.WriteFile(temp, raw, 0o644); err != nil {
			return err
		}
		if err := os.Rename(temp, filepath.Join(dir, string(record.Name))); err != nil {
			return err
		}
	}
	return nil
}

// Lookups signs count lookup records, on every core.
func (c *Cluster) Lookups(count, serial int) [][]byte {
	records := make([][]byte, count)
	parallel.Each(count, 1, func(i int) { records[i] = c.Network.Lookup(fmt.Sprintf("site%05d", i), serial) })
	return records
}

// Compare returns how many files two directories hold, or how they differ.
func Compare(want, got string) (files int, err error) {
	wanted, err := os.ReadDir(want)
	if err != nil {
		return 0, err
	}
	found, err := os.ReadDir(got)
	if err != nil {
		return 0, err
	}
	if len(found) != len(wanted) {
		return 0, fmt.Errorf("%s has %d files and %s has %d", want, len(wanted), got, len(found))
	}
	for _, entry := range wanted {
		a, err := os.ReadFile(filepath.Join(want, entry.Name()))
		if err != nil {
			return 0, err
		}
		b, err := os.ReadFile(filepath.Join(got, entry.Name()))
		if err != nil {
			return 0, err
		}
		if !bytes.Equal(a, b) {
			return 0, fmt.Errorf("%s differs between %s and %s", entry.Name(), want, got)
		}
	}
	return len(wanted), nil
}

// AwaitEqual waits until Compare finds no difference, or returns the last one
// when ctx ends.
func AwaitEqual(ctx context.Context, want, got string) (files int, err error) {
	for pause := time.Millisecond; ; pause = min(pause+pause/4, 200*time.Millisecond) {
		if files, err = Compare(want, got); err == nil {
			return files, nil
		}
		select {
		case <-ctx.Done():
			return 0, err
		case <-time.After(pause):
		}
	}
}
