package check

import (
	"cmp"
	"net"
	"net/netip"
	"net/url"
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
)

// The rules on the servers that records name. No name is looked up, so they
// see only what the URLs themselves say.

// A service is a set of directories of which any one can serve a request.
type service struct {
	what        string
	section     string
	directories []string
	forPlayers  bool // it belongs to the player reference network
}

func (e *Entry) services() []service {
	pair := func(d fnsl.Directories) []string { return []string{d.Primary, d.B} }
	switch e.Kind {
	case fnsl.Certificate:
		return []service{
			{what: "certificate", section: "8", directories: pair(e.Locations.Certificate)},
			{what: "topology", section: "8", directories: pair(e.Locations.Topology)},
			{what: "status", section: "8", directories: pair(e.Locations.Status), forPlayers: true},
		}
	case fnsl.Topology:
		lookups := service{what: "lookup", section: "9"}
		for _, server := range e.Servers {
			lookups.directories = append(lookups.directories, server.Directory)
		}
		return []service{lookups}
	case fnsl.Lookup:
		return []service{{what: "site", directories: []string{e.host}}}
	case fnsl.Status:
		return []service{{what: "update", section: "12", directories: pair(e.UpdateDirectories)}}
	}
	return nil
}

func hostAndPort(directory string) (host, port string) {
	authority, _, _ := strings.Cut(strings.TrimPrefix(directory, "http://"), "/")
	parsed := url.URL{Host: strings.ToLower(authority)}
	return parsed.Hostname(), cmp.Or(parsed.Port(), "80")
}

// serversFailApart reports a service that has two directories on one server.
func (c *collection) serversFailApart(e *Entry) {
	for _, s := range e.services() {
		uses := map[string]int{}
		for _, directory := range s.directories {
			server := net.JoinHostPort(hostAndPort(directory))
			uses[server]++
			if uses[server] == 2 {
				c.report(s.section, []*Entry{e},
					"%s has two %s directories on the server %s, so they fail together; move one",
					e.Name, s.what, server)
			}
		}
	}
}

// serversAreWithinReach checks that a private network uses private IP addresses
// and a public one public addresses. Loopback is neither.
func (c *collection) serversAreWithinReach(e *Entry) {
	certificate := c.byName[fnsl.CertificateName(e.Network)]
	if certificate == nil {
		return
	}
	scope := map[bool]string{true: "private", false: "public"}
	for _, s := range e.services() {
		private := certificate.private
		attribute := "PRIVATE-NETWORK"
		if s.forPlayers {
			private = certificate.privateReference
			attribute = "PRIVATE-REFERENCE"
		}
		for _, directory := range s.directories {
			host, _ := hostAndPort(directory)
			ip, err := netip.ParseAddr(host)
			if err == nil && ip.IsGlobalUnicast() && ip.IsPrivate() != private {
				c.report("8", []*Entry{e, certificate},
					"%s has a %s directory at the %s address %s, but the certificate's %s says that the network is %s",
					e.Name, s.what, scope[!private], ip, attribute, scope[private])
				return
			}
		}
	}
}
