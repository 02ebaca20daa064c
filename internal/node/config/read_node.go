package config

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"math"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/fnsrelay/fnsrelay/bundle"
	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/mail/binkp"
	"github.com/fnsrelay/fnsrelay/internal/sys/fileio"
	"github.com/fnsrelay/fnsrelay/internal/sys/printable"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// Names that the config takes when it is given none.
const (
	DefaultStateDir = "state"
	DefaultNodeKey  = "node.key" // in the state directory
)

// StoreFile is the name of the store in the state directory.
const StoreFile = "store.db"

var logLevels = map[string]slog.Level{
	"debug": slog.LevelDebug, "info": slog.LevelInfo, "warn": slog.LevelWarn, "error": slog.LevelError,
}

// readNode reads the keys above the first table.
func (c *Config) readNode(root *table) {
	c.Domains = map[pkt.Address]string{}
	root.require("address", `"1:100/2"`)
	c.Addresses = []pkt.Address{readValue(root, "address", c.parseAddress)}
	for _, aka := range readList(root, "akas", c.parseAddress) {
		if slices.Contains(c.Addresses, aka) {
			root.refuse("akas", "%s is already an address of this node; list it once", aka)
		}
		c.Addresses = append(c.Addresses, aka)
	}
	c.Name = readValue(root, "name", parseLabel)
	const maxReportEvery = 366 * 24 * time.Hour
	reportEvery := min(readValue(root, "report_every", parseInterval), maxReportEvery)
	c.ReportEvery = cmp.Or(reportEvery, DefaultReportEvery)
	c.HubReportEvery = cmp.Or(reportEvery, defaultHubReportEvery)
	c.readFakenet(root)
	c.StateDir = cmp.Or(readValue(root, "state_dir", root.parsePath), filepath.Join(root.dir, DefaultStateDir))
	c.RootKeys = readKeys(root, "root_keys", fnsl.ParsePublicKeys)
	c.readNodeKey(root)
	c.LogLevel = readValue(root, "log_level", choice(logLevels))
}

// ParseName checks the name of a node.
func ParseName(text string) (string, error) { return parseLabel(text) }

func parseLabel(text string) (string, error) {
	const maxLength = 64
	if len(text) > maxLength || printable.Line(text) != text {
		return "", fmt.Errorf("a name is one line of at most %d bytes; shorten it", maxLength)
	}
	return text, nil
}

func (c *Config) readFakenet(root *table) {
	const want = "a net number from 1 to 65535, without quotes"
	number, ok := lookup[int64](root, "fakenet", want)
	if !ok {
		return
	}
	main := c.Addresses[0]
	switch {
	case number < 1 || number > math.MaxUint16:
		root.refuse("fakenet", "%d is out of range; write %s", number, want)
	case main.Point != 0:
		root.refuse("fakenet", "%s is a point; set fakenet on its boss only", main)
	case uint16(number) == main.Net:
		root.refuse("fakenet", "%d is this node's own net; choose a net that is not in use", number)
	default:
		c.Fakenet = uint16(number)
	}
}

func (c *Config) readNodeKey(root *table) {
	if !root.given("node_key") && c.hasDefaultNodeKey() {
		root.values["node_key"] = c.InState(DefaultNodeKey)
	}
	c.Identity = readKey(root, "node_key", func(file []byte) (*binkp.Identity, error) {
		pem, err := fileio.DecodeText(file)
		if err != nil {
			return nil, fmt.Errorf("this is not a PEM file: %w", err)
		}
		return binkp.ParseIdentity(pem)
	})
}

func (c *Config) hasDefaultNodeKey() bool {
	_, err := os.Stat(c.InState(DefaultNodeKey))
	return err == nil || errors.Is(err, fs.ErrPermission)
}

func (c *Config) readListeners(root *table) {
	var taken []string
	listen := func(t *table) string {
		address := readValue(t, "listen", parseListen)
		if i := slices.IndexFunc(taken, func(other string) bool { return collide(address, other) }); i >= 0 {
			t.refuse("listen", "another listener has %s; choose a different port", taken[i])
		}
		taken = append(taken, address)
		return address
	}
	binkpTable := root.section("binkp")
	c.BinkpListen = listen(binkpTable)
	c.BinkpHost = readValue(binkpTable, "host", parsePublicHost)
	c.HTTPListen = listen(root.section("http"))
	c.AdminListen = listen(root.section("admin"))
}

// parsePublicHost adds no port, since the default is that of the listener.
func parsePublicHost(text string) (string, error) {
	_, err := ParseHost(text)
	return text, err
}

// collide reports whether two listeners would need the same socket.
func collide(a, b string) bool {
	hostA, portA, _ := net.SplitHostPort(a)
	hostB, portB, _ := net.SplitHostPort(b)
	samePort := portA == portB && portA != "" && portA != "0"
	sameHost := hostA == hostB || isWildcard(hostA) || isWildcard(hostB)
	return samePort && sameHost
}

func (c *Config) readSpool(t *table) {
	dir := func(key string) string { return cmp.Or(readValue(t, key, t.parsePath), c.InState(key)) }
	c.Spool = Spool{
		Inbound:       dir("inbound"),
		Outbound:      dir("outbound"),
		Foreign:       dir("foreign"),
		SharedInbound: t.given("inbound") && len(c.Links) > 1,
		Unpackers:     readUnpackers(t.section("unpackers")),
	}
}

func readUnpackers(t *table) map[bundle.Format][]string {
	unpackers := map[bundle.Format][]string{}
	for _, format := range []bundle.Format{bundle.ARC, bundle.ARJ, bundle.LHA, bundle.RAR, bundle.ZIP} {
		key := unpackerKey(format)
		command := readList(t, key, verbatim)
		if !t.isList(key) {
			continue
		}
		if len(command) < 2 || !strings.Contains(strings.Join(command[1:], " "), "{archive}") {
			t.refuse(key, `write the program and each argument apart, with {archive} for the bundle, as in ["arj", `+
				`"e", "-y", "{archive}"]`)
		}
		unpackers[format] = command
	}
	return unpackers
}

func unpackerKey(format bundle.Format) string { return strings.ToLower(format.String()) }
