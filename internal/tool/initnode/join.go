package initnode

import (
	"context"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/mail/binkp"
	"github.com/fnsrelay/fnsrelay/internal/node/config"
	"github.com/fnsrelay/fnsrelay/internal/node/invite"
)

// Join creates a node from a token. Its name, address, link and public keys come
// from the inviter, and the options say only where things go.
//
// The token is used up last, once the node is on disk. If it is not known whether
// that has happened, the node stays, and calling Join again finishes the job.
func Join(ctx context.Context, token invite.Token, o Options) (*Created, error) {
	if exists(o.ConfigPath) {
		return rejoin(ctx, token, o.ConfigPath)
	}
	b, err := newBuilder(o)
	if err != nil {
		return nil, err
	}
	identity, err := binkp.ParseIdentity(b.nodeKey)
	if err != nil {
		return nil, err
	}
	welcome, err := token.Preview(ctx, identity)
	if err != nil {
		return nil, err
	}
	if err := checkWelcome(welcome, o); err != nil {
		return nil, err
	}
	created, err := b.build(o, func(file *configFile) { b.describeWelcome(file, welcome, token, o) })
	if err != nil {
		return nil, err
	}
	created.Inviter = welcome.InviterAddress

	err = token.Redeem(ctx, identity)
	if _, isRefusal := errors.AsType[invite.Refusal](err); isRefusal {
		return nil, errors.Join(err, b.undo())
	}
	if err != nil {
		return nil, fmt.Errorf("%w\nThis node is set up but not linked; run the same command again to finish", err)
	}
	return created, nil
}

// rejoin uses a token for a node that an earlier Join has set up, and keeps its config.
func rejoin(ctx context.Context, token invite.Token, path string) (*Created, error) {
	cfg, err := config.Load(path)
	pinsInviter := func(link config.Link) bool { return link.Pin == token.Pin }
	if err != nil || !slices.ContainsFunc(cfg.Links, pinsInviter) {
		return nil, fmt.Errorf("%s exists, and join overwrites nothing; "+
			"move it and its state directory away, or name another file with --config", path)
	}
	welcome, err := token.Preview(ctx, cfg.Identity)
	if err != nil {
		return nil, err
	}
	if welcome.Address != cfg.Addresses[0] {
		return nil, fmt.Errorf("the token is for %s (%s), but %s is the config of %s; use it on another machine",
			welcome.Name, welcome.Address, path, cfg.Addresses[0])
	}
	if err := removeIfPresent(cfg.InState(unfinishedName)); err != nil {
		return nil, err
	}
	if err := token.Redeem(ctx, cfg.Identity); err != nil {
		return nil, err
	}
	notes := []string{
		fmt.Sprintf("%s was set up before, and is left as it is; the flags were not applied.", cfg.Path),
		`If its daemon is running, "fnsrelay reload" makes it call the inviter at once.`,
	}
	return &Created{Config: cfg, Inviter: welcome.InviterAddress, Notes: notes}, nil
}

// checkWelcome refuses options that ask for what the inviter does not have, and names
// from the inviter that are not fit to be part of a file's name.
func checkWelcome(w *invite.Welcome, o Options) error {
	var sets []string
	for _, set := range w.Sets {
		if _, err := config.ParseSetPattern(set.Name); err != nil {
			return fmt.Errorf("the inviter sent a bad name of a set: %w", err)
		}
		sets = append(sets, set.Name)
	}
	for _, network := range w.Networks {
		if _, err := fnsl.ParseNetwork(network.Name); err != nil {
			return fmt.Errorf("the inviter sent a bad name of a network: %w", err)
		}
	}
	for _, option := range o.Sets {
		name, _, _ := strings.Cut(option, "=")
		switch {
		case len(sets) == 0:
			return optionsErrorf("--set %s: the inviter carries no sets; for its records, use --mirror DIR", name)
		case offeredSet(w, name) == nil:
			return optionsErrorf("--set %s: the inviter does not carry that set, only %s", name, strings.Join(sets, ", "))
		}
	}
	if w.RootKeys == "" && len(w.Networks) == 0 {
		return o.checkOnlySets()
	}
	return nil
}

// offeredSet returns the inviter's set of that name, or else its first pattern that
// matches the name, or nil.
func offeredSet(w *invite.Welcome, name string) (found *invite.Set) {
	for i, set := range w.Sets {
		if set.Name == name {
			return &w.Sets[i]
		}
		if matches, _ := path.Match(set.Name, name); matches && found == nil {
			found = &w.Sets[i]
		}
	}
	return found
}

// describeWelcome fills in who the node is and whom it trusts, and saves the keys.
func (b *builder) describeWelcome(file *configFile, w *invite.Welcome, token invite.Token, o Options) {
	file.Name = w.Name
	file.Address = w.Address.String()
	file.RootKeys = b.saveKeys("root", w.RootKeys)
	for _, network := range w.Networks {
		table := networkTable{
			Name:          network.Name,
			PublisherKeys: b.saveKeys("publisher-"+network.Name, network.PublisherKeys),
		}
		if network.Key != "" {
			table.Key = b.saveKeys("network-"+network.Name, network.Key)[0]
		}
		file.Networks = append(file.Networks, table)
	}

	// The sets that the options name come first, since the first pattern that matches applies.
	options := slices.Clone(o.Sets)
	for _, set := range w.Sets {
		isNamed := func(option string) bool { return strings.HasPrefix(option+"=", set.Name+"=") }
		if !slices.ContainsFunc(options, isNamed) {
			options = append(options, set.Name)
		}
	}
	for _, option := range options {
		table := b.set(option, o.InPlace)
		offered := offeredSet(w, table.Name)
		table.Keys = b.saveKeys("set-"+offered.Name, offered.Keys)
		table.MaxSize = offered.MaxSize
		file.Sets = append(file.Sets, table)
		if table.Mirror == "" {
			b.notef("The set %s is carried here, but not shown: it was given no path (--set %[1]s=PATH).", table.Name)
		}
	}

	link := config.Link{Address: w.InviterAddress, Name: w.InviterName, Host: token.Host, Pin: token.Pin}
	link.IsInviter = true
	text, err := render(linkTemplate, link)
	b.fail(err)
	file.Link = &Invitation{Link: link, Text: strings.TrimSpace(string(text))}
}
