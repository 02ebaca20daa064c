// Package compat holds only tests. Each archive in testdata is what a release
// left on disk: a store, a spool, and bundles in transit. Every later version
// must open them all, so an archive is never changed or removed. When a format
// changes, add one:
//
//	go test ./internal/test/compat -keep testdata/format-2.zip
//
// The others are made with -keep-sets, -keep-trees, -keep-timed and -keep-reports.
package compat
