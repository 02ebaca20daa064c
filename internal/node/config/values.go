package config

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/fnsrelay/fnsrelay/pkt"
)

// BinkpPort is the port that a host without one is called on.
const BinkpPort = "24554"

func verbatim(text string) (string, error) { return text, nil }

// choice returns a parse function for a fixed set of words.
func choice[T any](options map[string]T) func(string) (T, error) {
	return func(text string) (T, error) {
		value, ok := options[strings.ToLower(text)]
		if !ok {
			return value, fmt.Errorf("%q is not known; write %s", text, orList(slices.Sorted(maps.Keys(options))))
		}
		return value, nil
	}
}

// parseAddress returns an address without its domain, which it notes in Domains.
func (c *Config) parseAddress(text string) (pkt.Address, error) {
	written, err := pkt.ParseAddress(text)
	address := written.WithoutDomain()
	if written.Domain != "" {
		c.Domains[address] = written.Domain
	}
	return address, err
}

// parsePath returns an absolute path.
func (r *reader) parsePath(text string) (string, error) {
	switch {
	case strings.TrimSpace(text) == "":
		return "", errors.New("the path is empty; write one, absolute or relative to this file")
	case strings.HasPrefix(text, "~/") || strings.HasPrefix(text, "$"):
		return "", fmt.Errorf("no shell expands %q here; write the path in full", text)
	case filepath.IsAbs(text):
		return filepath.Clean(text), nil
	}
	return filepath.Join(r.dir, text), nil
}

var hostName = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9_.-]*$`)

func isHost(host string) bool {
	_, err := netip.ParseAddr(host)
	return err == nil || hostName.MatchString(host)
}

// ParseHost returns host:port. It does not repeat a bad value, which may be a
// URL with a password in it.
func ParseHost(text string) (string, error) {
	host, port, err := net.SplitHostPort(text)
	if err != nil {
		host = strings.TrimSuffix(strings.TrimPrefix(text, "["), "]")
		port = BinkpPort
	}
	if number, err := strconv.ParseUint(port, 10, 16); err != nil || number == 0 || !isHost(host) {
		return "", errors.New(`not a host; write a name or IP address and, if need be, a port from 1 to 65535, ` +
			`as in "b.example.org" or "[2001:db8::2]:24555"`)
	}
	return net.JoinHostPort(host, port), nil
}

func parseListen(text string) (string, error) {
	host, port, err := net.SplitHostPort(text)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	if err != nil || host != "" && !isHost(host) {
		return "", fmt.Errorf(`%q is not host:port; write such as "127.0.0.1:8080", or ":8080" for every interface`,
			text)
	}
	return text, nil
}

func isLoopback(hostPort string) bool {
	host, _, _ := net.SplitHostPort(hostPort)
	return strings.EqualFold(host, "localhost") || net.ParseIP(host).IsLoopback()
}

func isWildcard(host string) bool { return host == "" || net.ParseIP(host).IsUnspecified() }

func parseInterval(text string) (time.Duration, error) {
	interval, err := time.ParseDuration(text)
	if err != nil || interval <= 0 {
		return 0, fmt.Errorf(`%q is not a length of time; write such as "90s", "10m" or "24h"`, text)
	}
	return interval, nil
}
