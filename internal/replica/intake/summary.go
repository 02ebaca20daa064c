package intake

// Summary condenses many results for a command to print.
type Summary struct {
	Counts
	// Items names what was rejected or restored, and the first few of the rest.
	Items []Item `json:"items"`
	// Released counts records that were unverified earlier and are now applied.
	Released int `json:"released"`
}

// Item is one line of a Summary.
type Item struct {
	Name    string `json:"name"`
	Outcome string `json:"outcome"`
	Reason  string `json:"reason,omitempty"`
}

var outcomeNames = map[Outcome]string{
	Applied:     "applied",
	Duplicate:   "duplicate",
	Older:       "older",
	Waiting:     "waiting",
	Quarantined: "refused",
	Refused:     "refused",
	Deferred:    "deferred",
}

func (o Outcome) String() string { return outcomeNames[o] }

// A Summary lists any item up to fewItems, and notable ones up to maxItems.
const (
	fewItems = 20
	maxItems = 1000
)

// Add takes in the results of a batch.
func (s *Summary) Add(results ...Result) {
	for i := range results {
		result := &results[i]
		s.Count(result.Outcome)
		s.list(Item{Name: result.Name(), Outcome: result.Outcome.String(), Reason: result.Reason})
	}
}

func (s *Summary) list(item Item) {
	rejected := item.Outcome == Older.String() || item.Outcome == Refused.String()
	restored := item.Outcome == Applied.String() && item.Reason != ""
	limit := fewItems
	if rejected || restored {
		limit = maxItems
	}
	if len(s.Items) < limit {
		s.Items = append(s.Items, item)
	}
}

// Merge adds a later summary. Records that were waiting in this one and were
// released in the later one count as applied. They are matched by number only.
func (s *Summary) Merge(later Summary) {
	s.Applied += later.Applied
	s.Duplicate += later.Duplicate
	s.Older += later.Older
	s.Waiting += later.Waiting
	s.Refused += later.Refused
	s.Released += later.Released
	if ours := min(s.Waiting, s.Released); ours > 0 {
		s.Waiting -= ours
		s.Released -= ours
		s.Applied += ours
		for i, item := range s.Items {
			if s.Waiting == 0 && item.Outcome == Waiting.String() {
				s.Items[i] = Item{Name: item.Name, Outcome: Applied.String()}
			}
		}
	}
	for _, item := range later.Items {
		s.list(item)
	}
}
