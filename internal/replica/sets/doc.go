// Package sets owns a node's copy of its file sets.
//
// A [Registry] holds one [Set] for each name that the node's [Rules] cover. A
// Set has three parts, which share one state file:
//
//   - its [History] holds the releases that the node keeps, and their objects;
//   - a [Sender] for each link works out which objects that link still needs;
//   - its [Checkout] writes the current release to the mirror.
//
// A publisher builds a [Draft] and stores it through a [Writer].
//
// The signed text of the latest release travels in the log like any other
// change. The objects follow in batches, and each batch carries the text of the
// release that it belongs to. A release is "whole" once all its objects are on
// disk.
//
// Earlier releases are kept only while there is room. When a disk is nearly full the
// reclaimer deletes them, and a release that cannot fit even then is declined until there
// is room.
//
// A set's locks are taken in this order:
//
//	scrubber.mu        one background check at a time
//	reclaimer.mu       one attempt to free space at a time, for all sets
//	Set.work           one slow job at a time: a survey, a checkout or a collection
//	History.arrivals   keeps a collection and incoming objects apart
//	state.saving       one write of the state file at a time
//	state.mu           the state in memory; never held during disk access
package sets
