// Package setsim holds only tests: random networks of real nodes that carry one
// set, on one clock, with two publishers, disks that fill up, and mail that is
// lost, repeated and reordered. Each history ends with the causes of failure
// removed. Every mirror must then come to show the latest release unaided, and
// no node may hold more than its kept releases explain. Nodes are wiped and
// restored, keys are changed and stolen, and some mirrors keep spare trees.
//
// A seed decides a list of events. When a seed fails, the test prints that list.
// Save it as testdata/NAME.events, where it is replayed from then on. To see what
// the nodes did:
//
//	go test ./internal/test/setsim -run Seeds -seed 17 -v
//	go test ./internal/test/setsim -run SavedHistories/NAME -v
package setsim
