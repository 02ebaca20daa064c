package config

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/mail/binkp"
	"github.com/fnsrelay/fnsrelay/internal/node/invite"
	"github.com/fnsrelay/fnsrelay/pkt"
)

func TestInvitedNodesBecomeLinks(t *testing.T) {
	node := func(number uint16) pkt.Address { return pkt.Address{Zone: 1, Net: 100, Node: number} }
	pin := binkp.Fingerprint{1}
	c := &Config{
		StateDir:     t.TempDir(),
		writtenLinks: []Link{{Address: node(2), Hold: true}, {Address: node(3), Password: "its own"}},
	}
	registry := invite.Registry{Invitees: []*invite.Invitee{
		{Name: "tuned", Address: node(2), Pin: pin},
		{Name: "by hand", Address: node(3), Pin: pin},
		{Name: "plain", Address: node(4), Pin: pin},
		{Name: "not joined", Address: node(5)},
	}}
	if err := registry.Save(c.InvitedPath()); err != nil {
		t.Fatal(err)
	}
	got, err := c.WithInvited()
	if err != nil || len(got.Links) != 3 {
		t.Fatalf("got %+v, %v", got.Links, err)
	}
	if link := got.Link(node(2)); !link.Hold || link.Pin != pin || c.WrittenLink(node(2)).HasLogin() {
		t.Errorf("a table without a login gave %+v", link)
	}
	if link := got.Link(node(3)); !link.Pin.IsZero() {
		t.Errorf("a table with a login gave %+v", link)
	}
	if link := got.Link(node(4)); link.Name != "plain" || link.Pin != pin || link.IsNarrowed() {
		t.Errorf("no table gave %+v", link)
	}
}

func TestServiceMayWriteReadsDropIns(t *testing.T) {
	dir := t.TempDir()
	text := "[Service]\nReadWritePaths=/data/a \"-/data/100%% b\"\n#ReadWritePaths=/data/c\n"
	if err := os.WriteFile(filepath.Join(dir, "override.conf"), []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	for path, want := range map[string]bool{"/srv/fnsrelay/www": true, "/data/a/x": true, "/data/100% b": true, "/data/c": false} {
		if ServiceMayWrite(dir, path) != want {
			t.Errorf("%s: want %v", path, want)
		}
	}
}
