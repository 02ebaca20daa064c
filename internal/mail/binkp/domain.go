package binkp

import (
	"fmt"
	"strings"
)

// lastFidoNetZone is the highest zone of FidoNet itself. Other networks use the rest.
const lastFidoNetZone = 6

// domainHint returns a remedy for a failed login if the domain may be its cause, and
// otherwise "". We compare addresses without their domains, but binkd does not, and
// reports a node in the wrong domain as one with a bad password or with none.
func (c Config) domainHint(l Link, peer *greeting) string {
	if peer.run != "" {
		return "" // the peer is fnsrelay
	}
	ours := c.localAddress(l)
	theirs := l.Address
	theirs.Domain = peer.domains[l.Address]
	cause := fmt.Sprintf("the domain may be the cause: this node logs in as %s", ours)
	switch {
	case strings.EqualFold(theirs.Domain, ours.Domain):
		return ""
	case theirs.Domain != "":
		return fmt.Sprintf(`%s, but the peer is %s; write address = "%[2]s" in the link`, cause, theirs)
	case ours.Domain == DefaultDomain && ours.Zone > lastFidoNetZone:
		return fmt.Sprintf(`%s; if the network has another name, write address = "%s@NAME" in the link`, cause, theirs)
	}
	return ""
}

// withDomainHint adds that remedy, if there is one, to the error of a login.
func (c Config) withDomainHint(err error, l Link, peer *greeting) error {
	if hint := c.domainHint(l, peer); hint != "" {
		return fmt.Errorf("%w; %s", err, hint)
	}
	return err
}

// noteDomainOfCaller records why a link may have given up its own call before it
// logged in: binkd does so if it finds our address only in another domain.
func (m *Mailer) noteDomainOfCaller(err error, peer *greeting) {
	for _, address := range peer.addresses {
		l := m.links[address]
		if l == nil {
			continue
		}
		if hint := m.config.domainHint(l.Link, peer); hint != "" {
			l.noteError(fmt.Errorf("its call ended before the login: %w; %s", err, hint))
		}
	}
}
