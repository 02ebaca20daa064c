package demo

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

const (
	set       = "site"
	setMirror = "site"
)

func (d *demo) addSet() {
	d.primary.AddSet(set, "", `mirrors = ["1:100/3"]`)
	d.hub.AddSet(set, "", "")
	d.b.AddSet(set, setMirror, "")
}

func (d *demo) siteDir() string { return d.primary.Path("public") }

func (d *demo) release(context.Context) error {
	d.step(`Releasing a directory as the set "site", and then a change to two of its files`)
	for _, edition := range []string{"Spring", "Summer"} {
		if err := d.writeSite(edition); err != nil {
			return err
		}
		if err := d.sign("release", set, d.siteDir()); err != nil {
			return err
		}
	}
	d.step("Rolling the set back")
	return d.sign("rollback", set)
}

func (d *demo) writeSite(edition string) error {
	if err := os.MkdirAll(d.siteDir(), 0o755); err != nil {
		return err
	}
	files := map[string]string{
		"index.html": edition + " prices",
		"prices.csv": edition + ",42",
		"logo.svg":   "<svg/>",
	}
	for name, content := range files {
		if err := os.WriteFile(filepath.Join(d.siteDir(), name), []byte(content+"\n"), 0o644); err != nil {
			return err
		}
	}
	return nil
}

// sign runs a command that makes a release, and says what b shows after it.
func (d *demo) sign(args ...string) error {
	output, err := d.primary.Signing(append(args, "--wait", "--timeout=1m")...).CombinedOutput()
	if err != nil {
		return fmt.Errorf("%s: %w\n%s", args[0], err, output)
	}
	for line := range strings.Lines(string(output)) {
		if strings.HasPrefix(line, "release") {
			d.say("%s", strings.TrimSpace(line))
		}
	}
	page, err := os.ReadFile(d.b.Path(setMirror, "index.html"))
	if err == nil {
		d.say("b has switched its link to the whole release; index.html says %q", strings.TrimSpace(string(page)))
	}
	return err
}
