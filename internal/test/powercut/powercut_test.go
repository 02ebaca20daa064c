package powercut

import (
	"slices"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/replica/checkout"
	"github.com/fnsrelay/fnsrelay/internal/replica/mirror"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
	"github.com/fnsrelay/fnsrelay/internal/sys/diskspace"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
)

// TestMain lowers the thresholds that would need large scenarios.
func TestMain(m *testing.M) {
	testenv.SkipResultCache()
	mirror.SyncEachUpTo = 8
	checkout.MaxSingleSyncs = 6
	sets.MinFilesForSpares = 1
	// A disk that calls itself small gets a small reserve file, which each trial writes.
	restore := diskspace.Intercept(func(string) (diskspace.Space, bool) {
		return diskspace.Space{Total: 32 << 10, Free: 1 << 30}, true
	})
	defer restore()
	m.Run()
}

func scenarios() []scenario {
	c := records()
	lookup, itsCertificate := c.first[2], c.first[3]
	serving := []action{publish(c.first...), writeMirror}
	return append(setScenarios(), []scenario{
		{name: "store creation", actions: []action{publish(c.first...)}},
		{
			name:    "publish ahead of the certificate",
			given:   []action{start},
			actions: []action{publish(lookup), publish(itsCertificate)},
		},
		{
			name:    "pack and send",
			given:   []action{publish(c.large, lookup, itsCertificate)},
			actions: []action{pack, send},
		},
		{
			name:    "toss",
			given:   []action{peerPublishes(c.large, lookup, itsCertificate), peerSends},
			actions: []action{tossInbound},
		},
		netmail,
		unusableMail,
		{name: "new mirror", given: []action{publish(c.first...)}, actions: []action{writeMirror}},
		{
			name:    "small mirror batch",
			given:   append(slices.Clip(serving), publish(c.second...)),
			actions: []action{writeMirror},
		},
		{
			name:    "large mirror batch",
			given:   append(slices.Clip(serving), publish(slices.Concat(c.crowd, c.second)...)),
			actions: []action{writeMirror},
		},
		{
			name:     "withdrawal overtakes a batch",
			given:    []action{publish(c.second...), writeMirror, publish(c.crowd...)},
			actions:  []action{writeMirrorWithPriorityChange},
			reliesOn: []durable.Op{durable.OpSyncDir},
		},
		{
			name:    "withdrawal",
			given:   append(slices.Clip(serving), send),
			actions: []action{withdrawShop, writeMirror},
		},
		{
			name:    "stick",
			given:   []action{publish(c.large, lookup, itsCertificate)},
			actions: []action{packToStick, carryStick},
		},
		{
			name:    "binkp",
			given:   []action{peerPublishes(c.large, lookup, itsCertificate), peerPacks},
			actions: []action{peerCalls},
		},
	}...)
}

func TestEachStepFailsInTurn(t *testing.T) {
	t.Cleanup(durable.Intercept(intercept))
	dir := testenv.MemoryDir(t)
	// A full run tries every fault at every step. A quick one fails every third
	// step, and the faults take turns.
	const sample = 3
	stride := testenv.Size(1, sample*len(faults))
	for _, s := range scenarios() {
		for i, fault := range faults {
			t.Run(s.name+"/"+string(fault), func(t *testing.T) {
				t.Parallel()
				for step := 1 + sample*i%stride; ; step += stride {
					failedStep, err := try(s, plan{fault: fault, step: step}, dir)
					if err != nil {
						t.Fatalf("step %d (%s): %v", step, failedStep, err)
					}
					if failedStep == "" {
						if step == 1 {
							t.Error("the scenario has no durable step")
						}
						return
					}
				}
			})
		}
	}
}

// Every scenario must depend on its syncs, or it would prove nothing.
func TestAnIgnoredSyncIsCaught(t *testing.T) {
	testenv.Slow(t, "it plays each scenario several times more")
	t.Cleanup(durable.Intercept(intercept))
	dir := testenv.MemoryDir(t)
	for _, s := range scenarios() {
		ops := []durable.Op{durable.OpSyncDir, durable.OpCommit}
		switch s.name {
		case "store creation", "publish ahead of the certificate":
		case "large mirror batch":
			if durable.CanSyncAll {
				ops = append(ops, durable.OpSyncAll)
			}
		default:
			ops = append(ops, durable.OpSyncFile)
		}
		if s.reliesOn != nil {
			ops = s.reliesOn
		}
		for _, op := range ops {
			t.Run(s.name+"/"+string(op), func(t *testing.T) {
				t.Parallel()
				if !isCaught(s, op, dir) {
					t.Error("nothing is lost without it")
				}
			})
		}
	}
}

func isCaught(s scenario, ignoredSync durable.Op, dir string) bool {
	for step := 1; ; step++ {
		if failedStep, err := try(s, plan{cutKeepingNothing, step, ignoredSync}, dir); err != nil || failedStep == "" {
			return err != nil
		}
	}
}
