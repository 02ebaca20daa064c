package main

import (
	"crypto/ed25519"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/node/control"
)

// unknownSet says that the node does not carry a set, and which it does carry.
func unknownSet(node *control.Client, name release.Name) error {
	var carried []string
	for _, set := range node.Settings.Sets {
		carried = append(carried, set.Pattern)
	}
	switch {
	case node.Settings.OnlySet != "":
		return fmt.Errorf("this node does not carry the set %s; its operator can add a [[set]] with that name", name)
	case slices.Contains(carried, string(name)):
		return fmt.Errorf(`this node does not carry the set %s yet; it is in the config, so run "fnsrelay reload"`, name)
	case len(carried) == 0:
		return fmt.Errorf("this node does not carry the set %s, or any other; add a [[set]] with that name, and reload", name)
	}
	return fmt.Errorf("this node does not carry the set %s, only %s; correct the name, or add a [[set]] and reload",
		name, strings.Join(carried, ", "))
}

// explainUnknownSet replaces the error of a call about a set that is not in the config.
func explainUnknownSet(node *control.Client, name release.Name, err error) error {
	if err != nil && node.Settings.OnlySet == "" && !node.Settings.Carries(name) {
		return unknownSet(node, name)
	}
	return err
}

// wrongKey says that a key may not release a set, and which sets it is for.
func wrongKey(node *control.Client, name release.Name, path string, key ed25519.PublicKey) error {
	var others []string
	for _, set := range node.Settings.Sets {
		if slices.ContainsFunc(set.Keys, func(listed ed25519.PublicKey) bool { return listed.Equal(key) }) {
			others = append(others, set.Pattern)
		}
	}
	refusal := fmt.Sprintf("%s may not release %s", path, name)
	if len(others) > 0 {
		refusal += ", only " + strings.Join(others, ", ")
	}
	return fmt.Errorf("%s; give another key, or list its public half in the keys of that [[set]] on every node", refusal)
}

// checkReleaseOrder refuses "release DIR NAME", which is the order of rsync's arguments.
func checkReleaseOrder(name, dir string) error {
	_, nameErr := release.ParseName(name)
	_, dirErr := os.Stat(dir)
	fitsAsGiven := nameErr == nil && dirErr == nil
	_, nameErr = release.ParseName(dir)
	_, dirErr = os.Stat(name)
	fitsSwapped := nameErr == nil && dirErr == nil
	if fitsAsGiven || !fitsSwapped {
		return nil
	}
	return usageErrorf("the arguments look swapped; the set's name comes first: fnsrelay release %s %s", dir, name)
}
