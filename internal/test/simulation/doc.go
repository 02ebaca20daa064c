// Package simulation holds only tests. They step real nodes through random
// topologies and faults, on one goroutine and one clock, and compare each node
// with a model of what it has been told.
//
// A seed decides a list of events. When a seed fails, the test prints that list.
// Save it in testdata, where it is replayed from then on.
//
//	go test ./internal/test/simulation -run Seeds -seeds 10000 -v      many seeds, with progress
//	go test ./internal/test/simulation -run Seeds -seed 17 -v          one seed, with its log
//	go test ./internal/test/simulation -run SavedHistories/NAME -v     testdata/NAME.events, with its log
package simulation
