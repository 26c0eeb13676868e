package pattern

import (
	"strings"
	"testing"

	"fingerpost/internal/test/testkit"
)

func TestMatchingStopsWhenItsBudgetRunsOut(t *testing.T) {
	run := strings.Repeat("a", 2000)
	p, err := Compile("*"+run+"b*", false)
	testkit.Must(t, err)
	text := strings.Repeat("a", 30_000) + "b"
	budget := Budget(100_000)
	if p.MatchWithin(text, &budget) || budget >= 0 || budget < -2*Budget(len(run)) {
		t.Errorf("it matched, or left a budget of %d", budget)
	}
	if !p.Match(text) {
		t.Error("with no budget it does not match")
	}
}

func TestASearchSkipsWhatCannotMatch(t *testing.T) {
	p, err := Compile("*/title-7/*", false)
	testkit.Must(t, err)
	text := strings.Repeat("/title", 5000) + "/TITLE-7/"
	if budget := Budget(len(text) / 10); !p.MatchWithin(text, &budget) {
		t.Errorf("no match, with a budget of %d left", budget)
	}
}
