package mel

import (
	"strings"
	"testing"
	"time"
)

// A container that has used its CPU quota stands still for longer than a pattern may run.
func TestAPauseDoesNotFailASmallSearch(t *testing.T) {
	for _, text := range []string{`a`, `a(?=b)`} {
		p, err := compilePattern(text, false)
		if err != nil {
			t.Fatal(err)
		}
		matches := 0
		err = p.each("abab", func([]int) bool {
			if matches++; matches == 2 {
				time.Sleep(2 * patternTime)
			}
			return true
		})
		if matches != 2 || err != nil {
			t.Errorf("%s: %d matches, %v", text, matches, err)
		}
	}
}

func TestAMeterForgivesOnlyTheLongestSearch(t *testing.T) {
	var m Meter
	for _, took := range []time.Duration{sharedTime / 2, time.Second, sharedTime / 2} {
		if err := m.add(took); err != nil {
			t.Fatalf("after %v: %v", took, err)
		}
	}
	if m.add(time.Microsecond) == nil {
		t.Error("the limit was passed unnoticed")
	}
}

type meteredEnv struct {
	Env
	meter Meter
}

func (e *meteredEnv) Meter() *Meter { return &e.meter }

func TestEverySearchThatMayBeSlowIsMetered(t *testing.T) {
	env, err := Sample{Headers: []string{"Long: " + strings.Repeat("a", quickLength+1)}}.Env()
	if err != nil {
		t.Fatal(err)
	}
	for source, want := range map[string]bool{
		`req.uri ~= '(?=a)'`: true, `req.h.long ~= 'a+b'`: true, `req.h.long *= '*a?b'`: true, `req.h.long ~= req.uri . '+'`: true,
		`match(req.h.long, 'a+')`: true, `match_replace(req.h.long, 'b', '')`: true,
		`req.uri ~= 'a+b'`: false, `match(req.uri, 'a+')`: false, `req.h.long *= '*b*'`: false,
	} {
		p, err := Compile(source)
		if err != nil {
			t.Fatal(err)
		}
		_, err = p.Eval(&meteredEnv{env, Meter{total: time.Hour}})
		if stopped := err != nil && strings.HasSuffix(err.Error(), errSharedTime.Error()); stopped != want {
			t.Errorf("%s, with no time left: %v", source, err)
		}
	}
}
