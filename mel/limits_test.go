package mel_test

import (
	"errors"
	"strings"
	"testing"

	"fingerpost/internal/test/testkit"
	"fingerpost/mel"
)

func wantError(t *testing.T, err error, message string) {
	t.Helper()
	if e, ok := errors.AsType[*mel.Error](err); !ok || e.Message != message {
		t.Errorf("got %v, want %s", err, message)
	}
}

func TestLengthLimit(t *testing.T) {
	longest := "1" + strings.Repeat("+1", 8191) + " "
	if value, _ := compile(t, longest).Constant(); value.Text() != "8192" {
		t.Errorf("the sum is %v", value)
	}
	_, err := mel.Compile(longest + " ")
	wantError(t, err, "the expression is 16385 bytes long; the limit is 16384")
}

func TestDepthLimit(t *testing.T) {
	for _, level := range [][2]string{{"(", ")"}, {"boolean(", ")"}, {"!", ""}, {"not ", ""}, {"true ? true : ", ""}} {
		nest := func(n int) string { return strings.Repeat(level[0], n) + "true" + strings.Repeat(level[1], n) }
		compile(t, nest(200))
		_, err := mel.Compile(nest(201))
		wantError(t, err, "the expression is nested more than 200 levels deep")
	}
}

func TestResultLimit(t *testing.T) {
	env := sample(t, "Big: "+strings.Repeat("a", 64<<10))
	for _, source := range []string{
		"req.h.big" + strings.Repeat(" . req.h.big", 16),
		"match_replace('" + strings.Repeat("b", 17) + "', 'b', req.h.big)",
	} {
		_, err := compile(t, source).Eval(env)
		wantError(t, err, "the result is longer than 1 MiB")
	}
}

func TestPatternSizeLimits(t *testing.T) {
	_, err := mel.Compile("req.uri ~= '" + strings.Repeat("(?:ab){1000}", 100) + "'")
	wantError(t, err, "the pattern is too large")
	for _, pattern := range []string{strings.Repeat("a", 1025), strings.Repeat("(?:ab){1000}", 2), `(?i)[B-\x{1e942}]`} {
		_, err = compile(t, "req.uri ~= req.h.pattern").Eval(sample(t, "Pattern: "+pattern))
		wantError(t, err, "the computed pattern is not valid, or is too large")
	}
}

// slowPatterns would each run for seconds, at the least, on slowHeader.
var slowPatterns = map[string]string{
	"backtracking":      `'` + strings.Repeat("a", 90) + `!' . req.h.absent ~= '^(a|aa)+\1$'`,
	"backtracking each": `match_replace(req.h.slow, 'a(?=(?:a|b)*!)', '')`,
	"linear":            `req.h.slow ~= '(?:a|aa){1000}(?:a|aa){1000}$'`,
	"linear each":       `match_replace(req.h.slow, 'a*b|a', '')`,
	"glob":              `req.h.slow *= '*` + strings.Repeat("a?", 4000) + `b'`,
}

var slowHeader = "Slow: " + strings.Repeat("a", 60_000) + "!"

func TestSlowPatternsAreStopped(t *testing.T) {
	env := sample(t, slowHeader)
	for name, source := range slowPatterns {
		t.Run(name, func(t *testing.T) {
			_, err := compile(t, source).Eval(env)
			wantError(t, err, "the pattern was stopped because it took too long")
		})
	}
}

// BenchmarkSlowPattern shows how long a request is held before it is stopped.
func BenchmarkSlowPattern(b *testing.B) {
	env := sample(b, slowHeader)
	for name, source := range slowPatterns {
		b.Run(name, func(b *testing.B) {
			p := compile(b, source)
			for b.Loop() {
				if _, err := p.Eval(env); err == nil {
					b.Fatal("the pattern was not stopped")
				}
			}
		})
	}
}

var commonMatches = map[string]string{
	"glob":    `req.h.user-agent *= '*Safari*' and resp.status == 206`,
	"regexp":  `req.uri.path ~= '\.(ts|m4s)$'`,
	"ipmatch": `req.clientip ipmatch '192.0.2.0/24'`,
	"query":   `req.uri.query.n == '1' and path_element(req.uri, 1) == '789'`,
	"numbers": `integer(req.h.age) * 2 > 20 and var.n != 0`,
}

func TestCommonMatchesAllocateNothing(t *testing.T) {
	env := sample(t)
	for _, source := range commonMatches {
		p := compile(t, source)
		if n := testkit.Allocations(100, func() {
			if ok, err := p.Match(env); !ok {
				t.Fatalf("%s: false, %v", source, err)
			}
		}); n != 0 {
			t.Errorf("%s: %v allocations", source, n)
		}
	}
}

func BenchmarkMatch(b *testing.B) {
	env := sample(b)
	for name, source := range commonMatches {
		b.Run(name, func(b *testing.B) {
			p := compile(b, source)
			b.ReportAllocs()
			for b.Loop() {
				if ok, err := p.Match(env); !ok {
					b.Fatal(err)
				}
			}
		})
	}
}

func FuzzCompile(f *testing.F) {
	for _, lines := range results {
		for line := range strings.SplitSeq(lines, "\n") {
			source, _, _ := strings.Cut(line, " => ")
			f.Add(source)
		}
	}
	for _, c := range compileErrors {
		f.Add(c[0])
	}
	env := sample(f)
	f.Fuzz(func(t *testing.T, source string) {
		p, err := mel.Compile(source)
		var value mel.Value
		if err == nil {
			value, err = p.Eval(env)
		}
		if err != nil {
			e, ok := errors.AsType[*mel.Error](err)
			if !ok || e.Offset < 0 || e.Offset > len(source) || strings.Count(e.Excerpt(), "\n") != 1 {
				t.Fatalf("ill-formed error %#v", err)
			}
			return
		}
		if got, want := value.Type(), p.Type(); got != want && want != mel.Dynamic && (want != mel.String || got != mel.Nil) {
			t.Fatalf("the result is %v, but the checker said %v", got, want)
		}
		if matched, err := p.Match(env); err == nil && matched != (value == mel.BooleanValue(true)) {
			t.Fatalf("Match is %v, but Eval is %v", matched, value)
		}
	})
}
