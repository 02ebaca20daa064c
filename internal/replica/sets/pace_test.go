package sets

import (
	"crypto/ed25519"
	"fmt"
	"log/slog"
	"testing"
	"time"
)

func TestManyIdleSetsTakeAsManyTurnsAsAFew(t *testing.T) {
	const seconds = 600
	var rules Rules
	for i := range 300 {
		rules = append(rules, Rule{Pattern: fmt.Sprint("site", i), Keys: []ed25519.PublicKey{public}})
	}
	now := time.Unix(1_800_000_000, 0)
	registry, err := Open(t.TempDir(), rules, slog.New(slog.DiscardHandler), func() time.Time { return now })
	if err != nil {
		t.Fatal(err)
	}
	turns := 0
	for range seconds {
		now = now.Add(time.Second)
		for _, set := range registry.All() {
			if set.isMaintenanceDue() {
				turns++
				set.scheduleMaintenance(set.idlePause(time.Second))
			}
		}
	}
	if turns < seconds || turns > 2*setsAtFullPace*seconds {
		t.Errorf("they took %d turns in %d seconds", turns, seconds)
	}

	changed := registry.Find("site1")
	changed.state.update(func() {})
	if !changed.isMaintenanceDue() || len(changed.wake) == 0 || len(registry.Find("site2").wake) > 0 {
		t.Error("a change does not wake its own set, and that alone")
	}
}
