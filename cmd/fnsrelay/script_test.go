package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/fnsrelay/fnsrelay/internal/tool/loopback"
)

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"fnsrelay": main})
}

// TestScripts runs testdata/script against the real main. A script finds the
// project in $PROJECT, the sample records in $RECORDS and free loopback
// addresses in $ADDR1 to $ADDR4.
func TestScripts(t *testing.T) {
	project, err := filepath.Abs("../..")
	if err != nil {
		t.Fatal(err)
	}
	testscript.Run(t, testscript.Params{
		Dir:                 "testdata/script",
		RequireExplicitExec: true,
		Setup: func(env *testscript.Env) error {
			env.Setenv("PROJECT", project)
			env.Setenv("RECORDS", filepath.Join(project, "internal/format/fnsl/testdata"))
			for i := 1; i <= 4; i++ {
				address, err := loopback.FreeAddress()
				if err != nil {
					return err
				}
				env.Setenv("ADDR"+strconv.Itoa(i), address)
			}
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"exits":      exits,
			"sites":      sites,
			"await":      await,
			"eventually": eventually,
		},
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

// await waits for a file to exist: await state/control.sock
func await(ts *testscript.TestScript, _ bool, args []string) {
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(20 * time.Millisecond) {
		if _, err := os.Stat(ts.MkAbs(args[0])); err == nil {
			return
		}
	}
	ts.Fatalf("%s has not appeared", args[0])
}

// eventually runs a program until its output matches: eventually 'in step' fnsrelay nodes
func eventually(ts *testscript.TestScript, _ bool, args []string) {
	pattern := regexp.MustCompile(args[0])
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(100 * time.Millisecond) {
		_ = ts.Exec(args[1], args[2:]...) // Only the output counts.
		if pattern.MatchString(ts.ReadFile("stdout")) {
			return
		}
	}
	ts.Fatalf("the output never matched %s", args[0])
}

// sites writes a.toml and b.toml, for two nodes with no network between them,
// and their keys.
func sites(ts *testscript.TestScript, _ bool, _ []string) {
	ts.Check(ts.Exec("fnsrelay", "keygen", "publisher"))
	for name, nodes := range map[string][2]int{"a": {1, 2}, "b": {2, 1}} {
		ts.Check(os.WriteFile(ts.MkAbs(name+".toml"), fmt.Appendf(nil, `address = "1:100/%[2]d"
state_dir = "%[1]s/state"
root_keys = ["root.pub.pem"]
[[network]]
name = "demo"
publisher_keys = ["publisher.pub.pem"]
[[mirror]]
path = "%[1]s/www"
[[link]]
address = "1:100/%[3]d"
packet_password = "SESAME"
`, name, nodes[0], nodes[1]), 0o600))
	}
	ts.Check(os.WriteFile(ts.MkAbs("root.pub.pem"), []byte(ts.ReadFile(ts.Getenv("RECORDS")+"/root.pub.pem")), 0o644))
}
