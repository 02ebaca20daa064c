package simulation

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"slices"
	"testing"
	"testing/cryptotest"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/mail/binkp"
	"github.com/fnsrelay/fnsrelay/internal/tool/sample"
)

const (
	network    = "demo"
	platform   = "linux"
	lastSerial = 5
	maxHosts   = 5
	// crowdSize is enough for reconciliation to narrow down by buckets.
	crowdSize = 70
)

var (
	certificateName = fnsl.CertificateName(network)
	statusName      = fnsl.StatusName(network, platform)
	updateName      = fnsl.UpdateName(network, platform)
)

// An era is the time of one network key, counted from 1.
type era int

const (
	anyEra  era = 0 // of the records that the root key signs
	lastEra era = 3
)

// eraOf returns whose key the certificate with that serial announces. Every
// other one is a plain renewal.
func eraOf(serial int) era { return era(serial+1) / 2 }

// A generation tells a root or publisher key from the one that replaces it.
type generation int

const (
	lasting generation = iota // a key that is never replaced, or none of that kind
	retiring
	successor
)

// firstOfNewRoot is the lowest serial that the second root key signs.
const firstOfNewRoot = 3

// A record is a genuine file. A status or update record is about the player
// whose version is its serial.
type record struct {
	name   fnsl.Name
	era    era
	root   generation
	serial int
	digest [sha256.Size]byte
	gist   [sha256.Size]byte // the digest but for the UID
	body   []byte
}

// renews reports whether r is the other record again, under another key.
func (r *record) renews(other *record) bool {
	return other != nil && r.gist == other.gist && (r.era != other.era || r.root != other.root)
}

func (r *record) String() string {
	if r == nil {
		return "nothing"
	}
	return fmt.Sprintf("%s (key %d, serial %d, %x)", r.name, r.era, r.serial, r.digest[:2])
}

// A corpus is all that any seed may publish or forge. Signing is slow, so the
// seeds share one.
type corpus struct {
	roots      map[generation]*fnsl.PublicKey
	publishers [3]ed25519.PrivateKey // by generation
	outsider   ed25519.PrivateKey
	identities [maxHosts]*binkp.Identity

	names     []fnsl.Name // not those of the crowd
	versions  map[fnsl.Name][]*record
	crowd     map[era][]*record
	timed     []*record // lookups that are only ever sent ahead
	forgeries []*record
	byBody    map[string]*record
	eras      map[fnsl.KeyID]era
	serials   map[fnsl.UID]int
}

var sharedCorpus *corpus

// theCorpus has the same keys in every run, since they decide the order of
// hashes, and with it what a seed does.
func theCorpus(t *testing.T) *corpus {
	if sharedCorpus == nil {
		cryptotest.SetGlobalRandom(t, 1)
		sharedCorpus = newCorpus()
	}
	return sharedCorpus
}

func newCorpus() *corpus {
	c := &corpus{
		versions: map[fnsl.Name][]*record{},
		crowd:    map[era][]*record{},
		byBody:   map[string]*record{},
		eras:     map[fnsl.KeyID]era{{}: anyEra},
		serials:  map[fnsl.UID]int{},
	}
	for _, key := range []*ed25519.PrivateKey{&c.publishers[0], &c.publishers[1], &c.publishers[2], &c.outsider} {
		*key = ed25519.NewKeyFromSeed(randomBytes(ed25519.SeedSize))
	}
	root, newRoot := must(fnsl.GenerateKey()), must(fnsl.GenerateKey())
	c.roots = map[generation]*fnsl.PublicKey{retiring: root.Public(), successor: newRoot.Public()}
	signers := map[era]*sample.Network{}
	for e := era(1); e <= lastEra; e++ {
		signers[e] = &sample.Network{Name: network, Root: root, Key: must(fnsl.GenerateKey())}
		c.eras[signers[e].Key.Public().ID()] = e
	}
	splitBinary := randomBytes(50 << 10) // more than the smallest bundle holds, once encoded
	for serial := 1; serial <= lastSerial; serial++ {
		n := signers[eraOf(serial)]
		player := fnsl.PlayerVersion{1, 0, 0, uint16(serial)}
		binary := []byte("small")
		if serial == 3 {
			binary = splitBinary
		}
		rootSigned := func(n *sample.Network) [][]byte {
			return [][]byte{n.Certificate(serial), n.Setup(serial), n.Status(platform, player, serial), n.Update(platform, player, serial, binary)}
		}
		c.add(anyEra, retiring, serial, rootSigned(n)...)
		if serial >= firstOfNewRoot {
			c.add(anyEra, successor, serial, rootSigned(&sample.Network{Name: network, Root: newRoot, Key: n.Key})...)
		}
		for e := era(1); e <= lastEra; e++ {
			n := signers[e]
			// The capital gives a rival: the same name and UID, and other content.
			c.add(e, lasting, serial, n.Topology(serial), n.Lookup("shop", serial), n.Lookup("Shop", serial), n.Lookup("news", serial))
		}
	}
	for e := era(1); e <= lastEra; e++ {
		for i := range crowdSize {
			c.crowd[e] = append(c.crowd[e], c.learn(e, lasting, 1, signers[e].Lookup(fmt.Sprint("gate", i), 1)))
		}
	}
	for i := range c.identities {
		c.identities[i] = must(binkp.ParseIdentity(must(binkp.GenerateIdentity())))
	}
	// Each kind of key signs what only the other may.
	c.forge(&sample.Network{Name: network, Root: signers[1].Key, Key: root})
	for e := era(1); e <= lastEra; e++ {
		for serial := 1; serial <= lastSerial; serial++ {
			for _, site := range []string{"SHOP", "NEWS"} {
				c.timed = append(c.timed, c.learn(e, lasting, serial, signers[e].Lookup(site, serial)))
			}
		}
	}
	return c
}

func (c *corpus) add(e era, root generation, serial int, bodies ...[]byte) {
	for _, body := range bodies {
		r := c.learn(e, root, serial, body)
		if !slices.Contains(c.names, r.name) {
			c.names = append(c.names, r.name)
		}
		c.versions[r.name] = append(c.versions[r.name], r)
	}
}

func (c *corpus) learn(e era, root generation, serial int, body []byte) *record {
	parsed, signed := must(fnsl.Parse(body)), must(fnsl.SignedBytes(body))
	gist := bytes.Replace(signed, []byte(parsed.UID.String()), nil, 1)
	r := &record{parsed.Name, e, root, serial, sha256.Sum256(signed), sha256.Sum256(gist), body}
	c.byBody[string(body)] = r
	c.serials[parsed.UID] = serial
	return r
}

// forge makes files that would outrank every genuine one: some under the wrong
// keys, and for each name one with a raised UID under its old signature.
func (c *corpus) forge(impostor *sample.Network) {
	const serial = lastSerial + 1
	bodies := [][]byte{impostor.Certificate(serial), impostor.Setup(serial), impostor.Lookup("shop", serial)}
	for _, name := range c.names {
		bodies = append(bodies, bytes.Replace(c.versions[name][0].body, []byte("-0000000001-"), []byte("-0000000009-"), 1))
	}
	for _, body := range bodies {
		c.forgeries = append(c.forgeries, &record{name: must(fnsl.Parse(body)).Name, body: body})
	}
}

func randomBytes(size int) []byte {
	b := make([]byte, size)
	_, _ = rand.Read(b) // it never fails
	return b
}

// signer tells which of the publishers' keys that is.
func (c *corpus) signer(public ed25519.PublicKey) generation {
	return generation(slices.IndexFunc(c.publishers[:], func(key ed25519.PrivateKey) bool { return public.Equal(key.Public()) }))
}
