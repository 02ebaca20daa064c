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

const (
	// signedAs keeps a node key's signatures of reports apart from its others.
	signedAs = "fnsrelay report 1\n"

	maxReportSize = 256 << 10
	maxMembers    = 8192 // objects and list items, which cost far more than their bytes
	maxAreas      = 1024
	maxEvery      = 366 * 24 * time.Hour
)

// seal returns the public key, the signature and the report as JSON.
func seal(r *Report, key ed25519.PrivateKey) ([]byte, error) {
	text, err := json.Marshal(r)
	return slices.Concat([]byte(key.Public().(ed25519.PublicKey)), ed25519.Sign(key, append([]byte(signedAs), text...)), text), err
}

const sealSize = ed25519.PublicKeySize + ed25519.SignatureSize

func signerOf(sealed []byte) ed25519.PublicKey { return sealed[:ed25519.PublicKeySize] }

func isGenuine(sealed []byte) bool {
	return ed25519.Verify(signerOf(sealed), append([]byte(signedAs), sealed[sealSize:]...), sealed[ed25519.PublicKeySize:sealSize])
}

// read decodes a sealed report, without looking at its signature.
func read(sealed []byte) (*Report, error) {
	if len(sealed) <= sealSize || len(sealed) > maxReportSize || bytes.Count(sealed, []byte("{")) > maxMembers {
		return nil, fmt.Errorf("a report of %d bytes is cut short or too large", len(sealed))
	}
	var r Report
	if err := json.Unmarshal(sealed[sealSize:], &r); err != nil {
		return nil, err
	}
	if len(r.Addresses) == 0 || len(r.Addresses) > 256 || len(r.Areas) > maxAreas || r.Every <= 0 || r.Every > maxEvery {
		return nil, errors.New("a report has no address or interval, or too many addresses or areas")
	}
	r.Name, r.Version = printable.Clip(r.Name, 64), printable.Clip(r.Version, 64)
	r.Problems, r.Notes = clipped(r.Problems, maxProblems), clipped(r.Notes, maxNotes)
	r.index()
	return &r, nil
}

const maxProblems, maxNotes, maxText = 6, 64, 300

func clipped(texts []string, limit int) (short []string) {
	for _, text := range texts[:min(len(texts), limit)] {
		short = append(short, printable.Clip(text, maxText))
	}
	return short
}
