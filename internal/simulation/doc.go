// Package simulation holds only tests. They step real nodes through random
// topologies and mishaps, on one goroutine and one clock, and hold each node
// against a model of what it has been told. A seed decides everything.
//
//	go test ./internal/simulation                           300 seeds
//	go test ./internal/simulation -run Seeds -seeds 10000
//	go test ./internal/simulation -run Seeds -seed 17 -v    one, with its story
package simulation
