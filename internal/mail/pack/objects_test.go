package pack_test

import (
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
	"github.com/fnsrelay/fnsrelay/internal/test/releasetest"
	"github.com/fnsrelay/fnsrelay/internal/test/settest"
)

func TestObjectBatchesAreLittleLargerThanTheirBlocks(t *testing.T) {
	const size = 1 << 20
	const set = "[[set]]\nname = \"shop\"\nkeys = [\"publisher.pub.pem\"]\n"
	for _, packing := range []string{"deflate", "zstd"} {
		a, b := nodetest.Pair(t, `areas = ["SET.SHOP"]`+"\npacking = \""+packing+"\"\n"+set, set)
		a.Check(releasetest.Release(a.Node, settest.Files{"film": settest.Noise(1, size)}, nodetest.PublisherKey(), a.Clock))
		if _, sent := nodetest.Exchange(a, b); sent < size || sent > size*105/100 {
			t.Errorf("with %s, %d bytes take %d", packing, size, sent)
		}
	}
}
