package mel

import (
	"strings"
	"testing"
	"time"

	"fingerpost/internal/base/allowance"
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

type meteredEnv struct {
	Env
	allowance allowance.Allowance
}

func (e *meteredEnv) Allowance() *allowance.Allowance { return &e.allowance }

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
		spent := &meteredEnv{Env: env}
		_, _ = spent.allowance.Time.Add(time.Hour), spent.allowance.Time.Add(time.Hour)
		_, err = p.Eval(spent)
		if stopped := err != nil && strings.HasSuffix(err.Error(), allowance.ErrNoTime.Error()); stopped != want {
			t.Errorf("%s, with no time left: %v", source, err)
		}
	}
}
