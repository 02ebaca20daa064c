package config

import (
	"crypto/ed25519"
	"errors"
	"io/fs"
	"maps"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/pkt"
	"github.com/fnsrelay/fnsrelay/route"
)

const (
	shortPassword   = 12
	examplePassword = "change-me" // starts every password in the docs
	shortInterval   = 10 * time.Second
)

// Warnings returns what is legal but unwise, each with its line and a hint.
func (c *Config) Warnings() []string { return lines(c.Remarks()) }

// Remarks returns the warnings as structured values.
func (c *Config) Remarks() []Remark {
	r := linter{Config: c}
	r.listeners()
	r.networks()
	r.publisherKeys()
	r.sets()
	for i := range c.writtenLinks {
		r.login(linkEntry(i), &c.Links[i])
		r.traffic(linkEntry(i), &c.Links[i])
	}
	r.sharedInbound()
	r.permissions()
	r.layout()
	r.buckets()
	r.unpackers()
	if c.Path == ServiceConfig {
		r.sandbox()
	}
	sortByLine(r.remarks)
	return r.remarks
}

// A linter collects the warnings for a config that has loaded.
type linter struct {
	*Config
	remarks []Remark
}

func (r *linter) warn(p keyPath, format string, args ...any) {
	r.remarks = append(r.remarks, r.locator.remark(p, format, args...))
}

func (r *linter) listeners() {
	host, _, _ := net.SplitHostPort(r.AdminListen)
	if r.AdminListen != "" && !isLoopback(r.AdminListen) && !net.ParseIP(host).IsPrivate() {
		r.warn("admin.listen", "the status page and metrics have no login, and %s may be public; "+
			"listen on 127.0.0.1 or a private address", r.AdminListen)
	}
}

func (r *linter) buckets() {
	for i, mirror := range r.Mirrors {
		if mirror.Bucket == nil || mirror.Bucket.Endpoint == nil {
			continue
		}
		if u := mirror.Bucket.Endpoint; u.Scheme == "http" && !isLoopback(net.JoinHostPort(u.Hostname(), "80")) {
			r.warn(mirrorEntry(i).key("endpoint"), "requests to %s are not encrypted, "+
				"and whoever answers is believed; use https", u.Host)
		}
	}
}

func (r *linter) networks() {
	const noWithdrawals = "withdrawals cannot be honoured here, so withdrawn records stay served; "
	if len(r.Networks) == 0 && !r.HasOnlySets() {
		r.warn(top, noWithdrawals+"add a [[network]] with publisher_keys")
	}
	for i, network := range r.Networks {
		if len(network.PublisherKeys) == 0 {
			r.warn(networkEntry(i), noWithdrawals+"list the publisher's public key in publisher_keys")
		}
	}
}

func (r *linter) sets() {
	for i, set := range r.Sets {
		if set.Mirror != "" {
			r.setMirror(setEntry(i).key("mirror"), set)
		}
		if set.IsPattern() {
			continue
		}
		area := change.SetArea(release.Name(set.Pattern))
		for j := range r.writtenLinks {
			link := &r.Links[j]
			mayNeverAnswer := len(link.Peers) == 0 || r.IsCarriedByHand(link)
			if mayNeverAnswer && link.Sends(area) && !link.Names(area) {
				r.warn(linkEntry(j), `set %s goes to %s only once that has written back that it takes it; `+
					`to send it unasked, set areas = ["*", %q]`,
					set.Pattern, link.Address, area)
			}
		}
	}
}

func (r *linter) setMirror(p keyPath, set Set) {
	if isBelow(set.Mirror, r.StateDir) {
		r.warn(p, "the mirror is inside the state directory, "+
			"which a web server should not enter and a wipe removes; move it out")
	}
	written := set.Mirror
	if !set.InPlace && !set.IsPattern() {
		written = filepath.Dir(set.Mirror) // which holds the link
	}
	if r.Path == ServiceConfig && !ServiceMayWrite(ServiceDropInDir, written) {
		r.warn(p, `the systemd unit, as shipped, may write only in %s and %s; `+
			`move the mirror, or add ReadWritePaths=%s with "systemctl edit fnsrelay"`,
			ServiceStateDir, ServiceDataDir, written)
	}
}

func (r *linter) publisherKeys() {
	for i, source := range r.Sources {
		if source.PublisherKey == nil {
			continue
		}
		isOurs := func(key ed25519.PublicKey) bool { return key.Equal(source.PublisherKey.Public()) }
		listsOurs := func(n Network) bool { return slices.ContainsFunc(n.PublisherKeys, isOurs) }
		if !slices.ContainsFunc(r.Networks, listsOurs) {
			r.warn(sourceEntry(i).key("publisher_key"), "no network lists this key, "+
				"so its withdrawals are refused; add its public half to publisher_keys on every node")
		}
	}
}

func (r *linter) login(p keyPath, link *Link) {
	pinned := !link.Pin.IsZero()
	if link.Password != "" && len(link.Password) < shortPassword && !pinned {
		r.warn(p.key("password"), "a short password can be worked out from one overheard login; "+
			"use %d characters or more", shortPassword)
	}
	if strings.HasPrefix(link.Password, examplePassword) {
		r.warn(p.key("password"), `this one is from an example; make another, such as with "openssl rand -hex 16"`)
	}
	if link.Host != "" && !isLoopback(link.Host) && !pinned {
		r.warn(p.key("host"), "without a pin, mail to %s is not encrypted and whoever answers is believed; "+
			"if it runs fnsrelay, set pin on both sides", link.Host)
	}
	calls := link.Host != "" && !link.Hold
	answers := r.BinkpListen != "" || r.locator.has("spool.inbound")
	canLogIn := link.Password != "" || pinned
	if canLogIn && !calls && !answers {
		r.warn(p, "this node neither calls %s nor listens for it; "+
			"give the link a host and no hold, or set [binkp] listen", link.Address)
	}
	earlier := r.earlierLink(link, func(other *Link) bool { return other.Password == link.Password })
	if link.Password != "" && !pinned && !earlier.IsZero() {
		r.warn(p.key("password"), "%s has the same password, so it can log in as %s; give each link its own",
			earlier, link.Address)
	}
}

func (r *linter) traffic(p keyPath, link *Link) {
	carries := func(areas route.Areas) bool {
		return slices.ContainsFunc(r.Networks, func(n Network) bool { return matchesNetwork(areas, n.Name) })
	}
	namesSets := len(link.SendSets) > 0 || len(link.AcceptSets) > 0
	carriesRecords := carries(link.SendAreas) || carries(link.AcceptAreas)
	if len(r.Networks) > 0 && !namesSets && !carriesRecords {
		r.warn(p, "its areas match no network of this node, so only netmail crosses it; "+
			"check them against the [[network]] names")
	}
	if len(link.Peers) > 0 && link.ReconcileEvery < shortInterval {
		r.warn(p.key("reconcile_every"), "changes do not wait for this timer, "+
			"and so short a one only adds traffic; use %v or more", shortInterval)
	}
}

func (r *linter) sharedInbound() {
	if !r.Spool.SharedInbound {
		return
	}
	for i := range r.writtenLinks {
		link := &r.Links[i]
		earlier := r.earlierLink(link, func(other *Link) bool {
			return strings.EqualFold(other.PacketPassword, link.PacketPassword)
		})
		if link.PacketPassword == "" {
			r.warn(linkEntry(i), "the inbound is shared, so packets from %s are refused there; "+
				"set a packet_password on both sides", link.Address)
		} else if !earlier.IsZero() {
			r.warn(linkEntry(i).key("packet_password"), "%s has the same one, so in the shared inbound either can "+
				"pass for the other; give each link its own", earlier)
		}
	}
}

// earlierLink returns the address of the first link above this one that matches.
func (r *linter) earlierLink(link *Link, matches func(*Link) bool) pkt.Address {
	for i := 0; &r.Links[i] != link; i++ {
		if matches(&r.Links[i]) {
			return r.Links[i].Address
		}
	}
	return pkt.Address{}
}

func (r *linter) permissions() {
	hasPassword := func(link Link) bool { return link.Password+link.PacketPassword+link.AreaFixPassword != "" }
	if slices.ContainsFunc(r.Links, hasPassword) && isOpenToAll(r.Path) {
		r.warn(top, "the file holds passwords and is open to every user; run chmod o-rw %s", r.Path)
	}
	for _, file := range r.keyFiles {
		if file.private && isOpenToAll(file.path) {
			r.warn(file.keyPath, "the private key is open to every user; run chmod o-rw %s", file.path)
		}
	}
}

func isOpenToAll(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode()&0o006 != 0
}

func (r *linter) layout() {
	for i, source := range r.Sources {
		if _, err := os.Stat(source.Path); errors.Is(err, fs.ErrNotExist) {
			r.warn(sourceEntry(i).key("path"), "%s does not exist, so nothing is published from it; "+
				"create it or mount it", source.Path)
		}
	}
	for i, mirror := range r.Mirrors {
		p := mirrorEntry(i).key("path")
		switch {
		case mirror.Bucket != nil:
		case within(mirror.Path, r.StateDir):
			r.warn(p, "the mirror is inside the state directory, "+
				"which a web server should not enter and a wipe removes; move it out")
		case within(r.StateDir, mirror.Path) || within(r.Path, mirror.Path):
			r.warn(p, "a web server on this mirror would also serve the node's config or keys; "+
				"give the mirror a directory of its own")
		}
	}
}

func (r *linter) unpackers() {
	for _, format := range slices.Sorted(maps.Keys(r.Spool.Unpackers)) {
		program := r.Spool.Unpackers[format][0]
		if _, err := exec.LookPath(program); err != nil {
			r.warn(keyPath("spool.unpackers").key(unpackerKey(format)), "there is no program %q, "+
				"so %s bundles cannot be opened; install it, or write its full path", program, format)
		}
	}
}

// sandbox warns of paths that the shipped unit keeps the daemon from using.
func (r *linter) sandbox() {
	const hidden = "the systemd unit hides %s from the daemon; move it to %s"
	for _, dir := range r.directories() {
		switch {
		case dir.keyPath != "state_dir" && within(dir.path, r.StateDir):
			// Any warning about the state directory covers this one.
		case withinAny(dir.path, serviceHidden):
			r.warn(dir.keyPath, hidden, dir.path, ServiceDataDir)
		case dir.written && !ServiceMayWrite(ServiceDropInDir, dir.path):
			r.warn(dir.keyPath, `the systemd unit, as shipped, may write only in %s and %s; `+
				`move the directory, or add ReadWritePaths=%s with "systemctl edit fnsrelay"`,
				ServiceStateDir, ServiceDataDir, dir.path)
		}
	}
	for _, file := range r.keyFiles {
		if withinAny(file.path, serviceHidden) {
			r.warn(file.keyPath, hidden, file.path, filepath.Dir(ServiceConfig))
		}
	}
}

func withinAny(path string, dirs []string) bool {
	return slices.ContainsFunc(dirs, func(dir string) bool { return within(path, dir) })
}
