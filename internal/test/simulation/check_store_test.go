package simulation

import (
	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/format/publisher"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	rules "github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// contents is what a store had at one look. Its maps never change afterwards.
type contents struct {
	head       uint64
	held       map[fnsl.Name]holding
	statements map[subject]statement
	orders     map[fnsl.Name]order
}

// A holding is what a store has under one name.
type holding struct {
	record    *record
	withdrawn bool
	served    *record // over HTTP
}

func (w *world) genuineRecord(h *host, verb string, body []byte) *record {
	r := w.corpus.byBody[string(body)]
	if !w.published[r] {
		fail("%s %s a record that nobody published:\n%.2000q", h, verb, body)
	}
	return r
}

func (w *world) genuineStatement(h *host, verb string, body []byte) statement {
	s, ok := w.declared[string(body)]
	if !ok {
		fail("%s %s a statement that no operator asked for:\n%s", h, verb, body)
	}
	return s
}

// admitStatements lets the model know what the node has just signed, as far as
// the operator wanted it. checkStore finds fault with any other statement.
func (h *host) admitStatements(wanted func(statement) bool) {
	w, c := h.world, h.world.corpus
	check(h.node.Store.View(func(tx *store.Tx) error {
		for entry := range tx.Log.After(h.head) {
			if _, known := w.declared[string(entry.Change.Body)]; known || entry.Form != change.Statement {
				continue
			}
			parsed := must(publisher.ParseStatement(entry.Change.Body))
			s := statement{subject{parsed.Name, c.eras[parsed.Key]}, c.serials[parsed.UID], int(parsed.Counter), parsed.Withdraw, c.signer(parsed.Signer)}
			if wanted(s) {
				w.logf("%s signs %v", h, s)
				w.declared[string(entry.Change.Body)] = s
				h.told.learnStatement(s)
			}
		}
		return nil
	}))
}

// checkStore holds the store against the model. The model first learns what
// the store holds, since that may have come in parts or in a damaged file:
// so the store may know more than it was surely told, but never less, and never
// less than it once knew.
func (h *host) checkStore() {
	before := h.contents
	h.readStore()
	for about, want := range h.told.statements {
		if h.statements[about] != want {
			fail("%s holds the statement %v, and was told of %v", h, h.statements[about], want)
		}
	}
	for about := range h.told.records {
		if want := h.told.best(about.name); want != nil && h.held[about.name].record != want {
			fail("%s holds %s, and was told of the newer %s", h, h.held[about.name].record, want)
		}
	}
	if h.head == before.head {
		return
	}
	h.checkOrders(before.orders)
	for name, was := range before.held {
		if now := h.held[name].record; now == nil || was.record.outranks(now) {
			fail("%s replaced %s by the older %s", h, was.record, now)
		}
	}
	for about, s := range h.statements {
		if s != before.statements[about] && !h.keys.publishers.lists(s.signer) {
			fail("%s took %v, whose signer it does not list", h, s)
		}
	}
	for name, found := range h.held {
		if r := found.record; r != before.held[name].record && (r.era > h.told.era() || !h.keys.roots.lists(r.root)) {
			fail("%s took %s, for which no listed root key vouches", h, r)
		}
		h.checkServed(found, before.held)
	}
}

func (h *host) readStore() {
	w := h.world
	check(h.node.Store.View(func(tx *store.Tx) error {
		if tx.Log.Head() == h.head {
			return nil
		}
		h.contents = contents{tx.Log.Head(), map[fnsl.Name]holding{}, map[subject]statement{}, map[fnsl.Name]order{}}
		for entry := range tx.Log.After(0) {
			if entry.Form == change.Timed {
				o := w.genuineOrder(h, "holds", entry.Change.Body)
				h.orders[o.name] = o
				continue
			}
			if entry.Form == change.Statement {
				s := w.genuineStatement(h, "holds", entry.Change.Body)
				h.statements[s.subject] = s
				h.told.learnStatement(s)
				continue
			}
			name := fnsl.Name(entry.Name)
			found := holding{record: w.genuineRecord(h, "holds", entry.Change.Body), withdrawn: entry.Withdrawn}
			if body := rules.ServedBytes(tx, name); body != nil {
				found.served = w.genuineRecord(h, "serves", body)
			}
			if name != found.record.name || h.held[name].record != nil {
				fail("%s holds %s twice, or under the name %s", h, found.record, name)
			}
			h.held[name] = found
			h.told.learnRecord(found.record)
		}
		return nil
	}))
}

func (h *host) checkServed(found holding, before map[fnsl.Name]holding) {
	r, told := found.record, h.told
	// One under a former key may also yield to a statement under a later key.
	certain := told.isCurrent(r) || !told.mentions(r.name)
	switch {
	case found.served != nil && told.hides(found.served):
		fail("%s serves %s, which is withdrawn", h, found.served)
	case told.hides(r) || !certain:
	case announcesMore(r, h.held[updateName].served):
		if found.served == r && before[r.name].served != r && before[updateName].served == h.held[updateName].served {
			fail("%s serves %s ahead of its update", h, r)
		}
	case found.served != r:
		fail("%s serves %s in place of %s", h, found.served, r)
	}
}
