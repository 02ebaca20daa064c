package intake

// Summary is the account of many results that a command prints.
type Summary struct {
	Counts
	// Items names what was turned away or restored, and the first few of the rest.
	Items []Item `json:"items"`
	// Released counts records that were kept earlier and are now applied.
	Released int `json:"released"`
}

// Item is one line of a Summary.
type Item struct {
	Name    string `json:"name"`
	Outcome string `json:"outcome"`
	Reason  string `json:"reason,omitempty"`
}

var outcomeNames = map[Outcome]string{
	Applied: "applied", Duplicate: "duplicate", Older: "older", Waiting: "waiting",
	Doubted: "refused", Refused: "refused", Deferred: "deferred",
}

func (o Outcome) String() string { return outcomeNames[o] }

const fewItems, maxItems = 20, 1000

// Add takes in the results of a batch.
func (s *Summary) Add(results ...Result) {
	for i := range results {
		result := &results[i]
		s.Count(result.Outcome)
		s.list(Item{result.Name(), result.Outcome.String(), result.Reason})
	}
}

func (s *Summary) list(item Item) {
	notable := item.Outcome == Older.String() || item.Outcome == Refused.String() || item.Outcome == Applied.String() && item.Reason != ""
	if len(s.Items) < fewItems || notable && len(s.Items) < maxItems {
		s.Items = append(s.Items, item)
	}
}

// Merge takes in a later summary. What that released was waiting in this one,
// as far as the numbers allow.
func (s *Summary) Merge(later Summary) {
	s.Applied += later.Applied
	s.Duplicate += later.Duplicate
	s.Older += later.Older
	s.Waiting += later.Waiting
	s.Refused += later.Refused
	s.Released += later.Released
	if ours := min(s.Waiting, s.Released); ours > 0 {
		s.Waiting, s.Released, s.Applied = s.Waiting-ours, s.Released-ours, s.Applied+ours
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
