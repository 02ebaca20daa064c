package initnode

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"net"
	"os"
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/node/config"
	"github.com/fnsrelay/fnsrelay/internal/sys/fileio"
)

// An Invitation is the [[link]] block by which another node is reached.
type Invitation struct {
	Link config.Link
	Text string
}

// ParseInvitation reads what [Invite] made on the other side. Name is for errors.
func ParseInvitation(name string, raw []byte) (*Invitation, error) {
	link, err := config.ParseLink(name, raw)
	if err != nil {
		return nil, err
	}
	text, err := fileio.DecodeText(raw)
	return &Invitation{Link: link, Text: string(bytes.TrimSpace(text))}, err
}

// Invite returns the [[link]] block that another node needs to reach this one,
// with a new password.
func Invite(cfg *config.Config, host string) ([]byte, error) {
	link := config.Link{Host: host, Password: rand.Text()}
	pinned := cfg.Identity != nil
	return linkBlock(cfg, link, pinned)
}

// Reply returns the block that completes the link to the node that sent i.
func (i *Invitation) Reply(cfg *config.Config, host string) ([]byte, error) {
	link := config.Link{Host: host, Password: i.Link.Password, PacketPassword: i.Link.PacketPassword}
	pinned := !i.Link.Pin.IsZero()
	return linkBlock(cfg, link, pinned)
}

func linkBlock(cfg *config.Config, link config.Link, pinned bool) ([]byte, error) {
	link.Address = cfg.Addresses[0]
	link.Address.Domain = cfg.Domains[link.Address]
	if pinned {
		link.Pin = cfg.Identity.Fingerprint()
	}
	return render(linkTemplate, link)
}

// PublicHost returns where others call a node that listens on listen, or "" if
// it does not listen. If the user has given a host, that is used.
func PublicHost(listen, given string) (string, error) {
	if listen == "" && given == "" {
		return "", nil
	}
	if listen == "" {
		return "", optionsErrorf("--host tells the other side where to call, but this node has no binkp listener; " +
			"add one, or leave --host out")
	}
	host, port, err := net.SplitHostPort(listen)
	if err != nil {
		return "", optionsErrorf(`%q is not host:port; write such as ":%s" to listen on every interface`, listen, config.BinkpPort)
	}
	switch {
	case given != "":
		host = given
	case host == "" || net.ParseIP(host).IsUnspecified():
		if host, err = os.Hostname(); err != nil {
			return "", fmt.Errorf("%w; name this machine with --host", err)
		}
	}
	if _, _, err := net.SplitHostPort(host); err != nil {
		host = net.JoinHostPort(strings.Trim(host, "[]"), port)
	}
	if host, err = config.ParseHost(host); err != nil {
		return "", optionsErrorf("--host: %w", err)
	}
	return host, nil
}
