package testenv

import "flag"

// SkipResultCache keeps "go test" from caching the result of this package. To do that it
// would examine every file that the tests have opened, which for a simulation takes about
// as long as the tests. Call it from TestMain.
func SkipResultCache() {
	flag.Parse()
	// If the flag is ever removed, the tests are only slower.
	_ = flag.Set("test.testlogfile", "")
}
