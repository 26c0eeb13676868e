package pattern

import (
	"errors"
	"math/rand/v2"
	"regexp"
	"strings"
	"testing"

	"fingerpost/internal/test/testkit"
)

func TestPatternsAgreeWithRegularExpressions(t *testing.T) {
	random := rand.New(rand.NewPCG(5, 6))
	pieces := [][2]string{{"*", "(.*?)"}, {"*", "(.*?)"}, {"?", "([^/])"}, {"a", "a"}, {"B", "B"}, {"/", "/"}, {"$*", `\*`}, {"$?", `\?`}, {"$$", `\$`}}
	for range 3000 {
		source, twin, caseSensitive := "", "^", random.IntN(2) == 0
		if !caseSensitive {
			twin = "(?i)^"
		}
		for range random.IntN(6) {
			piece := pieces[random.IntN(len(pieces))]
			source, twin = source+piece[0], twin+piece[1]
		}
		p, err := Compile(source, caseSensitive)
		testkit.Must(t, err)
		slow := regexp.MustCompile(twin + "$")
		for range 30 {
			text := make([]byte, random.IntN(6))
			for i := range text {
				text[i] = "aaAbB//*?$"[random.IntN(10)]
			}
			groups, want := slow.FindStringSubmatch(string(text)), ""
			if len(groups) > 1 {
				want = strings.Join(groups[1:], "|") + "|"
			}
			got, matched := p.AppendWildcards(nil, string(text), '|')
			if matched != (groups != nil) || p.Match(string(text)) != matched || string(got) != want {
				t.Fatalf("%q on %q gives %q, %v; want %q", source, text, got, matched, groups)
			}
		}
	}
}

func TestADollarMustEscapeSomething(t *testing.T) {
	for _, source := range []string{"$", "/a$b", "$$$"} {
		if _, err := Compile(source, false); !errors.Is(err, errEscape) {
			t.Errorf("%q gives %v", source, err)
		}
	}
}

func TestManyStarsNeitherBacktrackNorAllocate(t *testing.T) {
	p, err := Compile(strings.Repeat("*a", 500)+"*b", false)
	testkit.Must(t, err)
	text := strings.Repeat("a", 8000)
	if n := testkit.Allocations(1, func() { p.Match(text) }); n != 0 || p.Match(text) {
		t.Errorf("%v allocations, or a wrong match", n)
	}
}
