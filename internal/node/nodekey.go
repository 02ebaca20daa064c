package node

import (
	"crypto/ed25519"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/fnsrelay/fnsrelay/internal/node/config"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
)

// signingKey returns the key for reports and receipts: the node key or, for a
// config without one, a key that is made and kept in the state directory.
func signingKey(cfg *config.Config) (ed25519.PrivateKey, error) {
	if cfg.Identity != nil {
		return cfg.Identity.Key(), nil
	}
	path := cfg.InState("report.key")
	seed, err := os.ReadFile(path)
	isDamaged := err == nil && len(seed) != ed25519.SeedSize
	if isDamaged || errors.Is(err, fs.ErrNotExist) {
		seed = newSeed(cfg)
		err = durable.WriteFile(path, seed, 0o600)
	}
	if err != nil {
		return nil, err
	}
	return ed25519.NewKeyFromSeed(seed), nil
}

// newSeed derives the key from the machine's ID and the links' passwords, so
// that a node has the same key after a wipe and is not taken for an impostor.
// Neighbours do not know the ID, and the machine's other users do not know the
// passwords.
func newSeed(cfg *config.Config) []byte {
	secret, _ := os.ReadFile("/etc/machine-id")
	if len(secret) < 32 {
		secret = []byte(rand.Text())
	}
	mac := hmac.New(sha256.New, secret)
	fmt.Fprintln(mac, "fnsrelay report key", cfg.Addresses[0], cfg.StateDir)
	for _, link := range cfg.Links {
		fmt.Fprintln(mac, link.Password, link.PacketPassword)
	}
	return mac.Sum(nil)
}
