package heartbeat

import (
	"bytes"
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/sys/printable"
)

// A sealed report is the node's public key, its signature, and the report as JSON.
const (
	sealSize = ed25519.PublicKeySize + ed25519.SignatureSize
	// signingPrefix keeps a node key's signatures of reports apart from its others.
	signingPrefix = "fnsrelay report 1\n"
)

// A report that exceeds one of these limits is rejected.
const (
	maxReportSize = 256 << 10
	maxObjects    = 8192 // JSON objects cost far more memory than their bytes
	maxAddresses  = 256
	maxAreas      = 1024
	maxEvery      = 366 * 24 * time.Hour
)

// Text that exceeds one of these limits is cut short.
const (
	maxProblems  = 6
	maxNotes     = 64
	maxTextBytes = 300
	maxNameBytes = 64
	maxTagBytes  = 80
)

func seal(r *Report, key ed25519.PrivateKey) ([]byte, error) {
	text, err := json.Marshal(r)
	if err != nil {
		return nil, err
	}
	public := []byte(key.Public().(ed25519.PublicKey))
	signature := ed25519.Sign(key, withSigningPrefix(text))
	return slices.Concat(public, signature, text), nil
}

func withSigningPrefix(text []byte) []byte { return append([]byte(signingPrefix), text...) }

func signerOf(sealed []byte) ed25519.PublicKey { return sealed[:ed25519.PublicKeySize] }

func hasValidSignature(sealed []byte) bool {
	signature := sealed[ed25519.PublicKeySize:sealSize]
	return ed25519.Verify(signerOf(sealed), withSigningPrefix(sealed[sealSize:]), signature)
}

// read decodes a sealed report, without checking its signature.
func read(sealed []byte) (*Report, error) {
	if len(sealed) <= sealSize || len(sealed) > maxReportSize || bytes.Count(sealed, []byte("{")) > maxObjects {
		return nil, fmt.Errorf("a report of %d bytes is cut short or too large", len(sealed))
	}
	var r Report
	if err := json.Unmarshal(sealed[sealSize:], &r); err != nil {
		return nil, err
	}
	validAddresses := len(r.Addresses) > 0 && len(r.Addresses) <= maxAddresses
	validInterval := r.Every > 0 && r.Every <= maxEvery && r.HubEvery <= maxEvery
	if !validAddresses || !validInterval || len(r.Areas) > maxAreas {
		return nil, errors.New("a report has no address or interval, or too many addresses or areas")
	}
	r.Name = printable.Clip(r.Name, maxNameBytes)
	r.Version = printable.Clip(r.Version, maxNameBytes)
	r.Notes = clipped(r.Notes, maxNotes)
	r.Sets = clippedSets(r.Sets)
	r.Problems = clipped(r.Problems, maxProblems)
	r.ProblemKeys = r.ProblemKeys[:min(len(r.ProblemKeys), maxProblems)]
	r.Mirrors = r.Mirrors[:min(len(r.Mirrors), maxAreas)]
	if r.Tail != nil {
		r.Tail.Changes = r.Tail.Changes[:min(len(r.Tail.Changes), maxTail)]
	}
	for i, a := range r.Areas {
		r.Areas[i].Includes = a.Includes[:min(len(a.Includes), maxSums)]
		r.Areas[i].HasTailOf = a.HasTailOf[:min(len(a.HasTailOf), maxSums)]
	}
	r.index()
	return &r, nil
}

// clipped returns at most limit texts, each cut to maxTextBytes.
func clipped(texts []string, limit int) []string {
	var short []string
	for _, text := range texts[:min(len(texts), limit)] {
		short = append(short, printable.Clip(text, maxTextBytes))
	}
	return short
}
