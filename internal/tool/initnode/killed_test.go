//go:build unix

package initnode_test

import (
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/format/publisher"
	"github.com/fnsrelay/fnsrelay/internal/node/config"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
	"github.com/fnsrelay/fnsrelay/internal/tool/initnode"
)

// initUntil stops Init dead before a step, and reports whether it got that far.
func initUntil(t *testing.T, o initnode.Options, fatalStep int) (killed bool) {
	steps := 0
	restore := durable.Intercept(func(op durable.Op, _ string, run func() error) error {
		// A name appears only by a rename, which a sync of its directory follows.
		if op != durable.OpRename && op != durable.OpSyncDir {
			return run()
		}
		steps++
		if steps == fatalStep {
			runtime.Goexit()
		}
		return run()
	})
	defer restore()
	var running sync.WaitGroup
	running.Go(func() {
		if _, err := initnode.Init(o); err != nil {
			t.Error(err)
		}
	})
	running.Wait()
	return steps == fatalStep
}

func TestASetupThatIsKilledAtAnyStepCanBeRunAgain(t *testing.T) {
	_, public, err := publisher.GenerateKey()
	must(t, err)
	key := filepath.Join(t.TempDir(), "shop.pub.pem")
	must(t, os.WriteFile(key, public, 0o644))
	for step, killed := 1, true; killed; step++ {
		dir, o := serviceOptions(t)
		site := filepath.Join(dir, "www", "shop")
		page := filepath.Join(site, "index.html")
		must(t, os.MkdirAll(site, 0o755))
		must(t, os.WriteFile(page, nil, 0o644))
		o = initnode.Options{ConfigPath: o.ConfigPath, Service: o.Service, Sets: []string{"shop=" + site}, SetKeys: []string{key}}

		killed = initUntil(t, o, step)
		if _, err := os.Stat(page); err != nil {
			t.Fatalf("step %d took the site down: %v", step, err)
		}
		if _, err := config.Load(o.ConfigPath); err == nil {
			continue // It had finished.
		}
		created, err := initnode.Init(o)
		if err != nil {
			t.Fatalf("after step %d: %v", step, err)
		}
		namesAdopt := func(note string) bool { return strings.Contains(note, "adopt") }
		if _, err := os.Stat(page); err != nil || !slices.ContainsFunc(created.Notes, namesAdopt) {
			t.Errorf("after step %d: %v, with the notes %q", step, err, created.Notes)
		}
	}
}
