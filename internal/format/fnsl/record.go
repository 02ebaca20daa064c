// Package fnsl reads the records of the Frogans Network System Language 3.0:
// it parses, validates, names, orders, signs and verifies them. Section
// numbers refer to that specification; docs/reference/signing.md lists how we read it
// where it is unclear.
package fnsl

import (
	"crypto/sha256"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/x931"
)

// A Record is a document that obeys every rule of FNSL. Who signed it is
// unknown until Verify says so.
type Record struct {
	Raw     []byte
	Name    Name
	Kind    Kind
	Network Network
	UID     UID
	Expires time.Time         // 00:00 UTC of the last valid day
	Digest  [sha256.Size]byte // of the signed bytes

	// PlayerVersion is the version that a status record announces, or that an
	// update record carries.
	PlayerVersion PlayerVersion
	// NetworkKey is the key in a certificate, with its proof checked.
	NetworkKey *PublicKey
	// Locations is set in a certificate.
	Locations *Locations
	// Servers lists the lookup servers of a topology record.
	Servers []Server
	// UpdateDirectories is set in a status record.
	UpdateDirectories Directories

	// Warnings lists what the specification advises against.
	Warnings Faults

	hash      x931.Hash
	signature x931.Signature
}

// Directories are the URLs, each ending in a slash, of two directories that
// must hold the same record.
type Directories struct{ Primary, B string }

// Locations is where a certificate sends the Frogans Player.
type Locations struct {
	Certificate, Topology, Status Directories
	// PlayerNetwork is the network whose status and update records apply.
	PlayerNetwork Network
}

// A Server is one lookup server of a topology.
type Server struct {
	Directory string // a URL that ends in a slash
	Program   string // takes POST requests there; empty if records are files
}

// Verify reports whether key signed the record.
func (r *Record) Verify(key *PublicKey) bool { return key.Verify(r.hash, &r.signature) }

// Expired reports whether the record's last valid day is over.
func (r *Record) Expired(now time.Time) bool { return !now.Before(r.Expires.AddDate(0, 0, 1)) }

// RenewalDays is how long before its last day a record is due for renewal.
const RenewalDays = 30

// NeedsRenewal reports whether a record with this last day is due for renewal at a time.
func NeedsRenewal(lastDay, at time.Time) bool { return !at.Before(lastDay.AddDate(0, 0, -RenewalDays)) }
