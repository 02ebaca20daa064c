package spool

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"
)

func TestAnotherProgramsFlag(t *testing.T) {
	child := exec.Command(os.Args[0], "-test.run=^$")
	check(t, child.Run())
	for name, c := range map[string]struct {
		text     string
		age      time.Duration
		honoured bool
	}{
		"live process":   {fmt.Sprintln(os.Getpid()), 0, true},
		"empty":          {"", time.Hour, true},
		"not a PID":      {"-1\n", 0, true},
		"dead process":   {fmt.Sprintf("%d\r\n", child.Process.Pid), 0, false},
		"very old":       {fmt.Sprintln(os.Getpid()), maxBusyAge + time.Minute, false},
		"ours, unlocked": {tokenText, 0, false},
	} {
		t.Run(name, func(t *testing.T) {
			o := newOutbound(t)
			check(t, o.Add(hub, Normal, named("a")...))
			flag, then := filepath.Join(o.dir, "000a0003.bsy"), time.Now().Add(-c.age)
			write(t, flag, c.text)
			check(t, os.Chtimes(flag, then, then))
			item := expectPending(t, o, "a")[0]
			f, err := o.Open(hub, item)
			if err == nil {
				check(t, f.Close())
			}
			for i, err := range []error{err, o.Sweep(hub), o.Add(hub, Normal, named("b")...), o.Done(hub, item)} {
				if c.honoured && !errors.Is(err, ErrBusy) || !c.honoured && err != nil {
					t.Errorf("call %d returned %v", i, err)
				}
			}
			if exists(flag) != c.honoured {
				t.Errorf("the flag is there: %t", exists(flag))
			}
		})
	}
}

func TestOurFlagHoldsOffOthersOnlyWhileItsOwnerLives(t *testing.T) {
	o := newOutbound(t)
	s := o.stem(hub)
	lower, err := s.raiseFlag()
	check(t, err)
	if _, err := os.OpenFile(s.busy(), os.O_CREATE|os.O_EXCL, 0o600); err == nil {
		t.Error("another mailer could raise the flag too")
	}
	if err := o.Add(hub, Normal, named("a")...); !errors.Is(err, ErrBusy) {
		t.Errorf("a second owner got %v", err)
	}
	lower()
	// What kill -9 leaves: the link, without the flock.
	check(t, os.Link(filepath.Join(s.folder(), tokenName), s.busy()))
	check(t, o.Sweep(hub))
	expect(t, "files", tree(t, o.dir))
}
