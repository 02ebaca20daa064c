package binkp

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"encoding/hex"
	"encoding/pem"
	"errors"
	"fmt"
	"math/big"
	"os"
	"strings"
	"time"
)

const (
	fingerprintPrefix = "sha256:"
	privateKeyBlock   = "PRIVATE KEY"
)

// A Fingerprint is the SHA-256 of a node's public key, as a DER
// SubjectPublicKeyInfo. The zero value means none.
type Fingerprint [sha256.Size]byte

func fingerprintOf(certificate *x509.Certificate) Fingerprint {
	return sha256.Sum256(certificate.RawSubjectPublicKeyInfo)
}

// IsZero reports whether f is unset.
func (f Fingerprint) IsZero() bool { return f == Fingerprint{} }

// String returns "sha256:" and 64 hex digits.
func (f Fingerprint) String() string { return fingerprintPrefix + hex.EncodeToString(f[:]) }

// MarshalText writes f as String does.
func (f Fingerprint) MarshalText() ([]byte, error) { return []byte(f.String()), nil }

// UnmarshalText reads what String writes. It refuses all zeros, which would
// turn TLS off for a link that looks pinned.
func (f *Fingerprint) UnmarshalText(text []byte) error {
	digits, prefixed := strings.CutPrefix(string(text), fingerprintPrefix)
	sum, err := hex.DecodeString(digits)
	if !prefixed || err != nil || len(sum) != len(f) || Fingerprint(sum).IsZero() {
		return errors.New(`not a key fingerprint: copy the other node's, which is "sha256:" and 64 hex digits`)
	}
	*f = Fingerprint(sum)
	return nil
}

// An Identity is the key by which pinned links know this node.
type Identity struct {
	certificate tls.Certificate
}

// GenerateIdentity returns a new Ed25519 key as PKCS #8 in PEM.
func GenerateIdentity() ([]byte, error) {
	_, key, err := ed25519.GenerateKey(nil)
	if err != nil {
		return nil, err
	}
	der, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return nil, err
	}
	return pem.EncodeToMemory(&pem.Block{Type: privateKeyBlock, Bytes: der}), nil
}

// ParseIdentity reads what GenerateIdentity, or OpenSSL, writes.
func ParseIdentity(text []byte) (*Identity, error) {
	const hint = "make one with `openssl genpkey -algorithm ed25519`"
	block, _ := pem.Decode(text)
	if block == nil || block.Type != privateKeyBlock {
		return nil, errors.New("not an unencrypted private key in PEM; " + hint)
	}
	parsed, err := x509.ParsePKCS8PrivateKey(block.Bytes)
	if err != nil {
		return nil, fmt.Errorf("damaged private key (%w); %s", err, hint)
	}
	key, ok := parsed.(ed25519.PrivateKey)
	if !ok {
		return nil, errors.New("the node key is not an Ed25519 key; " + hint)
	}
	return selfSigned(key)
}

// selfSigned wraps key in the certificate that TLS insists on. Peers look at
// nothing in it but the key.
func selfSigned(key ed25519.PrivateKey) (*Identity, error) {
	template := &x509.Certificate{
		SerialNumber: big.NewInt(1),
		NotBefore:    time.Unix(0, 0),
		NotAfter:     time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC),
	}
	der, err := x509.CreateCertificate(nil, template, template, key.Public(), key)
	if err != nil {
		return nil, err
	}
	leaf, err := x509.ParseCertificate(der)
	if err != nil {
		return nil, err
	}
	return &Identity{tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key, Leaf: leaf}}, nil
}

// Fingerprint returns what the other side of a link pins.
func (i *Identity) Fingerprint() Fingerprint { return fingerprintOf(i.certificate.Leaf) }

// Key returns the private key, which also signs the node's control messages.
func (i *Identity) Key() ed25519.PrivateKey { return i.certificate.PrivateKey.(ed25519.PrivateKey) }

// FingerprintOf returns the pin of a node key.
func FingerprintOf(key ed25519.PublicKey) Fingerprint {
	der, _ := x509.MarshalPKIXPublicKey(key) // never fails for an Ed25519 key
	return sha256.Sum256(der)
}

// tlsHandshake is the first byte of a ClientHello. That of a binkp greeting
// has its top bit set.
const tlsHandshake = 0x16

var errNoIdentity = errors.New("the link has a pin, but this node has no key; set one in the config")

// tlsConfig serves both roles. The key is all that is checked: there is no
// CA, name or date to go by.
func (i *Identity) tlsConfig(check func(Fingerprint) error) *tls.Config {
	return &tls.Config{
		MinVersion:             tls.VersionTLS13,
		Certificates:           []tls.Certificate{i.certificate},
		ClientAuth:             tls.RequireAnyClientCert,
		InsecureSkipVerify:     true,
		SessionTicketsDisabled: true,
		VerifyConnection: func(state tls.ConnectionState) error {
			return check(fingerprintOf(state.PeerCertificates[0]))
		},
	}
}

func handshake(s *socket, stream *tls.Conn) (*conn, error) {
	if err := stream.Handshake(); err != nil {
		return nil, fmt.Errorf("TLS: %w", normalizeNetError(err))
	}
	return newConn(s, stream, fingerprintOf(stream.ConnectionState().PeerCertificates[0])), nil
}

// secureCall starts TLS if the link has a pin.
func (m *Mailer) secureCall(s *socket, pin Fingerprint) (*conn, error) {
	if pin.IsZero() {
		return newConn(s, s, Fingerprint{}), nil
	}
	if m.config.Identity == nil {
		return nil, errNoIdentity
	}
	config := m.config.Identity.tlsConfig(func(key Fingerprint) error {
		if key != pin {
			return fmt.Errorf("the peer's key is %s, not the pinned one; "+
				"if it has a new key, change the link's pin", key)
		}
		return nil
	})
	c, err := handshake(s, tls.Client(s, config))
	if _, plain := errors.AsType[tls.RecordHeaderError](err); plain {
		err = errors.New("the peer does not speak TLS; " +
			"give it a node key and a pin for this node, or remove the link's pin")
	}
	return c, err
}

// secureAnswer starts TLS if the caller does.
func (m *Mailer) secureAnswer(s *socket, deadline time.Time) (*conn, error) {
	_ = s.SetReadDeadline(time.Now().Add(m.limits.firstByte))
	first, err := s.buffered.Peek(1)
	_ = s.SetDeadline(deadline)
	if err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
		return nil, normalizeNetError(err)
	}
	if !bytes.Equal(first, []byte{tlsHandshake}) || m.config.Identity == nil {
		return newConn(s, s, Fingerprint{}), nil
	}
	config := m.config.Identity.tlsConfig(func(key Fingerprint) error {
		for _, l := range m.links {
			if l.Pin == key {
				return nil
			}
		}
		return fmt.Errorf("%w: no link has the caller's key, %s, as its pin", errBadLogin, key)
	})
	config.GetConfigForClient = m.configForJoining
	return handshake(s, tls.Server(s, config))
}
