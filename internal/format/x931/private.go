package x931

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"errors"
	"fmt"
	"math/big"

	"github.com/fnsrelay/fnsrelay/internal/format/keyfile"
)

// A PrivateKey makes signatures. It is safe for concurrent use.
type PrivateKey struct {
	public *PublicKey
	rsa    *rsa.PrivateKey
	pkcs8  []byte
}

// GenerateKey returns a new key with exponent 65537.
func GenerateKey() (*PrivateKey, error) {
	key, err := rsa.GenerateKey(rand.Reader, Bits)
	if err != nil {
		return nil, err
	}
	return newPrivateKey(key)
}

// ParsePrivateKey reads a private key from a key file.
func ParsePrivateKey(file []byte) (*PrivateKey, error) {
	key, err := keyfile.ParsePrivate[*rsa.PrivateKey](file)
	if err != nil {
		return nil, err
	}
	return newPrivateKey(key)
}

func newPrivateKey(key *rsa.PrivateKey) (*PrivateKey, error) {
	if len(key.Primes) != 2 {
		return nil, fmt.Errorf("the key has %d primes, and X9.31 takes only two", len(key.Primes))
	}
	public, err := fromRSA(&key.PublicKey)
	if err != nil {
		return nil, err
	}
	key.Precompute()
	der, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return nil, err
	}
	return &PrivateKey{public: public, rsa: key, pkcs8: der}, nil
}

// Public returns the key that verifies k's signatures.
func (k *PrivateKey) Public() *PublicKey { return k.public }

// PEM returns the key as an unencrypted PKCS #8 PEM file.
func (k *PrivateKey) PEM() []byte { return keyfile.EncodePrivate(k.pkcs8) }

// Sign returns the signature of hash: always the same, the smaller of s and n-s.
//
// The time that math/big takes depends on its operands, so the block is
// blinded. A fault in one half of the computation would give away a prime, so
// the result is verified before it leaves.
func (k *PrivateKey) Sign(hash Hash) (*Signature, error) {
	n := k.public.n
	blind, unblind, err := k.blindingPair()
	if err != nil {
		return nil, err
	}
	block := pad(hash)
	m := new(big.Int).SetBytes(block[:])
	m.Mul(m, blind)
	m.Mod(m, n)
	s := k.root(m)
	s.Mul(s, unblind)
	s.Mod(s, n)
	if other := new(big.Int).Sub(n, s); other.Cmp(s) < 0 {
		s = other
	}
	var signature Signature
	s.FillBytes(signature[:])
	if !k.public.Verify(hash, &signature) {
		return nil, errors.New("the signature just made does not verify; the key or this machine's memory is faulty")
	}
	return &signature, nil
}

// blindingPair returns r^e and 1/r, modulo n, for a random r.
func (k *PrivateKey) blindingPair() (blind, unblind *big.Int, err error) {
	n := k.public.n
	for {
		r, err := rand.Int(rand.Reader, n)
		if err != nil {
			return nil, nil, err
		}
		if inverse := new(big.Int).ModInverse(r, n); inverse != nil {
			return r.Exp(r, k.public.e, n), inverse, nil
		}
	}
}

// root returns m^d mod n by the Chinese remainder theorem.
func (k *PrivateKey) root(m *big.Int) *big.Int {
	p, q, crt := k.rsa.Primes[0], k.rsa.Primes[1], &k.rsa.Precomputed
	modP := new(big.Int).Exp(m, crt.Dp, p)
	modQ := new(big.Int).Exp(m, crt.Dq, q)
	s := modP.Sub(modP, modQ)
	s.Mul(s, crt.Qinv)
	s.Mod(s, p)
	s.Mul(s, q)
	return s.Add(s, modQ)
}
