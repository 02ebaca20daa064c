package e2e

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/test/settest"
)

func manyPages() settest.Files {
	files := settest.Files{}
	for i := range byte(20) {
		files[fmt.Sprint("page", i)] = settest.Noise(i, 1000)
	}
	return files
}

func TestAPublisherWithNoStateIsGuardedAgainstAShrunkenTree(t *testing.T) {
	t.Parallel()
	primary, b := pair(t)
	carryShop(primary, b)
	start(b)
	primary.release(manyPages(), "--wait")

	check(t, os.RemoveAll(primary.Path("state")))
	check(t, settest.Files{"index": "half a build"}.Write(primary.Path("broken")))
	said := launch(t, primary.Signing("release", "shop", primary.Path("broken")))(1)
	wantLine(t, said, "the last release had 20")
	b.wantShop(manyPages())
}

func TestAPublisherWithNoStateWarnsIfNoLinkAnswers(t *testing.T) {
	t.Parallel()
	primary, b := pair(t)
	carryShop(primary, b)
	check(t, manyPages().Write(primary.Path("site")))
	said := launch(t, primary.Signing("release", "shop", primary.Path("site")))(0)
	wantLine(t, said, "no link has said what it holds")
}

func TestAWipedMirrorGetsAllThatItLacksWithTheNextRelease(t *testing.T) {
	t.Parallel()
	primary, b := pair(t)
	carryShop(primary, b)
	start(b)
	primary.release(manyPages(), "--wait")

	b.stop()
	check(t, os.RemoveAll(b.Path("state")))
	next := manyPages().With("index", "news")
	primary.release(next)
	start(b)
	primary.release(next, "--wait", "--timeout", "1m")
	b.wantShop(next)
}

func TestAMirrorThatWasDownSkipsAMistakeThatWaitsAtTheHub(t *testing.T) {
	t.Parallel()
	primary, hub, b := chain(t)
	carryShop(primary, hub, b)
	start(hub, primary, b)
	good := settest.Files{"index": "good"}
	primary.release(good, "--wait")
	b.awaitShop(good)
	b.awaitInStep()

	b.stop()
	before := strings.Count(b.log(), "switched the mirror")
	mistake := settest.Files{"index": "mistake"}
	primary.release(mistake)
	hub.awaitShop(mistake)
	primary.signs("rollback", "shop", "--note", "wrong folder")
	hub.awaitShop(good)
	latest := primary.status().Sets[0].Shown.Serial
	start(b)
	b.awaitLog("switched the mirror", fmt.Sprint(latest))
	if switches := strings.Count(b.log(), "switched the mirror") - before; switches != 1 {
		t.Errorf("the mirror switched %d times", switches)
	}
	b.wantShop(good)
}
