package history

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

// choose makes one choice of each kind, and one of them several times.
func choose(h *History) string {
	items := []string{"a", "b", "c"}
	Shuffle(h, "order", items)
	flags := []bool{h.OneIn("flag", 2), h.OneIn("flag", 2), h.OneIn("flag", 2)}
	colour := Pick(h, "colour", "red", "light blue")
	return fmt.Sprintln(items, flags, colour, h.IntN("count", 5), h.Fraction("share"))
}

func replay(text string) (outcomes []string, err error) {
	h, err := Parse(text)
	if err != nil {
		return nil, err
	}
	for range h.Replay() {
		outcomes = append(outcomes, choose(h))
	}
	return outcomes, h.Err()
}

func TestReplayMakesTheRecordedChoices(t *testing.T) {
	h := Record(rand.New(rand.NewPCG(1, 0)))
	var want []string
	for range 50 {
		h.Begin("choose")
		want = append(want, choose(h))
	}
	got, err := replay("# A comment.\n\n" + h.String())
	if err != nil || !slices.Equal(got, want) {
		t.Errorf("got %q, %v; want %q", got, err, want)
	}
}

func TestChoicesThatAreLeftOutHaveDefaults(t *testing.T) {
	got, err := replay("choose count=7")
	want := []string{"[a b c] [false false false] red 2 0\n"}
	if err != nil || !slices.Equal(got, want) {
		t.Errorf("got %q, %v; want %q", got, err, want)
	}
}

func TestListThatDoesNotFitIsAnError(t *testing.T) {
	for _, word := range []string{"colour=green", "size=1", "flag=maybe", "count=-1", "share=2", "order=0,0,1", "bare"} {
		_, err := replay("choose\nchoose " + word)
		if err == nil || !strings.HasPrefix(err.Error(), "line 2") {
			t.Errorf("%s: got %v, want an error about line 2", word, err)
		}
	}
}
