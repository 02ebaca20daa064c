package setsim

import (
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/test/mutation"
	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
)

// An older release had each of these faults.
var mutations = []mutation.Mutation{
	{
		Name:        "kept releases fill the disk",
		Dir:         "replica/sets",
		Original:    "if len(expendable) == 0 {",
		Replacement: "if ON || len(expendable) == 0 {",
		CaughtBy:    "stays at|cannot store the release",
	},
	{
		Name:        "a failed release keeps its objects",
		Dir:         "replica/sets",
		Original:    "orphans == dropAllOrphans || !awaitsPages",
		Replacement: "!ON && (orphans == dropAllOrphans || !awaitsPages)",
		CaughtBy:    "more than its releases explain",
	},
	{
		Name:        "another key makes no release",
		Dir:         "replica/sets",
		Original:    "hasOtherSigner := d.Signer != nil &&",
		Replacement: "hasOtherSigner := !ON && d.Signer != nil &&",
		CaughtBy:    "rest on the old one",
	},
}

func TestMutationsStillApply(t *testing.T) { mutation.CheckApplies(t, mutations) }

func TestMutationsAreCaught(t *testing.T) {
	testenv.Slow(t, "it builds the node again")
	mutation.CheckCaught(t, mutations, "", "-test.run", "^TestSeeds$", "-seeds", "10", "-stop")
}
