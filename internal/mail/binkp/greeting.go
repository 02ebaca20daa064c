package binkp

import (
	"cmp"
	"crypto/hmac"
	"crypto/md5"
	"crypto/rand"
	"encoding/hex"
	"slices"
	"strings"

	"github.com/fnsrelay/fnsrelay/pkt"
)

const (
	optionKeepOpen = "KEEP-OPEN"
	optionNR       = "NR"

	runPrefix    = "RUN "
	maxRunLength = 64

	// DefaultDomain is the one that a stock binkd knows.
	DefaultDomain = "fidonet"
)

// A greeting is what the peer has said about itself during login.
type greeting struct {
	addresses []pkt.Address          // without domains
	domains   map[pkt.Address]string // of those addresses that have one
	challenge challenge
	run       string // identifies the peer's process; empty for other mailers
	keepOpen  bool
	wantsNR   bool
	knowsNR   bool // the peer speaks binkp/1.1, which requires NR mode
	frames    int  // how many have been read
}

// readUntil records the peer's frames up to the wanted command, and returns that
// command's text. The password is used only to mask it in errors.
func (g *greeting) readUntil(c *conn, wanted command, password string) (string, error) {
	if err := c.flush(); err != nil {
		return "", err
	}
	for ; g.frames < maxLoginFrames; g.frames++ {
		f, err := c.read()
		if err != nil {
			return "", err
		}
		switch f.command {
		case mNul:
			g.noteOptions(f.text)
			if run, ok := strings.CutPrefix(f.text, runPrefix); ok {
				g.run = strings.Clone(run[:min(len(run), maxRunLength)])
			}
			if strings.HasPrefix(f.text, "VER ") && strings.Contains(f.text, "binkp/1.1") {
				g.knowsNR = true
			}
		case mAdr:
			g.noteAddresses(f.text)
		case mErr, mBsy:
			return "", newPeerError(f, password)
		case fileData, mFile, mEOB, mGot, mGet, mSkip:
			return "", violationf("%s came before the login was complete", f.command)
		}
		if f.command == wanted {
			return f.text, nil
		}
	}
	return "", violationf("no login within %d frames", maxLoginFrames)
}

func optionsOf(text string) []string {
	if options, ok := strings.CutPrefix(text, "OPT "); ok {
		return strings.Fields(options)
	}
	return nil
}

func (g *greeting) noteOptions(text string) {
	for _, option := range optionsOf(text) {
		g.keepOpen = g.keepOpen || option == optionKeepOpen
		g.wantsNR = g.wantsNR || option == optionNR
		if g.challenge == nil {
			g.challenge = parseChallenge(option)
		}
	}
}

// noteAddresses records an M_ADR. It skips addresses that it cannot parse, since they
// cannot belong to any link.
func (g *greeting) noteAddresses(text string) {
	g.addresses = nil
	g.domains = map[pkt.Address]string{}
	for field := range strings.FieldsSeq(text) {
		numbers, _, _ := strings.Cut(field, "@")
		if address, err := pkt.ParseAddress(numbers); err == nil {
			g.addresses = append(g.addresses, address)
		}
		if full, err := pkt.ParseAddress(field); err == nil && full.Domain != "" {
			g.domains[full.WithoutDomain()] = full.Domain
		}
	}
}

func (g *greeting) presents(address pkt.Address) bool { return slices.Contains(g.addresses, address) }

// greet buffers the frames that open a session.
func (m *Mailer) greet(c *conn, addresses ...pkt.Address) {
	c.send(mNul, "OPT "+optionKeepOpen)
	c.send(mNul, "SYS fnsrelay")
	// We announce binkp/1.0 because with 1.1 binkd would wait for a second batch.
	c.send(mNul, "VER fnsrelay/"+cmp.Or(m.config.Version, "devel")+" binkp/1.0")
	c.send(mNul, runPrefix+m.run)
	c.send(mAdr, joinAddresses(addresses))
}

func joinAddresses(addresses []pkt.Address) string {
	texts := make([]string, len(addresses))
	for i, address := range addresses {
		texts[i] = address.String()
	}
	return strings.Join(texts, " ")
}

// localAddress returns our address on a link, in the domain that the link expects.
func (c Config) localAddress(l Link) pkt.Address {
	local := l.Local
	local.Domain = l.Domain
	for _, ours := range c.Addresses {
		if ours.WithoutDomain() == l.Local {
			local.Domain = cmp.Or(local.Domain, ours.Domain)
		}
	}
	local.Domain = cmp.Or(local.Domain, DefaultDomain)
	return local
}

// answeringAddresses returns every address that a caller may have dialled.
func (c Config) answeringAddresses() []pkt.Address {
	var all []pkt.Address
	for _, address := range c.Addresses {
		address.Domain = cmp.Or(address.Domain, DefaultDomain)
		all = append(all, address)
	}
	for _, l := range c.Links {
		if local := c.localAddress(l); !slices.Contains(all, local) {
			all = append(all, local)
		}
	}
	return all
}

const cramPrefix = "CRAM-MD5-"

// A challenge is the answerer's random value for CRAM-MD5 (FTS-1027).
type challenge []byte

func newChallenge() challenge {
	c := make(challenge, 16)
	rand.Read(c)
	return c
}

// parseChallenge reads an option such as "CRAM-SHA1/MD5-f031…", and returns
// nil for any other.
func parseChallenge(option string) challenge {
	parts := strings.Split(option, "-")
	if len(parts) != 3 || parts[0] != "CRAM" || !slices.Contains(strings.Split(parts[1], "/"), "MD5") {
		return nil
	}
	c, err := hex.DecodeString(parts[2])
	if err != nil || len(c) < 8 || len(c) > 64 {
		return nil
	}
	return c
}

func (c challenge) option() string { return cramPrefix + hex.EncodeToString(c) }

func (c challenge) response(password string) string {
	mac := hmac.New(md5.New, []byte(password))
	mac.Write(c)
	return cramPrefix + hex.EncodeToString(mac.Sum(nil))
}

func (c challenge) accepts(response, password string) bool {
	return hmac.Equal([]byte(strings.ToUpper(response)), []byte(strings.ToUpper(c.response(password))))
}
