// Package cluster runs real fnsrelay processes on loopback, for the demo, the
// benchmark and the tests.
package cluster

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/format/publisher"
	"github.com/fnsrelay/fnsrelay/internal/mail/binkp"
	"github.com/fnsrelay/fnsrelay/internal/node/config"
	"github.com/fnsrelay/fnsrelay/internal/tool/loopback"
	"github.com/fnsrelay/fnsrelay/internal/tool/sample"
)

// Cluster is some nodes that carry one network, each in a folder of its own.
type Cluster struct {
	Dir     string
	Program string // the fnsrelay executable
	Network *sample.Network
	Nodes   []*Node
}

// New writes the network's keys, and a new publisher key, to dir.
func New(dir, program string, network *sample.Network) (*Cluster, error) {
	private, public, err := publisher.GenerateKey()
	if err != nil {
		return nil, err
	}
	keys := map[string][]byte{
		"root.pem":          network.Root.PEM(),
		"root.pub.pem":      network.Root.Public().PEM(),
		"network.pem":       network.Key.PEM(),
		"publisher.pem":     private,
		"publisher.pub.pem": public,
	}
	for name, content := range keys {
		if err := os.WriteFile(filepath.Join(dir, name), content, 0o600); err != nil {
			return nil, err
		}
	}
	return &Cluster{Dir: dir, Program: program, Network: network}, nil
}

// Node is a node's config, which may be changed until it starts, and its process.
type Node struct {
	Name    string
	Address string
	Listen  string // for binkp; empty for no listener

	RootKeys []string // relative to the node's folder

	// TOML for the top level, for the [[network]] table, and for further tables.
	Settings, NetworkSettings, Tables string

	Program string   // in place of the cluster's, if set
	Env     []string // added to this process's environment

	cluster *Cluster
	process *process
}

// Add makes a node that listens and has a mirror in "www".
func (c *Cluster) Add(name, address string) (*Node, error) {
	listen, err := loopback.FreeAddress()
	if err != nil {
		return nil, err
	}
	n := &Node{
		Name:     name,
		Address:  address,
		Listen:   listen,
		RootKeys: []string{"../root.pub.pem"},
		Tables:   "[[mirror]]\npath = \"www\"\n",
		cluster:  c,
	}
	c.Nodes = append(c.Nodes, n)
	return n, os.MkdirAll(n.Path(), 0o755)
}

// Path returns a path in the node's folder.
func (n *Node) Path(name ...string) string {
	return filepath.Join(append([]string{n.cluster.Dir, n.Name}, name...)...)
}

// AddSource gives the node a source in "publish", with the publisher key.
func (n *Node) AddSource() error {
	n.Tables += "\n[[source]]\npath = \"publish\"\npublisher_key = \"../publisher.pem\"\n"
	return os.MkdirAll(n.Path("publish"), 0o755)
}

// AddLink adds a [[link]] table with more lines of TOML.
func (n *Node) AddLink(address string, lines ...string) {
	n.Tables += fmt.Sprintf("\n[[link]]\naddress = %q\n%s\n", address, strings.Join(lines, "\n"))
}

// Calls links two nodes, of which n places the calls. Each gets more lines of
// TOML for its side.
func (n *Node) Calls(other *Node, ours, theirs string) {
	password := fmt.Sprintf("password = %q", rand.Text())
	n.AddLink(other.Address, fmt.Sprintf("host = %q", other.Listen), password, ours)
	other.AddLink(n.Address, password, theirs)
}

// CallsPinned is Calls over TLS, as "fnsrelay init" sets a link up.
func (n *Node) CallsPinned(other *Node) error {
	ours, err := n.pin()
	if err != nil {
		return err
	}
	theirs, err := other.pin()
	if err != nil {
		return err
	}
	n.Calls(other, theirs, ours)
	return nil
}

// pin gives the node a key if it has none, and returns the line that pins it.
func (n *Node) pin() (string, error) {
	path := n.Path("state", config.DefaultNodeKey)
	key, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		key, err = createNodeKey(path)
	}
	if err != nil {
		return "", err
	}
	identity, err := binkp.ParseIdentity(key)
	if err != nil {
		return "", err
	}
	return fmt.Sprintf("pin = %q", identity.Fingerprint()), nil
}

func createNodeKey(path string) ([]byte, error) {
	key, err := binkp.GenerateIdentity()
	if err != nil {
		return nil, err
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o750); err != nil {
		return nil, err
	}
	return key, os.WriteFile(path, key, 0o600)
}

// ConfigPath returns where WriteConfig writes.
func (n *Node) ConfigPath() string { return n.Path("fnsrelay.toml") }

// WriteConfig writes the config. Start does so too.
func (n *Node) WriteConfig() error {
	var rootKeys []string
	for _, path := range n.RootKeys {
		rootKeys = append(rootKeys, strconv.Quote(path))
	}
	text := fmt.Sprintf(`address = %q
state_dir = "state"
root_keys = [%s]
%s
[[network]]
name = %q
publisher_keys = ["../publisher.pub.pem"]
%s
%s`, n.Address, strings.Join(rootKeys, ", "), n.Settings, n.cluster.Network.Name, n.NetworkSettings, n.Tables)
	if n.Listen != "" {
		text += fmt.Sprintf("\n[binkp]\nlisten = %q\n", n.Listen)
	}
	return os.WriteFile(n.ConfigPath(), []byte(text), 0o600)
}

// Stop stops every node that runs.
func (c *Cluster) Stop() (err error) {
	for _, n := range c.Nodes {
		err = errors.Join(err, n.Stop())
	}
	return err
}
