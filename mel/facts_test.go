package mel_test

import (
	"errors"
	"strings"
	"testing"

	"fingerpost/mel"
)

func TestAStatusIsNamedOnlyWhereItIsCompared(t *testing.T) {
	for source, want := range map[string]bool{
		`resp.status == 304`: true,
		`req.method == 'GET' and (304 == resp.status or false)`:  true,
		`resp.status >= 300 + 4`:                                 true,
		`string(resp.status) ~= '^(200|304)$'`:                   true,
		`resp.status . '' == '304'`:                              true,
		`req.uri.path *= '/ch3040/*' and resp.status != 200`:     false,
		`req.uri.path *= '/304/*' and resp.status != 200`:        false,
		`integer(resp.h.age) != 304 and resp.status != 200`:      false,
		`resp.status != 3040`:                                    false,
		`resp.h.x-304 == nil and resp.status > 200 and var.a304`: false,
	} {
		if got := compile(t, source).NamesStatus(304); got != want {
			t.Errorf("%s names 304: %v", source, got)
		}
	}
}

// countingLocator counts how often it is asked.
type countingLocator struct {
	mel.Env
	asked int
}

func (l *countingLocator) Location() mel.Location {
	l.asked++
	return mel.Location{Country: "us", Subdivision: "us-ny", ASN: 64496}
}

func TestLocationIsLookedUpOnlyWhenItIsRead(t *testing.T) {
	env := &countingLocator{Env: sample(t)}
	if ok, _ := compile(t, `req.method == 'GET' or req.country == 'us'`).Match(env); !ok || env.asked != 0 {
		t.Errorf("the match is %v after %d lookups", ok, env.asked)
	}
	if got, _ := compile(t, `req.country . ' ' . req.subdivision . ' ' . req.asn + 1`).Eval(env); got.Text() != "us us-ny 64497" {
		t.Errorf("got %q", got)
	}
}

func TestAnUnknownLocationIsNil(t *testing.T) {
	notALocator := struct{ mel.Env }{sample(t)}
	for _, env := range []mel.Env{sample(t), notALocator} {
		source := `req.country == nil and req.subdivision == nil and req.asn == nil and req.asn != 0 and not req.asn < 5 and not req.country *= '*'`
		if ok, err := compile(t, source).Match(env); !ok {
			t.Errorf("false, %v", err)
		}
		for _, source := range []string{`req.asn + 1`, `(true ? req.asn : 1) + 1`} {
			_, err := compile(t, source).Eval(env)
			wantError(t, err, `"+" needs a number, not nil`)
		}
	}
}

func TestSlipsInLocationCodesAreFound(t *testing.T) {
	for source, want := range map[string]string{
		`req.country == 'DE'`:        "req.country never equals this: write 'de'",
		`'uk' != req.country`:        "req.country never equals this: write 'gb'",
		`req.country == 'qq'`:        "ISO 3166 does not assign the code 'qq'",
		`req.subdivision == 'ny'`:    "req.subdivision never equals this: it is an ISO 3166 code such as 'us-ny', or nil",
		`req.country ~= '^(DE|FR)$'`: "req.country is in lower case, so capitals never match it",
		`req.country == 'de' or req.subdivision *= 'us-*' or req.country ~= '(?i)DE' or upper(req.country) == 'DE'`: "",
	} {
		got := ""
		for _, warning := range compile(t, source).Warnings() {
			got += warning.Message
		}
		if got != want {
			t.Errorf("%s draws %q, want %q", source, got, want)
		}
	}
	_, err := mel.Compile(`req.asn == 'as64496'`)
	wantError(t, err, `req.asn is an integer: write a number such as 64496, without quotes or "as"`)
}

func TestCompiledSizeIsLimited(t *testing.T) {
	large := "req.uri ~= '(?:" + strings.Repeat("abcdefghi", 10) + "){1000}'"
	compile(t, large)
	for _, source := range []string{
		large + strings.Repeat(" or "+large, 20),
		"req.uri ~= '(?i)" + strings.Repeat(`[B-\x{1e942}]`, 1000) + "'",
	} {
		_, err := mel.Compile(source)
		wantError(t, err, "the expression would take more than 64 MiB once it is compiled")
	}
}

func TestCompileWithinStopsAtTheFirstRefusal(t *testing.T) {
	refusals := 0
	_, err := mel.CompileWithin(`req.uri ~= 'a{900}' or req.uri ~= 'b{900}'`, func(bytes int) error {
		if bytes < 20_000 {
			return nil
		}
		refusals++
		return errors.New("too much")
	})
	if err == nil || err.Error() != "1:12: too much" || refusals != 1 {
		t.Errorf("got %v after %d refusals", err, refusals)
	}
}

func TestALongSearchOfConstantsIsNotMadeAtLoad(t *testing.T) {
	p := compile(t, `'`+strings.Repeat("a", 300)+`' ~= '^(a)\1'`)
	if _, folded := p.Constant(); folded {
		t.Error("the search was made at load, where nothing limits the time of many together")
	}
}
