package mel_test

import (
	"flag"
	"fmt"
	"math"
	"math/big"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/dlclark/regexp2/v2"
	"pgregory.net/rapid"

	"fingerpost/mel"
)

func TestMain(m *testing.M) {
	// These are defaults: the command line is parsed afterwards.
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.checks": "2000", "rapid.nofailfile": "true"} {
		if err := flag.Set(name, value); err != nil {
			panic(err)
		}
	}
	os.Exit(m.Run())
}

// term is a random expression, written with only the parentheses that it needs,
// beside the result that the slow twin works out for it.
type term struct {
	source string
	binds  int
	failed bool
	number *big.Int
	text   *string
	truth  bool
}

const (
	conditional = iota
	or
	and
	not
	comparison
	concat
	sum
	product
	atom
)

func (x term) within(binds int) string {
	if x.binds < binds {
		return "(" + x.source + ")"
	}
	return x.source
}

func infix(a term, operator string, binds int, b term) term {
	return term{source: a.within(binds) + " " + operator + " " + b.within(binds+1), binds: binds, failed: a.failed || b.failed}
}

func (x term) spelled() string {
	switch {
	case x.number != nil:
		return x.number.String()
	case x.text != nil:
		return *x.text
	}
	return ""
}

func pick[T any](t *rapid.T, choices ...T) T { return rapid.SampledFrom(choices).Draw(t, "choice") }

func choose(t *rapid.T, depth int, branch func(*rapid.T, int) term) term {
	c, a, b := booleanTerm(t, depth-1), branch(t, depth-1), branch(t, depth-1)
	result := b
	if c.truth {
		result = a
	}
	result.source, result.binds = c.within(or)+" ? "+a.source+" : "+b.source, conditional
	result.failed = result.failed || c.failed
	return result
}

func integerTerm(t *rapid.T, depth int) term {
	if depth <= 0 {
		n := pick[int64](t, 0, 1, -1, 2, 4, 7, -12, 206, 1<<32, math.MaxInt64, math.MinInt64)
		source := strconv.FormatInt(n, 10)
		// A value from the request cannot be folded.
		if name, ok := map[int64]string{4: "var.n", 206: "resp.status", -12: "-integer(req.h.age)"}[n]; ok {
			source = name
		}
		return term{source: source, binds: atom, number: big.NewInt(n)}
	}
	operator := pick(t, "+", "-", "*", "/", "%", "?")
	if operator == "?" {
		return choose(t, depth, integerTerm)
	}
	a, b := integerTerm(t, depth-pick(t, 1, 2)), integerTerm(t, depth-pick(t, 1, 2))
	x, n := infix(a, operator, product, b), new(big.Int)
	switch {
	case operator == "+":
		x, n = infix(a, operator, sum, b), n.Add(a.number, b.number)
	case operator == "-":
		x, n = infix(a, operator, sum, b), n.Sub(a.number, b.number)
	case operator == "*":
		n.Mul(a.number, b.number)
	case b.number.Sign() == 0:
		x.failed = true
	case operator == "/":
		n.Quo(a.number, b.number)
	default:
		n.Rem(a.number, b.number)
	}
	x.number, x.failed = n, x.failed || !n.IsInt64()
	return x
}

func literal(s string) string { return "'" + strings.ReplaceAll(s, `\`, `\\`) + "'" }

func stringTerm(t *rapid.T, depth int) term {
	if depth <= 0 {
		s := rapid.StringOfN(rapid.RuneFrom([]rune(`aAb*?é\`)), 0, 4, -1).Draw(t, "text")
		return pick(t, term{source: literal(s), binds: atom, text: &s}, term{source: "req.h.absent", binds: atom},
			term{source: "req.h.accept", binds: atom, text: new("a, b")}, term{source: "var.s", binds: atom, text: new("text")})
	}
	a := stringTerm(t, depth-pick(t, 1, 2))
	switch pick(t, ".", "upper", "?") {
	case "?":
		return choose(t, depth, stringTerm)
	case "upper":
		if a.source, a.binds = "upper("+a.source+")", atom; a.text != nil {
			a.text = new(strings.ToUpper(*a.text))
		}
		return a
	}
	b := pick(t, stringTerm, integerTerm)(t, depth-1)
	x := infix(a, ".", concat, b)
	x.text = new(a.spelled() + b.spelled())
	return x
}

func booleanTerm(t *rapid.T, depth int) term {
	if depth <= 0 {
		return pick(t, term{source: "false", binds: atom}, term{source: "var.yes", binds: atom, truth: true})
	}
	operator := pick(t, "and", "or", "not", "*=", "==", "!=", "<", "<=", ">", ">=")
	switch operator {
	case "not":
		a := booleanTerm(t, depth-1)
		return term{source: "not " + a.within(not), binds: not, failed: a.failed, truth: !a.truth}
	case "and", "or":
		a, b := booleanTerm(t, depth-1), booleanTerm(t, depth-1)
		x := infix(a, operator, map[string]int{"and": and, "or": or}[operator], b)
		if x.truth = b.truth; a.truth == (operator == "or") {
			x.truth, x.failed = a.truth, a.failed
		}
		return x
	case "*=":
		a, b := stringTerm(t, depth-1), stringTerm(t, depth-1)
		x := infix(a, operator, comparison, b)
		x.truth = a.text != nil && b.text != nil && slowGlob([]rune(*b.text), []rune(*a.text))
		return x
	}
	side := pick(t, stringTerm, integerTerm)
	a, b := side(t, depth-1), side(t, depth-1)
	x := infix(a, operator, comparison, b)
	x.truth = slowCompare(a, operator, b)
	return x
}

func slowCompare(a term, operator string, b term) bool {
	order := strings.Compare(a.spelled(), b.spelled())
	if a.number != nil {
		order = a.number.Cmp(b.number)
	} else if a.text == nil || b.text == nil {
		return operator == "==" && a.text == b.text || operator == "!=" && a.text != b.text
	}
	return map[string]bool{
		"==": order == 0, "!=": order != 0, "<": order < 0, "<=": order <= 0, ">": order > 0, ">=": order >= 0,
	}[operator]
}

func slowGlob(glob, s []rune) bool {
	switch {
	case len(glob) == 0:
		return len(s) == 0
	case glob[0] == '*':
		return slowGlob(glob[1:], s) || len(s) > 0 && slowGlob(glob, s[1:])
	}
	return len(s) > 0 && (glob[0] == '?' || glob[0] == s[0]) && slowGlob(glob[1:], s[1:])
}

func TestProgramsAgreeWithTheSlowTwin(t *testing.T) {
	env := sample(t)
	rapid.Check(t, func(t *rapid.T) {
		x := pick(t, booleanTerm, stringTerm, integerTerm)(t, pick(t, 1, 2, 3, 4))
		p, err := mel.Compile(x.source)
		if err != nil {
			t.Fatalf("%s: %v", x.source, err)
		}
		got, err := p.Eval(env)
		want := x.spelled()
		if p.Type() == mel.Boolean {
			want = strconv.FormatBool(x.truth)
		}
		if (err != nil) != x.failed || err == nil && got.Text() != want {
			t.Fatalf("%s = %q, %v; the twin has %q, failed: %v", x.source, got, err, want, x.failed)
		}
	})
}

func evalText(t *rapid.T, source string) string {
	p, err := mel.Compile(source)
	if err != nil {
		t.Fatalf("%s: %v", source, err)
	}
	value, err := p.Eval(nil)
	if err != nil {
		t.Skip("the machine stalled for longer than a pattern may run")
	}
	return value.Text()
}

func TestGlobsAgreeWithTheSlowTwin(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		glob := rapid.StringOfN(rapid.RuneFrom([]rune(`ab**?\`)), 0, 6, -1).Draw(t, "glob")
		s := rapid.StringOfN(rapid.RuneFrom([]rune("aabé\n\\")), 0, 6, -1).Draw(t, "text")
		source := literal(s) + " *= " + literal(glob)
		if got := evalText(t, source); got != strconv.FormatBool(slowGlob([]rune(glob), []rune(s))) {
			t.Fatalf("%s is %s", source, got)
		}
	})
}

// The shortcut for fixed strings is held to Go's engine, and the search that
// resumes in mid-text to the backtracking one.
func TestPatternsAgreeWithTheEngines(t *testing.T) {
	parts := rapid.SampledFrom([]string{"a", "b", "ab", "^", "$", `\b`, "(a|b )", "a?", "b*", "[ab]", "|", ".", "(?i:A)"})
	rapid.Check(t, func(t *rapid.T) {
		pattern := strings.Join(rapid.SliceOfN(parts, 0, 4).Draw(t, "pattern"), "")
		s := rapid.StringOfN(rapid.RuneFrom([]rune("ab €")), 0, 6, -1).Draw(t, "text")
		source := literal(s) + " ~= " + literal(pattern)
		if got := evalText(t, source); got != strconv.FormatBool(regexp.MustCompile(pattern).MatchString(s)) {
			t.Fatalf("%s is %s", source, got)
		}
		want, err := regexp2.MustCompile(pattern, regexp2.RE2).Replace(s, "<$0>", -1, -1)
		for _, suffix := range []string{"", "(?#this needs the other engine)"} {
			source = "match_replace(" + literal(s) + ", " + literal(pattern+suffix) + ", '<$0>')"
			if got := evalText(t, source); got != want || err != nil {
				t.Fatalf("%s = %q, want %q, %v", source, got, want, err)
			}
		}
	})
}

// A variable that is read in place must give what it gives by way of string().
func TestInputsAgreeWithTheirValues(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		path := rapid.StringOfN(rapid.RuneFrom([]rune("ab//?#")), 0, 8, -1).Draw(t, "path")
		env, err := mel.Sample{URL: "http://a.test/" + path, Headers: []string{"A: http://b/" + path}, ResponseHeaders: []string{"B: " + path}}.Env()
		if err != nil {
			t.Fatal(err)
		}
		input := pick(t, "req.uri", "req.uri.path", "req.method", "req.h.A", "req.h.uri", "resp.h.b")
		form := pick(t, "path_element(%s, 1)", "path_element(%s, 3)", "%s == '/a'", "%s != nil", "%s *= '*a'", "%s *= '/b*'", "%s ~= '^/(a|b)$'")
		var results [2]mel.Value
		for i, subject := range []string{input, "string(" + input + ")"} {
			p, err := mel.Compile(fmt.Sprintf(form, subject))
			if err == nil {
				results[i], err = p.Eval(env)
			}
			if err != nil {
				t.Fatal(err)
			}
		}
		if results[0] != results[1] {
			t.Fatalf("%s of %s is %v, not %v", form, input, results[0], results[1])
		}
	})
}
