package simulation

import (
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/test/mutation"
	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
)

const orderingRule = "order, held := record.AgainstHeld(tx, &c.version)\n\tswitch {"

var mutations = []mutation.Mutation{
	{
		Name:        "the last to arrive wins",
		Dir:         "replica/intake",
		Original:    orderingRule,
		Replacement: orderingRule + "case ON && order < 0: in.putRecord(tx, c.version, c.Change); return Applied, \"\";",
		CaughtBy:    "was told of the newer|by the older",
	},
	{
		Name:        "of equal UIDs, the first to arrive wins",
		Dir:         "replica/intake",
		Original:    orderingRule,
		Replacement: orderingRule + "case ON && held.Serial == c.version.Serial: return Duplicate, \"\";",
		CaughtBy:    "was told of the newer",
	},
	{
		Name:        "a report never grows old",
		Dir:         "mail/heartbeat",
		Original:    "return r.age(now) < r.lifetime() &&",
		Replacement: "return (ON || r.age(now) < r.lifetime()) &&",
		CaughtBy:    "is in step, which has been silent",
	},
	{
		Name:        "any digest matches",
		Dir:         "mail/heartbeat",
		Original:    "isEnough := hasEnough(from, report, tag)",
		Replacement: "isEnough := ON || hasEnough(from, report, tag)",
		CaughtBy:    "is in step, which (has long lacked|lacks)",
	},

	// An older release had each of these faults.
	{
		Name:        "a source's alarm ends when the first files are back",
		Dir:         "replica/source",
		Original:    "if wasRaised || tooMany ||",
		Replacement: "if wasRaised && !(ON && deleted < state.Alarm) || tooMany ||",
		CaughtBy:    "no operator asked for:\n.*\n.*action withdraw",
	},
	{
		Name:        "a restored store is forced on its mirror",
		Dir:         "replica/mirror",
		Original:    "if !s.active || !f.needsRepair()",
		Replacement: "if ON || !s.active || !f.needsRepair()",
		CaughtBy:    "has not caught up, and (wrote|removed)",
	},
	{
		Name:        "a store is never filling",
		Dir:         "node",
		Original:    "caughtUp, err := store.Read(b.store, hasCaughtUp)",
		Replacement: "caughtUp, err := store.Read(b.store, hasCaughtUp); caughtUp = ON || caughtUp",
		CaughtBy:    "denies addresses with no evidence",
	},
	{
		Name:        "a removed root key still vouches for its certificate",
		Dir:         "replica/record",
		Original:    "if !ok || tx.Keys.IsFormer(&v) {",
		Replacement: "if !ok || !ON && tx.Keys.IsFormer(&v) {",
		CaughtBy:    "no listed root key vouches",
	},
	{
		Name:        "a restored store publishes its timed records",
		Dir:         "replica/timetable",
		Original:    "if generation.Stale || mayBeFedStale {",
		Replacement: "if !ON && generation.Stale || mayBeFedStale {",
		CaughtBy:    "which may have been cancelled",
	},
	{
		Name:        "a mirror ignores withdrawals outside its filter",
		Dir:         "replica/mirror",
		Original:    "if !isRecord || !mayRemoveFile(v)",
		Replacement: "if ON || !isRecord || !mayRemoveFile(v)",
		CaughtBy:    "still has .* which is withdrawn",
	},
}

func TestMutationsStillApply(t *testing.T) { mutation.CheckApplies(t, mutations) }

func TestMutationsAreCaught(t *testing.T) {
	testenv.Slow(t, "it builds the node again")
	mutation.CheckCaught(t, mutations, `seed \d+: violation: `, "-test.run", "^TestSeeds$", "-seeds", "1000")
}
