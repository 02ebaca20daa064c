// Package x931 makes and verifies the signatures of ANS X9.31 (rDSA) with the
// parameters that FNSL 14 fixes: RSA-2048, an odd exponent and SHA-1. The
// standard library has no such padding.
package x931

import (
	"bytes"
	"crypto/rsa"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"math/big"

	"filippo.io/bigmod"

	"github.com/fnsrelay/fnsrelay/internal/format/keyfile"
)

// Bits is the length of every key.
const Bits = 2048

// Size is the length of a signature in bytes.
const Size = Bits / 8

// A Hash is the SHA-1 of a message.
type Hash = [sha1.Size]byte

// A Signature is a big-endian number.
type Signature [Size]byte

// KeyID is the start of the SHA-256 of a public key in PKIX form.
type KeyID [8]byte

func (id KeyID) String() string { return hex.EncodeToString(id[:]) }

// A PublicKey verifies signatures. It is safe for concurrent use.
type PublicKey struct {
	n, e    *big.Int
	modulus *bigmod.Modulus // n, with its Montgomery constants
	pkix    []byte
	id      KeyID
}

// NewPublicKey returns the key with modulus n and exponent e.
func NewPublicKey(n, e *big.Int) (*PublicKey, error) {
	switch {
	case n.BitLen() != Bits:
		return nil, fmt.Errorf("the key has %d bits, and FNSL takes only %d", n.BitLen(), Bits)
	case n.Bit(0) == 0:
		return nil, errors.New("the modulus is even, so this is not an RSA key")
	case e.Bit(0) == 0 || e.BitLen() < 2 || e.Cmp(n) >= 0:
		return nil, errors.New("the exponent must be odd, at least 3 and below the modulus")
	}
	modulus, err := bigmod.NewModulus(n.Bytes())
	if err != nil {
		return nil, err
	}
	der, err := marshalPKIX(n, e)
	if err != nil {
		return nil, err
	}
	sum := sha256.Sum256(der)
	return &PublicKey{n: n, e: e, modulus: modulus, pkix: der, id: KeyID(sum[:])}, nil
}

// marshalPKIX is used in place of crypto/x509, whose exponents must fit an int.
func marshalPKIX(n, e *big.Int) ([]byte, error) {
	key, err := asn1.Marshal(struct{ N, E *big.Int }{n, e})
	if err != nil {
		return nil, err
	}
	rsaEncryption := asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 1, 1}
	return asn1.Marshal(struct {
		Algorithm pkix.AlgorithmIdentifier
		Key       asn1.BitString
	}{
		pkix.AlgorithmIdentifier{Algorithm: rsaEncryption, Parameters: asn1.NullRawValue},
		asn1.BitString{Bytes: key, BitLength: 8 * len(key)},
	})
}

// ParsePublicKey reads the one public key in a key file.
func ParsePublicKey(file []byte) (*PublicKey, error) {
	key, err := keyfile.ParsePublic[*rsa.PublicKey](file)
	if err != nil {
		return nil, err
	}
	return fromRSA(key)
}

// ParsePublicKeys reads every public key in a key file.
func ParsePublicKeys(file []byte) ([]*PublicKey, error) {
	parsed, err := keyfile.ParseAllPublic[*rsa.PublicKey](file)
	if err != nil {
		return nil, err
	}
	keys := make([]*PublicKey, len(parsed))
	for i, key := range parsed {
		if keys[i], err = fromRSA(key); err != nil {
			return nil, err
		}
	}
	return keys, nil
}

func fromRSA(key *rsa.PublicKey) (*PublicKey, error) {
	return NewPublicKey(key.N, big.NewInt(int64(key.E)))
}

// ID returns the key's short name.
func (k *PublicKey) ID() KeyID { return k.id }

// PEM returns the key as a PKIX PEM file.
func (k *PublicKey) PEM() []byte { return keyfile.EncodePublic(k.pkix) }

// Modulus returns n in big-endian bytes.
func (k *PublicKey) Modulus() []byte { return k.n.Bytes() }

// Exponent returns e in big-endian bytes.
func (k *PublicKey) Exponent() []byte { return k.e.Bytes() }

// Verify reports whether signature signs hash. It compares the whole block,
// and takes both s and n-s, as the standard does.
func (k *PublicKey) Verify(hash Hash, signature *Signature) bool {
	s, err := bigmod.NewNat().SetBytes(signature[:], k.modulus)
	if err != nil {
		return false
	}
	m := bigmod.NewNat()
	if k.e.IsUint64() && k.e.Uint64() <= math.MaxUint {
		m.ExpShortVarTime(s, uint(k.e.Uint64()), k.modulus)
	} else {
		m.Exp(s, k.e.Bytes(), k.modulus)
	}
	// The block is even and n is odd, so parity tells m from n-m.
	if m.IsOdd() == 1 {
		m = bigmod.NewNat().ExpandFor(k.modulus).Sub(m, k.modulus)
	}
	block := pad(hash)
	return bytes.Equal(m.Bytes(k.modulus), block[:])
}

// pad returns the block that is signed: 6B BB … BB BA, the hash, 33 CC.
func pad(hash Hash) (block [Size]byte) {
	const hashAt = Size - sha1.Size - 2
	for i := range hashAt {
		block[i] = 0xBB
	}
	block[0] = 0x6B
	block[hashAt-1] = 0xBA
	copy(block[hashAt:], hash[:])
	block[Size-2] = 0x33
	block[Size-1] = 0xCC
	return block
}
