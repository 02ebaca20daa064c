package mirror_test

import (
	"bytes"
	"fmt"
	"hash/fnv"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/mirror"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
	"github.com/fnsrelay/fnsrelay/internal/test/s3test"
	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
)

// TestBucketOnAnUnreliableService publishes, withdraws and restores records while
// the service throttles, lags in its listings, drops connections and hides behind
// a restarting proxy. Nothing may be confirmed falsely, and the bucket must end equal.
func TestBucketOnAnUnreliableService(t *testing.T) {
	for seed := range uint64(testenv.Size(12, 4)) {
		t.Run(fmt.Sprint("seed", seed), func(t *testing.T) {
			c := newChaos(t, seed)
			for range 25 {
				c.changeRecords()
				c.changeService()
				c.runMirror()
				c.checkConfirmations()
			}
			c.heal()
		})
	}
}

// chaosGates is enough records for a batch to be compared by a listing.
const chaosGates = 24

// chaos is one seeded history of a bucket mirror.
type chaos struct {
	*rig
	service *s3test.Fake
	random  *rand.Rand
	serials [chaosGates]int    // of each gate's last edition
	want    [chaosGates][]byte // nil if it is withdrawn
}

func newChaos(t *testing.T, seed uint64) *chaos {
	c := &chaos{random: rand.New(rand.NewPCG(seed, 0))}
	c.rig, c.service = newFakeRig(t, "")
	c.publishLookups(chaosGates)
	for i := range chaosGates {
		c.serials[i] = 1
		c.want[i] = edition(i, 1)
	}
	return c
}

// editions saves signing the same record for each seed.
var editions = map[[2]int][]byte{}

func edition(gate, serial int) []byte {
	key := [2]int{gate, serial}
	if editions[key] == nil {
		editions[key] = demo.Lookup(fmt.Sprint("gate", gate), serial)
	}
	return editions[key]
}

// changeRecords changes a few records, or nearly all.
func (c *chaos) changeRecords() {
	count := []int{0, 1, 3, chaosGates - 4}[c.random.IntN(4)]
	var published [][]byte
	for _, i := range c.random.Perm(chaosGates)[:count] {
		renew := c.random.IntN(3) == 0
		if !renew && c.want[i] != nil {
			c.Withdraw(gateName(i))
			c.want[i] = nil
			continue
		}
		// Without a renewal, this restores the very bytes that were withdrawn.
		if renew {
			c.serials[i]++
		}
		c.want[i] = edition(i, c.serials[i])
		published = append(published, c.want[i])
	}
	c.Publish(published...)
}

// changeService picks the faults for the next step.
func (c *chaos) changeService() {
	if c.random.IntN(4) == 0 {
		c.service.FreezeListing()
	}
	faults := []s3test.Fault{
		s3test.Refuse("", http.StatusServiceUnavailable, "SlowDown"),
		s3test.Refuse("", http.StatusInternalServerError, "InternalError"),
		proxyPage(http.StatusNotFound),
		proxyPage(http.StatusBadGateway),
		proxyPage(http.StatusOK),
		dropRequest,
		c.dropAnswer,
	}
	c.random.Shuffle(len(faults), func(i, j int) { faults[i], faults[j] = faults[j], faults[i] })
	percent := []uint64{0, 10, 40, 100}[c.random.IntN(4)]
	c.Fail(sometimes(c.random.Uint64(), percent, faults[:1+c.random.IntN(3)]))
}

// sometimes applies one of the faults to that share of the requests. Its choice
// does not depend on the order in which concurrent requests arrive.
func sometimes(seed, percent uint64, faults []s3test.Fault) s3test.Fault {
	var mu sync.Mutex
	attempts := map[string]int{}
	return func(request string, w http.ResponseWriter, r *http.Request) bool {
		mu.Lock()
		attempts[request]++
		hash := fnv.New64a()
		_, _ = fmt.Fprint(hash, request, attempts[request])
		mu.Unlock()
		random := rand.New(rand.NewPCG(seed, hash.Sum64()))
		return random.Uint64N(100) < percent && faults[random.IntN(len(faults))](request, w, r)
	}
}

func dropRequest(string, http.ResponseWriter, *http.Request) bool { panic(http.ErrAbortHandler) }

// dropAnswer carries out the request, and drops the connection within the answer.
func (c *chaos) dropAnswer(_ string, w http.ResponseWriter, r *http.Request) bool {
	answer := httptest.NewRecorder()
	c.service.ServeHTTP(answer, r)
	if half := answer.Body.Len() / 2; half > 0 {
		w.Header().Set("ETag", answer.Header().Get("ETag"))
		w.WriteHeader(answer.Code)
		_, _ = w.Write(answer.Body.Bytes()[:half])
		_ = http.NewResponseController(w).Flush()
	}
	panic(http.ErrAbortHandler)
}

// runMirror lets the mirror work for a moment, perhaps after a restart.
func (c *chaos) runMirror() {
	c.Clock = c.Clock.Add([]time.Duration{0, 20 * time.Second, 2 * time.Hour}[c.random.IntN(3)])
	switch c.random.IntN(8) {
	case 0:
		c.open() // as after a crash, which loses the latest moves of the cursor
	case 1:
		c.Check(c.bucket.Flush())
		c.open()
	}
	c.runFor(time.Duration(c.random.IntN(4)) * time.Second)
}

// checkConfirmations tests each way in which the mirror can say that it is right.
func (c *chaos) checkConfirmations() {
	c.t.Helper()
	inStep := isInStep(c.state())
	for i := range chaosGates {
		if inStep || c.has(gateName(i)) {
			c.requireEqual(i, "the mirror's state")
		}
	}
	asked := c.random.IntN(chaosGates)
	if served, _ := c.bucket.Serves(change.Name(gateName(asked))); served {
		c.requireEqual(asked, "a receipt")
	}
	if c.random.IntN(3) == 0 && c.passesCheck() {
		for i := range chaosGates {
			c.requireEqual(i, "a check")
		}
	}
}

func (c *chaos) has(name fnsl.Name) bool {
	return nodetest.Must(store.Read(c.Store, func(tx *store.Tx) bool {
		v, found := tx.Index.Record(change.Name(name))
		return found && c.bucket.Has(tx, &v)
	}))
}

func (c *chaos) passesCheck() bool {
	check := c.bucket.NewCheck(mirror.CheckOptions{})
	defer check.Close()
	for {
		done, err := check.Step(4096)
		if err != nil || done {
			return err == nil && len(check.Files) == 0
		}
	}
}

func (c *chaos) requireEqual(gate int, confirmedBy string) {
	c.t.Helper()
	if got := c.Object(string(gateName(gate))); !bytes.Equal(got, c.want[gate]) {
		c.t.Fatalf("%s confirms %s, which holds %d bytes and not the %d wanted",
			confirmedBy, gateName(gate), len(got), len(c.want[gate]))
	}
}

// heal ends every fault but the lag of the listing, and expects an equal bucket.
func (c *chaos) heal() {
	c.Fail(nil)
	c.runFor(2 * time.Minute)
	if state := c.state(); !isInStep(state) || !c.passesCheck() {
		c.t.Fatalf("the mirror does not recover: %+v", state)
	}
	for i := range chaosGates {
		c.requireEqual(i, "the healed mirror")
	}
	objects := nodetest.Must(os.ReadDir(c.Folder))
	if files := nodetest.Must(os.ReadDir(c.pathOfFullMirror())); len(objects) != len(files) {
		c.t.Errorf("the bucket has %d objects, and the directory %d files", len(objects), len(files))
	}
}

// pathOfFullMirror brings the node's directory mirror up to date, and returns it.
func (c *chaos) pathOfFullMirror() string {
	c.Check(c.Mirrors[0].CatchUp(c.t.Context()))
	return c.Mirrors[0].Path()
}
