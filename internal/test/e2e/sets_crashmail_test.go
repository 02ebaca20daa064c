package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/test/settest"
	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
)

func TestASetCrossesCrashmail(t *testing.T) {
	testenv.Slow(t, "it waits for many runs of CrashMail")
	t.Parallel()
	s := newSite(t)
	primary, b := s.add("primary", "1:100/1"), s.add("b", "1:100/3")
	hub := newCrashmail(t, []*node{primary, b})
	prefs := filepath.Join(hub.dir, "prefs")
	check(t, os.WriteFile(prefs, fmt.Appendf(must(os.ReadFile(prefs)), "AREA \"SET.SHOP\" %s\nEXPORT %s %s\n", crashmailAddress, primary.Address, b.Address), 0o600))
	for n, peer := range map[*node]*node{primary: b, b: primary} {
		n.AddLink(crashmailAddress, `packet_password = "SECRET"`, `areas = ["SET.SHOP"]`, fmt.Sprintf("reconcile_with = %q", peer.Address))
	}
	elsewhere := s.add("elsewhere", b.Address)
	elsewhere.Tables = b.Tables
	carryShop(primary, b, elsewhere)

	first := settest.Awkward()
	primary.release(first)
	hub.carry(primary, b)
	b.wantShop(first)

	// The third release builds on the second, whose bundle goes astray.
	second := first.With("lost", settest.Noise(1, 100_000))
	third := second.With(".hidden", "later")
	primary.release(second)
	hub.carry(primary, elsewhere)
	primary.release(third)
	hub.carry(primary, b)
	b.wantShop(first)

	b.run("reconcile")
	for trips := 0; hub.carry(b, primary) && hub.carry(primary, b) && third.Compare(b.Path("shop")) != nil; trips++ {
		if trips == 4 {
			t.Fatal("the comparison does not end")
		}
	}
	b.wantShop(third)
	hub.wantNothingBad()
}
