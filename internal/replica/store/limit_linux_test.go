//go:build !race

package store

import (
	"testing"

	"golang.org/x/sys/unix"
)

func TestOpensUnderACapOnAddressSpace(t *testing.T) {
	var before unix.Rlimit
	if err := unix.Getrlimit(unix.RLIMIT_AS, &before); err != nil {
		t.Fatal(err)
	}
	if err := unix.Setrlimit(unix.RLIMIT_AS, &unix.Rlimit{Cur: min(4<<30, before.Cur), Max: before.Max}); err != nil {
		t.Fatal(err)
	}
	defer func() { _ = unix.Setrlimit(unix.RLIMIT_AS, &before) }()
	if s := storeWith(t); !s.IsBootstrapping() {
		t.Error("a new store is not filling")
	}
}
