package main

import (
	"errors"
	"os/exec"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/fnsrelay/fnsrelay/internal/loopback"
)

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"fnsrelay": main})
}

// TestScripts runs testdata/script against the real main. A script finds the
// sample records in $RECORDS and free loopback addresses in $ADDR1 to $ADDR4.
func TestScripts(t *testing.T) {
	records, err := filepath.Abs("../../internal/fnsl/testdata")
	if err != nil {
		t.Fatal(err)
	}
	testscript.Run(t, testscript.Params{
		Dir:                 "testdata/script",
		RequireExplicitExec: true,
		Setup: func(env *testscript.Env) error {
			env.Setenv("RECORDS", records)
			for i := 1; i <= 4; i++ {
				address, err := loopback.FreeAddress()
				if err != nil {
					return err
				}
				env.Setenv("ADDR"+strconv.Itoa(i), address)
			}
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){"exits": exits},
	})
}

// exits runs a program and checks its exit status: exits 2 fnsrelay bogus
func exits(ts *testscript.TestScript, _ bool, args []string) {
	status := 0
	if err := ts.Exec(args[1], args[2:]...); err != nil {
		exit, ok := errors.AsType[*exec.ExitError](err)
		if !ok {
			ts.Fatalf("%v", err)
		}
		status = exit.ExitCode()
	}
	if strconv.Itoa(status) != args[0] {
		ts.Fatalf("exit status %d, want %s", status, args[0])
	}
}
