// Package config reads fnsrelay's TOML file into checked, typed values, with
// paths made absolute, keys loaded and defaults filled in.
//
// Reading reports every fault in the file at once, each with its line. A config
// that loads can also be checked for settings that are legal but unwise.
package config

import (
	"crypto/ed25519"
	"log/slog"
	"path/filepath"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/bundle"
	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/mail/binkp"
	"github.com/fnsrelay/fnsrelay/internal/node/invite"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/sys/s3"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// Config is a node's settings. Addresses have no domain, so that they compare
// with ==; Domains keeps what was written.
type Config struct {
	Path        string        // of the file itself
	Addresses   []pkt.Address // the main one first
	Domains     map[pkt.Address]string
	Name        string // for people
	ReportEvery time.Duration
	// HubReportEvery replaces ReportEvery through another program's hub.
	HubReportEvery time.Duration
	Fakenet        uint16 // the net number under which older software addresses our points
	StateDir       string
	RootKeys       []*fnsl.PublicKey
	Identity       *binkp.Identity // nil without a node key
	LogLevel       slog.Level

	Networks []Network // if empty, every network certified by a root key
	Sources  []Source
	Mirrors  []Mirror
	Sets     []Set
	Links    []Link // the [[link]] tables in their order, then the other invited nodes

	Spool Spool

	// Where to listen; empty for no listener.
	BinkpListen, HTTPListen, AdminListen string

	// BinkpHost is the name by which other nodes call this one, if the config says.
	BinkpHost string

	writtenLinks []Link
	// Revoked lists the invited nodes that have been retired or have changed their key,
	// the latest first.
	Revoked []*invite.Invitee

	// For Warnings.
	locator  locator
	keyFiles []keyFile
}

// Network is a frogans network that the node carries.
type Network struct {
	Name          fnsl.Network
	Key           *fnsl.PublicKey // pinned; nil to take it from the certificate
	PublisherKeys []ed25519.PublicKey
	Mirrors       []pkt.Address // the nodes that publish --wait asks; if empty, the direct links
}

// Source is a directory whose records the node publishes.
type Source struct {
	Path         string
	Subfolders   bool
	PublisherKey ed25519.PrivateKey // if nil, deleting a file withdraws nothing
}

// Mirror is a directory or a bucket that the node writes records to.
type Mirror struct {
	Path     string // empty for a bucket
	Bucket   *s3.Location
	Networks []fnsl.Network // if empty, all networks
	Kinds    []fnsl.Kind    // if empty, all kinds

	// BucketName is what messages and the store call the bucket. No other mirror has it.
	BucketName string
}

// Takes reports whether the area's records belong in the mirror.
func (m *Mirror) Takes(a change.Area) bool {
	network, kind := record.Split(a)
	takesNetwork := len(m.Networks) == 0 || slices.Contains(m.Networks, network)
	takesKind := len(m.Kinds) == 0 || slices.Contains(m.Kinds, kind)
	return takesNetwork && takesKind
}

// Spool says where mail passes through.
type Spool struct {
	Inbound  string
	Outbound string
	Foreign  string // mail that is not ours, for a real tosser
	// SharedInbound is set when another mailer delivers for several links to
	// Inbound, so that only a packet password tells them apart.
	SharedInbound bool
	Unpackers     map[bundle.Format][]string
}

// Network returns the settings of a network, and whether the node carries it.
func (c *Config) Network(name fnsl.Network) (Network, bool) {
	for _, network := range c.Networks {
		if network.Name == name {
			return network, true
		}
	}
	return Network{Name: name}, len(c.Networks) == 0
}

// Trust returns whose records and statements the node takes.
func (c *Config) Trust() *record.Trust {
	trust := &record.Trust{RootKeys: c.RootKeys, None: c.HasOnlySets()}
	for _, n := range c.Networks {
		trust.Networks = append(trust.Networks, record.Network{
			Name:          n.Name,
			Key:           n.Key,
			PublisherKeys: n.PublisherKeys,
		})
	}
	return trust
}

// InState returns the path of a file or folder in the state directory.
func (c *Config) InState(name ...string) string {
	return filepath.Join(append([]string{c.StateDir}, name...)...)
}

// DefaultReconcileEvery is how often neighbours compare digests.
const DefaultReconcileEvery = 10 * time.Minute

// idleReconcileEvery is how often idle nodes compare digests within one session, or
// through another program's hub. Even if both of them ask, that hub then
// carries only 24 netmails a day.
const idleReconcileEvery = 4 * time.Hour

// DefaultReportEvery is how often a node reports when it has nothing new to say.
const DefaultReportEvery = time.Minute

// defaultHubReportEvery is that interval through another program's hub, which then
// carries 48 reports a day for two idle nodes.
const defaultHubReportEvery = time.Hour
