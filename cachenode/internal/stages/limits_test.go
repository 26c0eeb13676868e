package stages

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"fingerpost/internal/base/allowance"
	"fingerpost/internal/test/testkit"
)

// repeated joins n copies of format with commas, each with its number in place of any %[1]d.
func repeated(n int, format string) string {
	items := make([]string, n)
	for i := range items {
		items[i] = strings.ReplaceAll(format, "%[1]d", fmt.Sprint(i))
	}
	return strings.Join(items, ",")
}

// big gives 960 KB for a request that has bigField.
var (
	big      = "req.h.big" + strings.Repeat(" . req.h.big", 31)
	bigField = "Big: " + strings.Repeat("a", 30_000)
)

func TestTheRulesOfARequestShareOneBudget(t *testing.T) {
	setBig := applying("true", setting("big", big))
	adding := func(headers string) string {
		return rule("true", `{"request-transform": {"headers": {"add": [`+headers+`]}}}`)
	}
	for name, c := range map[string]struct {
		rules string
		want  error
	}{
		"variables":       {applying("true", repeated(300, setting("v%[1]d", big))), allowance.ErrTooMuchKept},
		"aliases":         {setBig + "," + applying("true", repeated(300, setting("v%[1]d", "var.big"))), allowance.ErrTooMuchKept},
		"fields":          {adding(repeated(300, computed("X-%[1]d", big))), allowance.ErrTooMuchKept},
		"empty fields":    {adding(repeated(5000, `{"name": "X", "value": ""}`)), allowance.ErrTooMuchKept},
		"strings dropped": {repeated(300, applying(big+" == ''")), allowance.ErrTooMuchWork},
		"nested strings":  {setBig + "," + applying(strings.Repeat("(var.big . 'x' == '') . (", 90)+"1"+strings.Repeat(")", 90)+" == ''"), allowance.ErrTooMuchWork},
		"searches":        {setBig + "," + repeated(1000, applying("var.big *= '*b*'")), allowance.ErrTooMuchWork},
		"deletions":       {adding(repeated(3000, `{"name": "X", "value": ""}`)) + "," + rule("true", `{"request-transform": {"headers": {"delete": [`+repeated(20000, `"Y"`)+`]}}}`), allowance.ErrTooMuchWork},
	} {
		t.Run(name, func(t *testing.T) {
			m := load(t, `{"client-request": [`+c.rules+`]}`)
			var err error
			size := testkit.AllocatedBytes(1, func() { _, err = begin(m, request("/", bigField), nil).ClientRequest() })
			if !errors.Is(err, c.want) || size > 40<<20 {
				t.Errorf("got %.200v after %.0f MiB, want %v", err, size/(1<<20), c.want)
			}
		})
	}
}

func TestThousandsOfOrdinaryRulesAreWithinTheBudget(t *testing.T) {
	m := load(t, `{"client-request": [`+repeated(5000, applying("lower(req.uri) != '/old/%[1]d'", setting("v%[1]d", "%[1]d")))+`]}`)
	r := begin(m, request("/?token="+strings.Repeat("a", 2000)), nil)
	passes(t)(r.ClientRequest())
	for _, i := range []int{0, fewVariables, 4999} {
		if got := r.scope.Variable(fmt.Sprint("v", i)).Text(); got != fmt.Sprint(i) {
			t.Errorf("var.v%d is %q", i, got)
		}
	}
}

func TestAKeyStaysShortWhateverItReads(t *testing.T) {
	m := load(t, `{"origin-response": [`+repeated(100, applying("resp.status == 200", generic("MI.ComputedCacheKey", `{"expression": "req.h.big"}`)))+`]}`)
	keyOf := func(field string) string { return string(begin(m, request("/", field), nil).AppendKeyInputs(nil)) }
	if key := keyOf(bigField); len(key) > 2*longKey || key != keyOf(bigField) || key == keyOf(bigField+"b") {
		t.Errorf("the key has %d bytes, or does not follow its input", len(key))
	}
}
