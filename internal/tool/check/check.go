// Package check validates record files, each on its own and against the others.
// It needs no node and no config.
package check

import (
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
)

// Signature says what is known of a record's signature.
type Signature string

// The results of checking a signature.
const (
	Verified   Signature = "verified"
	Bad        Signature = "bad"
	NotChecked Signature = "not checked"
)

// A Result is the verdict on one file.
type Result struct {
	File      string      `json:"file"`
	Valid     bool        `json:"valid"`
	Name      fnsl.Name   `json:"name,omitzero"`
	Kind      fnsl.Kind   `json:"kind,omitzero"`
	UID       fnsl.UID    `json:"uid,omitzero"`
	Signature Signature   `json:"signature"`
	KeyID     string      `json:"key_id,omitzero"` // of the key that verified it
	Faults    fnsl.Faults `json:"faults,omitzero"`
	Warnings  fnsl.Faults `json:"warnings,omitzero"`
}

// A Checker holds the keys that files are checked against.
type Checker struct {
	RootKeys []*fnsl.PublicKey
	Now      time.Time

	trusted certificates
}

// certificates holds the newest certificate of each network.
type certificates map[fnsl.Network]*Entry

func (all certificates) add(certificate *Entry) {
	if held := all[certificate.Network]; held == nil || certificate.UID.Compare(held.UID) > 0 {
		all[certificate.Network] = certificate
	}
}

// Trust takes a network's key from a certificate, which must verify if there
// are root keys. From then on a record of a network with no certificate is
// invalid, not merely unchecked.
func (c *Checker) Trust(file string) error {
	certificate, err := Read(file)
	switch {
	case err != nil:
		return err
	case certificate.Kind != fnsl.Certificate:
		return fmt.Errorf("this is %s, not a certificate; give %s",
			certificate.Name, fnsl.CertificateName(certificate.Network))
	case len(c.RootKeys) > 0 && signer(certificate, c.RootKeys) == nil:
		return fmt.Errorf("no root key given signed this certificate, so it cannot vouch for network %s", certificate.Network)
	}
	if c.trusted == nil {
		c.trusted = certificates{}
	}
	c.trusted.add(certificate)
	return nil
}

// Files checks each file, and calls progress after reading it. A certificate
// among them that a root key signed vouches for the others, in any order,
// unless Trust was given one for its network.
func (c *Checker) Files(files []string, progress func()) []Result {
	results := make([]Result, len(files))
	records := make([]*Entry, len(files))
	found := certificates{}
	for i, file := range files {
		record, err := Read(file)
		results[i] = Result{File: file, Signature: NotChecked, Faults: fnsl.FaultsOf(err)}
		records[i] = record
		if err == nil && record.Kind == fnsl.Certificate && signer(record, c.RootKeys) != nil {
			found.add(record)
		}
		progress()
	}
	maps.Copy(found, c.trusted)
	for i, record := range records {
		if record == nil {
			continue
		}
		result := &results[i]
		c.describe(result, record)
		c.verify(result, record, found[record.Network])
		result.Valid = len(result.Faults) == 0
	}
	c.warnAcrossRecords(results, records)
	return results
}

// warnAcrossRecords applies the rules that span records to the valid ones.
func (c *Checker) warnAcrossRecords(results []Result, records []*Entry) {
	var valid []*Entry
	resultOf := make(map[*Entry]*Result, len(records))
	for i, record := range records {
		if results[i].Valid {
			valid = append(valid, record)
			resultOf[record] = &results[i]
		}
	}
	valid = slices.AppendSeq(valid, maps.Values(c.trusted))
	for _, finding := range Together(valid) {
		// A trusted certificate is not among the files, and has no result.
		if i := slices.IndexFunc(finding.Records, func(e *Entry) bool { return resultOf[e] != nil }); i >= 0 {
			result := resultOf[finding.Records[i]]
			result.Warnings = append(result.Warnings, finding.Fault)
		}
	}
}

func (c *Checker) describe(result *Result, record *Entry) {
	result.Name = record.Name
	result.Kind = record.Kind
	result.UID = record.UID
	result.Warnings = record.Warnings
	if filepath.Base(result.File) != string(record.Name) {
		problem := "the Frogans Player asks for this record as " + string(record.Name)
		result.Warnings = append(result.Warnings, fnsl.Fault{Problem: problem, Section: "3"})
	}
	if fnsl.NeedsRenewal(record.Expires, c.Now) {
		problem := Expiry(record.Expires, c.Now) + "; renew it with sign"
		result.Warnings = append(result.Warnings, fnsl.Fault{Problem: problem})
	}
}

// verify checks the signature with the root keys or the key in certificate,
// whichever the kind of record takes. The certificate may be nil.
func (c *Checker) verify(result *Result, record, certificate *Entry) {
	keys := c.RootKeys
	wanted := "any root key given"
	switch {
	case record.Kind.RootSigned():
	case certificate != nil:
		keys = []*fnsl.PublicKey{certificate.NetworkKey}
		wanted = "the network key in " + string(certificate.Name)
	case c.trusted != nil:
		problem := fmt.Sprintf("no certificate given is for network %s; add its %s",
			record.Network, fnsl.CertificateName(record.Network))
		result.Faults = fnsl.Faults{{Problem: problem}}
		return
	default:
		return
	}
	if key := signer(record, keys); key != nil {
		result.Signature = Verified
		result.KeyID = key.ID().String()
	} else if len(keys) > 0 {
		cause := "the record was changed after signing, or another key signed it"
		if signer(record, c.RootKeys) != nil {
			cause = fmt.Sprintf("the root key signed it, but %s records take the network key", record.Kind)
		}
		result.Signature = Bad
		result.Faults = fnsl.Faults{{
			Element: "SIGNATURE",
			Problem: "does not verify with " + wanted + ": " + cause,
			Section: "14",
		}}
	}
}

// signer returns the one of keys that signed the record, or nil.
func signer(record *Entry, keys []*fnsl.PublicKey) *fnsl.PublicKey {
	for _, key := range keys {
		if record.Verify(key) {
			return key
		}
	}
	return nil
}
