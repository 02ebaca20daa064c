package initnode

import (
	"bytes"
	"crypto/rand"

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
