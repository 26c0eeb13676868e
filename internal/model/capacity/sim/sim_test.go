package sim

import (
	"reflect"
	"strings"
	"testing"

	"fingerpost/internal/test/testkit"
)

func holds(t *testing.T, s Scenario) {
	t.Run(strings.TrimSuffix(s.String()+", "+s.Variant, ", "), func(t *testing.T) {
		t.Parallel()
		if faults := Run(s).Faults(s); faults != nil {
			t.Error(strings.Join(faults, "; "))
		}
	})
}

func TestControllerHoldsTheLimitWhateverTheLag(t *testing.T) {
	for _, s := range Standard() {
		holds(t, s)
	}
}

func TestControllerHoldsTheLimitInHarderConditions(t *testing.T) {
	standard := Standard()
	// The race detector makes a run ten times slower, and a run has only one goroutine.
	bases := []Scenario{standard[0], standard[4], standard[10]}
	if testkit.Race || testing.Short() {
		bases = bases[:1]
	}
	for _, base := range bases {
		for _, s := range base.Variants() {
			// A long delay that is not advertised takes more than five lags to discover.
			if !s.Unadvertised || s.Latency == standard[0].Latency {
				holds(t, s)
			}
		}
	}
}

func TestPlainRulesFailTheSameChecks(t *testing.T) {
	for _, rule := range []Rule{OnOff, Linear} {
		s := Standard()[1]
		s.Rule = rule
		if r := Run(s); r.AboveHard < 0.2 || r.Faults(s) == nil {
			t.Errorf("the %s rule is above the hard limit only %.0f%% of the time", rule, 100*r.AboveHard)
		}
	}
}

func TestARunDependsOnlyOnItsSeed(t *testing.T) {
	s := Standard()[0]
	first, again := Run(s), Run(s)
	s.Seed++
	if !reflect.DeepEqual(first, again) || reflect.DeepEqual(first, Run(s)) {
		t.Error("the same seed must give the same run, and another seed another")
	}
}
