package invite

import (
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/binkp"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// FileName is the registry's file in the state directory. It is not part of the
// store, so that the links outlast a wipe or a restore of that.
const FileName = "invited.json"

// An Invitee is a node that has been invited. It stays in the registry after it
// is retired, so that its address never passes to another name.
type Invitee struct {
	Name    string      `json:"name"`
	Address pkt.Address `json:"address"`
	// Pin is zero until the node has joined, and once it is retired.
	Pin binkp.Fingerprint `json:"pin,omitzero"`
	// Token is the latest that was issued, or nil once the node is retired.
	Token *IssuedToken `json:"token,omitempty"`
	// RevokedAt is when a key of the node was last retired or replaced.
	RevokedAt time.Time `json:"revoked_at,omitzero"`
}

// IsLinked reports whether the node has joined and is not retired.
func (i Invitee) IsLinked() bool { return !i.Pin.IsZero() }

// An IssuedToken is what the inviter keeps of a token. The token cannot be
// recovered from it.
type IssuedToken struct {
	SecretHash []byte    `json:"secret_sha256"`
	Expires    time.Time `json:"expires"`
	Used       bool      `json:"used,omitempty"`
}

// A Registry lists the nodes that one node has invited.
type Registry struct {
	Invitees []*Invitee `json:"invitees"`
}

// Load reads a registry. A file that does not exist is an empty one.
func Load(path string) (*Registry, error) {
	r := new(Registry)
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return r, nil
	}
	if err != nil {
		return nil, err
	}
	err = json.Unmarshal(text, r)
	if err == nil && slices.ContainsFunc(r.Invitees, lacksAddress) {
		err = errors.New("an entry has no address")
	}
	if err != nil {
		return nil, fmt.Errorf("%s is damaged (%w); restore it, or remove it and invite its nodes again", path, err)
	}
	return r, nil
}

func lacksAddress(i *Invitee) bool { return i == nil || i.Address.IsZero() }

// Save replaces the file. The registry is on disk when it returns.
func (r *Registry) Save(path string) error {
	text, err := json.MarshalIndent(r, "", "  ")
	if err != nil {
		return err
	}
	return durable.WriteFile(path, append(text, '\n'), 0o640)
}

// Named returns the invitee with that name, or nil.
func (r *Registry) Named(name string) *Invitee {
	return r.find(func(i *Invitee) bool { return i.Name == name })
}

// At returns the invitee with that address, or nil.
func (r *Registry) At(address pkt.Address) *Invitee {
	return r.find(func(i *Invitee) bool { return i.Address == address })
}

func (r *Registry) find(matches func(*Invitee) bool) *Invitee {
	if i := slices.IndexFunc(r.Invitees, matches); i >= 0 {
		return r.Invitees[i]
	}
	return nil
}

// FreeAddress returns an address from the inviter's range that no invitee has, and
// that is not in use otherwise.
func (r *Registry) FreeAddress(inviter pkt.Address, inUse []pkt.Address) (pkt.Address, error) {
	return freeAddress(inviter, func(address pkt.Address) bool {
		return r.At(address) != nil || slices.Contains(inUse, address)
	})
}

// Issue returns the secret of a new token, which voids any earlier one. If the
// node has joined before, its link stays until the new token is used.
func (i *Invitee) Issue(expires time.Time) (secret []byte) {
	secret = make([]byte, secretSize)
	_, _ = rand.Read(secret) // never fails
	hash := sha256.Sum256(secret)
	i.Token = &IssuedToken{SecretHash: hash[:], Expires: expires}
	return secret
}

// Redeem uses the node's token up, and links the node under a key.
func (i *Invitee) Redeem(key binkp.Fingerprint, now time.Time) {
	i.Token.Used = true
	i.setPin(key, now)
}

// Retire removes the node's link and voids its token.
func (i *Invitee) Retire(now time.Time) {
	i.Token = nil
	i.setPin(binkp.Fingerprint{}, now)
}

func (i *Invitee) setPin(key binkp.Fingerprint, now time.Time) {
	if i.IsLinked() && i.Pin != key {
		i.RevokedAt = now
	}
	i.Pin = key
}

// Revoked returns the invitees that have had a key retired or replaced, the latest first.
func (r *Registry) Revoked() []*Invitee {
	revoked := slices.DeleteFunc(slices.Clone(r.Invitees), func(i *Invitee) bool { return i.RevokedAt.IsZero() })
	slices.SortStableFunc(revoked, func(a, b *Invitee) int { return b.RevokedAt.Compare(a.RevokedAt) })
	return revoked
}

// Check returns the invitee whose token has the secret, if the holder of the key
// may use it now. Otherwise it returns a [Refusal]. The key that has used a token
// may show it again, since it may have missed the response.
func (r *Registry) Check(secret []byte, key binkp.Fingerprint, now time.Time) (*Invitee, error) {
	hash := sha256.Sum256(secret)
	invitee := r.find(func(i *Invitee) bool {
		return i.Token != nil && subtle.ConstantTimeCompare(i.Token.SecretHash, hash[:]) == 1
	})
	switch {
	case invitee == nil:
		return nil, Refusal("the token is not known: it has been retired, or replaced by a later one")
	case invitee.Token.Used && invitee.Pin == key:
		return invitee, nil
	case invitee.Token.Used:
		return nil, Refusal(fmt.Sprintf("the token for %s has been used, and works only once", invitee.Name))
	case !now.Before(invitee.Token.Expires):
		expiry := invitee.Token.Expires.UTC().Format(time.RFC3339)
		return nil, Refusal(fmt.Sprintf("the token for %s expired at %s", invitee.Name, expiry))
	}
	return invitee, nil
}
