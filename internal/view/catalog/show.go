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
	// Stored and From say when this version arrived, and from where.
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
	names := store.Names{Prefix: string(name), Matches: func(other change.Name) bool { return other == name }}
	var v store.Version
	c.held(names, func(held *store.Version) { v = *held })
	if v.Seq == 0 {
		if set := c.setNamed(name); set != nil && len(set.Releases) > 0 {
			return unloggedSetDetails(name, set), nil
		}
		return Details{}, fmt.Errorf(`this node holds nothing named %s; `+
			`"fnsrelay list --waiting --refused" and "fnsrelay bad" name what it has not taken`, shownName(name))
	}
	d := Details{Item: c.describe(&v), Files: []string{}, History: []Change{}}
	if v.Form != change.Statement {
		body := c.Tx.Log.Change(&v).Body
		sum := sha256.Sum256(body)
		d.Content = string(body)
		d.SHA256 = hex.EncodeToString(sum[:])
	}
	if v.Form == change.Record {
		d.Key = fnsl.KeyID(v.Key).String()
	}
	for step := range c.Tx.History.Steps(names) {
		if d.From == "" && step.Form == v.Form {
			d.Stored = step.Stored
			d.From = step.From
		}
	}
	for change := range c.changes(names) {
		d.History = append(d.History, change)
		if len(d.History) == shownHistory {
			break
		}
	}
	for _, s := range c.Sources {
		for _, file := range s.Holders(c.Tx, name) {
			d.Files = append(d.Files, filepath.Join(s.Path(), file))
		}
	}
	// The links are sent the record or, once it is withdrawn, the withdrawal.
	latest := v
	if statement, ok := c.Tx.Index.Statement(name, record.StatementKey(&v)); ok && v.Withdrawn {
		latest = statement
		if parsed, err := publisher.ParseStatement(c.Tx.Log.Change(&statement).Body); err == nil {
			d.WithdrawnBy = base64.StdEncoding.EncodeToString(parsed.Signer)
		}
	}
	d.Places = slices.Concat([]Place{}, c.servedFrom(&v), c.linksOf(&latest))
	if set := c.setNamed(name); set != nil {
		d.addSet(set)
	}
	return d, nil
}

// servedFrom returns the state of a record in each mirror and in the FNS server.
func (c *Catalog) servedFrom(v *store.Version) (places []Place) {
	if v.Form == change.Release {
		return nil
	}
	state := c.stateOf(v)
	for _, m := range c.Mirrors {
		place := Place{Kind: "mirror", Where: m.Path(), State: state}
		if !m.Takes(v.Name.Area()) {
			place.State = "not taken"
		} else if state != heldBack && !m.Has(c.Tx, v) {
			place.State = "unwritten"
		}
		places = append(places, place)
	}
	if c.Server != "" {
		places = append(places, Place{Kind: "server", Where: c.Server, State: state})
	}
	return places
}

func (c *Catalog) linksOf(v *store.Version) (places []Place) {
	entry, _ := c.Tx.Log.Entry(v.Seq)
	for _, link := range c.Links {
		place := Place{Kind: "link", Where: link.Address.String(), State: "packed"}
		isForLink, packed := link.Progress(c.Tx, &entry)
		switch {
		case entry.Change.Trail.From == link.Address:
			place.State = "came from there"
		case !isForLink:
			place.State = "not for it"
		case !packed:
			place.State = "unsent"
		}
		places = append(places, place)
	}
	return places
}
