package catalog

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"path/filepath"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/format/publisher"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
)

// Details is all that a node knows of one name.
type Details struct {
	Item
	// Key is the ID of the key that verified the record.
	Key string `json:"key,omitempty"`
	// Stored and From say when and whence this version came.
	Stored time.Time `json:"stored,omitzero"`
	From   string    `json:"from,omitempty"`
	// WithdrawnBy is the publisher key that withdrew it, in Base64.
	WithdrawnBy string `json:"withdrawn_by,omitempty"`

	Files   []string `json:"source_files"`
	Places  []Place  `json:"places"`
	History []Change `json:"history"` // the latest, newest first
	// Releases lists those of a set that the node keeps, the latest first.
	Releases []status.Release `json:"releases,omitempty"`

	// These are empty if only the withdrawal has reached the node.
	SHA256  string `json:"sha256,omitempty"`
	Content string `json:"content,omitempty"`
}

// Place is a mirror, the FNS server or a link, and how far a name has got there.
type Place struct {
	Kind  string `json:"kind"` // mirror, server or link
	Where string `json:"where"`
	State string `json:"state"`
}

const shownHistory = 10

// Show returns the details of a name.
func (c *Catalog) Show(name change.Name) (Details, error) {
	names := store.Names{Prefix: string(name), Takes: func(other change.Name) bool { return other == name }}
	var v store.Version
	if c.held(names, func(held *store.Version) { v = *held }); v.Seq == 0 {
		return Details{}, fmt.Errorf(`this node holds nothing named %s; "fnsrelay list --waiting --refused" and "fnsrelay bad" name what it has not taken`, shownName(name))
	}
	d := Details{Item: c.describe(&v), Files: []string{}, History: []Change{}}
	if v.Form != change.Statement {
		body := c.Tx.Log.Change(&v).Body
		sum := sha256.Sum256(body)
		d.Content, d.SHA256 = string(body), hex.EncodeToString(sum[:])
	}
	if v.Form == change.Record {
		d.Key = fnsl.KeyID(v.Key).String()
	}
	for step := range c.Tx.History.Steps(names) {
		if d.From == "" && step.Form == v.Form {
			d.Stored, d.From = step.Stored, step.From
		}
	}
	for change := range c.changes(names) {
		if d.History = append(d.History, change); len(d.History) == shownHistory {
			break
		}
	}
	for _, s := range c.Sources {
		for _, file := range s.Holders(c.Tx, name) {
			d.Files = append(d.Files, filepath.Join(s.Path(), file))
		}
	}
	news := v // what the links are to hear
	if statement, ok := c.Tx.Index.Statement(name, record.StatementKey(&v)); ok && v.Withdrawn {
		news = statement
		if parsed, err := publisher.ParseStatement(c.Tx.Log.Change(&statement).Body); err == nil {
			d.WithdrawnBy = base64.StdEncoding.EncodeToString(parsed.Signer)
		}
	}
	d.Places = slices.Concat([]Place{}, c.outlets(&v), c.linksOf(&news))
	if set := c.setNamed(name); set != nil {
		d.addSet(set)
	}
	return d, nil
}

func (c *Catalog) outlets(v *store.Version) (places []Place) {
	if v.Form == change.Release {
		return nil
	}
	state := c.stateOf(v)
	for _, m := range c.Mirrors {
		place := Place{"mirror", m.Path(), state}
		if !m.Takes(v.Name.Area()) {
			place.State = "not taken"
		} else if state != heldBack && !m.Has(c.Tx, v) {
			place.State = "unwritten"
		}
		places = append(places, place)
	}
	if c.Server != "" {
		places = append(places, Place{"server", c.Server, state})
	}
	return places
}

func (c *Catalog) linksOf(v *store.Version) (places []Place) {
	entry, _ := c.Tx.Log.Entry(v.Seq)
	for _, link := range c.Links {
		place := Place{"link", link.Address.String(), "packed"}
		switch due, packed := link.Progress(c.Tx, &entry); {
		case entry.Change.Trail.From == link.Address:
			place.State = "came from there"
		case !due:
			place.State = "not for it"
		case !packed:
			place.State = "unsent"
		}
		places = append(places, place)
	}
	return places
}
