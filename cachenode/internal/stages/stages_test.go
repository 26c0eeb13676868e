package stages

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"testing"

	"fingerpost/cachenode/internal/message"
	"fingerpost/internal/model/cdni"
	"fingerpost/internal/test/testkit"
	"fingerpost/mel"
)

// load returns the metadata of a host with the given MI.ProcessingStages value.
func load(t testing.TB, stages string) *cdni.Metadata {
	t.Helper()
	document := `{"hosts": [{"host": "h.test", "host-metadata": {"metadata": [` + generic("MI.ProcessingStages", stages) + `]}}]}`
	index, list := cdni.ParseHostIndex([]byte(document), cdni.Options{Name: "hosts.json"})
	if index == nil {
		t.Fatal(list)
	}
	return index.LookupString("h.test").Metadata
}

func generic(typ, value string) string {
	return fmt.Sprintf(`{"generic-metadata-type": %q, "generic-metadata-value": %s}`, typ, value)
}

func rule(match, metadata string) string {
	return fmt.Sprintf(`{"match": {"expression": %q}, "stage-metadata": [%s]}`, match, metadata)
}

func applying(match string, objects ...string) string {
	return rule(match, `{"generic-metadata": [`+strings.Join(objects, ",")+`]}`)
}

func computed(name, expression string) string {
	return fmt.Sprintf(`{"name": %q, "value": %q, "value-is-expression": true}`, name, expression)
}

func setting(name, expression string) string {
	return generic("MI.SetVariable", fmt.Sprintf(`{"variable-name": %q, "variable-value": %q, "value-is-expression": true}`, name, expression))
}

func fields(lines ...string) (out []message.Field) {
	for _, line := range lines {
		name, value, _ := strings.Cut(line, ": ")
		out = append(out, message.Field{Name: name, Value: value})
	}
	return out
}

func request(uri string, lines ...string) *message.Request {
	req := &message.Request{Method: "GET", Host: "h.test", URI: uri}
	req.Header.Share(fields(lines...))
	return req
}

func begin(m *cdni.Metadata, req *message.Request, guard Guard) *Run {
	var r Run
	r.Begin(m, req, guard)
	return &r
}

// passes returns a check that a stage neither answered nor failed.
func passes(t testing.TB) func(*Synthetic, error) {
	return func(s *Synthetic, err error) {
		if s != nil || err != nil {
			t.Helper()
			t.Fatalf("the stage ended with %+v, %v", s, err)
		}
	}
}

func wantFields(t *testing.T, got []message.Field, want ...string) {
	t.Helper()
	if !slices.Equal(got, fields(want...)) {
		t.Errorf("fields = %q, want %q", got, want)
	}
}

func TestATransformReadsTheMessageAsItWas(t *testing.T) {
	m := load(t, `{"client-request": [`+rule("true", `{"request-transform": {
		"uri": "'/' . req.h.old", "uri-is-expression": true,
		"headers": {"delete": ["old", "new"], "add": [`+computed("New", "req.h.old")+`],
			"replace": [`+computed("User", "req.h.absent")+`, `+computed("Two", "1")+`, `+computed("Two", "req.uri")+`]}}}`)+`]}`)
	req := request("/a", "Old: x", "New: forged", "User: forged", "Two: 0", "Kept: 1")
	passes(t)(begin(m, req, nil).ClientRequest())
	wantFields(t, req.Header.Fields(), "Kept: 1", "Two: 1", "Two: /a", "New: x")
	if req.URI != "/x" {
		t.Errorf("URI = %s", req.URI)
	}
}

func TestComputedURIs(t *testing.T) {
	m := load(t, `{"client-request": [`+rule("true", `{"request-transform": {"uri": "req.h.to", "uri-is-expression": true}}`)+`]}`)
	const climbing = `the computed URI holds a ".." segment`
	for to, want := range map[string]string{
		"/a b/é#c?d e": "/a%20b/%C3%A9%23c?d%20e", "/a..b/..c/.../?x=/../": "/a..b/..c/.../?x=/../", "/as/../sent?b": "/as/../sent?b",
		"/a/../b": climbing, "/a/%2e%2E": climbing, `/a\..\b`: climbing, "/a%2f..%2Fb": climbing, "/a/..;x/b": climbing,
		"http://other.test/": `the computed URI does not begin with "/"`, "@other.test": `the computed URI does not begin with "/"`,
		"/a\r\nX: y": "the computed URI holds a control character",
	} {
		req := request("/as/../sent", "To: "+to)
		_, err := begin(m, req, nil).ClientRequest()
		if err == nil && req.URI != want || err != nil && !strings.HasSuffix(err.Error(), ": "+want) {
			t.Errorf("%q gave %q, %v; want %s", to, req.URI, err, want)
		}
	}
}

func TestComputedHeaderValues(t *testing.T) {
	for _, c := range []struct{ name, value, source, want string }{
		{"X", " a\tb ", "", "a\tb"},
		{"X", "a\r\nY: b", "", "the value computed for X holds a control character"},
		{"X", "a\x00", "", "the value computed for X holds a control character"},
		{"host", "[::1]:80", "", "[::1]:80"},
		{"host", "a.test/path", "", "the value computed for Host is not a host"},
		{"host", "a.test@b.test", "", "the value computed for Host is not a host"},
		{"host", "", "", "the value computed for Host is not a host"},
		{"Location", "//other.test/", "req.uri . '/'", "/.//other.test/"},
		{"Location", `/\other.test`, "req.uri", `/./\other.test`},
		{"Location", "//meant.test/a", "'//meant.test' . req.uri", "//meant.test/a"},
		{"Location", "//other.test/?from=https://a.test", "req.uri . '?from=https://a.test'", "/.//other.test/?from=https://a.test"},
		{"Location", "//other.test", "match_replace(req.uri, '//+$', '')", "/.//other.test"},
		{"Location", "//meant.test/a", "match_replace(req.uri, '^/old/', '//meant.test/')", "//meant.test/a"},
		{"Location", "/a//b", "req.uri", "/a//b"},
	} {
		program, err := mel.Compile(cmp.Or(c.source, "req.uri"))
		if err != nil {
			t.Fatal(err)
		}
		got, err := fieldValue(c.name, c.value, &cdni.Expr{Program: *program})
		if err != nil {
			got = err.Error()
		}
		if got != c.want {
			t.Errorf("%s: %q gave %q, want %q", c.name, c.value, got, c.want)
		}
	}
}

func TestComputedStatuses(t *testing.T) {
	const status = `"response-status": "req.h.status", "status-is-expression": true`
	m := load(t, `{"client-response": [`+rule("true", `{"response-transform": {`+status+`}}`)+`],
		"client-request": [`+rule("true", `{"response-transform": {"synthetic": {`+status+`, "body": "text"}}}`)+`]}`)
	for text, want := range map[string]string{
		"404": "404 404 text", "204": "204 204 ", "x": "200 500 text", "101": "200 500 text", "600": "200 500 text", "206": "200 500 text",
	} {
		r, resp := begin(m, request("/", "Status: "+text), nil), &message.Response{Status: 200}
		synthetic, err := r.ClientRequest()
		passes(t)(r.ClientResponse(resp))
		if got := fmt.Sprint(resp.Status, synthetic.Status, " "+synthetic.Body); got != want || err != nil {
			t.Errorf("%s gave %q, %v; want %q", text, got, err, want)
		}
	}
}

func TestARuntimeErrorNamesItsPlace(t *testing.T) {
	m := load(t, "{\"client-request\": [\n"+rule("integer(req.h.token) > 0", `{}`)+`]}`)
	_, err := begin(m, request("/", "Token: secret"), nil).ClientRequest()
	const want = "hosts.json:2:26: hosts[0].host-metadata.metadata[0].generic-metadata-value.client-request[0].match.expression: " +
		"1:1: the text is not a number"
	if err == nil || err.Error() != want {
		t.Errorf("got  %v\nwant %s", err, want)
	}
}

// httpOnly is a viewer who came over plain HTTP.
type httpOnly struct{}

func (httpOnly) Allows(m *cdni.Metadata) bool { return m.ProtocolACL == nil || m.ProtocolACL.AllowHTTP }

var (
	denyAll  = generic("MI.ProtocolACL", `{"protocol-acl": []}`)
	allowAll = generic("MI.ProtocolACL", `{}`)
	compress = generic("MI.AllowCompress", `{"allow-compress": true}`)
)

func TestADenialEndsItsStage(t *testing.T) {
	m := load(t, `{"client-request": [`+applying("true", denyAll)+`,`+applying("true", allowAll)+`]}`)
	if s, err := begin(m, request("/"), httpOnly{}).ClientRequest(); s == nil || !s.Denied || s.Status != 403 {
		t.Errorf("got %+v, %v", s, err)
	}
	if m.ProtocolACL != nil {
		t.Error("a rule changed the host's own metadata")
	}
}

func fetch(t *testing.T, m *cdni.Metadata, status int) *Run {
	t.Helper()
	req := request("/")
	fork := begin(m, req, nil).Fork(req.Detach())
	passes(t)(fork.OriginRequest())
	passes(t)(fork.OriginResponse(&message.Response{Status: status}))
	return fork
}

func TestAHitGetsWhatTheOriginStagesDecided(t *testing.T) {
	m := load(t, `{"origin-request": [`+applying("true", denyAll, compress, setting("fetching", "true"))+`],
		"origin-response": [`+applying("resp.status == 404", denyAll)+`,`+applying("true",
		setting("s", "'a, b%'"), setting("n", "resp.status"), setting("r", "0.5"), setting("b", "true"), setting("none", "nil"))+`],
		"client-response": [`+rule("var.b", `{"response-transform": {"headers": {"add": [`+
		computed("X", "var.s . var.n + var.r . var.none . var.fetching")+`]}}}`)+`]}`)

	hit, resp := begin(m, request("/"), httpOnly{}), &message.Response{Status: 200}
	passes(t)(hit.Restore(fetch(t, m, 200).Matched()), nil)
	passes(t)(hit.ClientResponse(resp))
	wantFields(t, resp.Header.Fields(), "X: a, b%200.5")
	if !hit.Policy().Compress.On() {
		t.Error("origin-request's MI.AllowCompress was not kept")
	}
	if s := begin(m, request("/"), httpOnly{}).Restore(fetch(t, m, 404).Matched()); s == nil || !s.Denied {
		t.Errorf("origin-response's access rule gave %+v on a hit", s)
	}
}

func TestARecordHoldsWhileItsRuleDoes(t *testing.T) {
	original := applying("resp.status == 200", denyAll)
	record := fetch(t, load(t, `{"origin-response": [`+original+`]}`), 200).Matched()
	for rules, want := range map[string]bool{
		original:                                    true,
		applying("resp.status == 200", allowAll):    true,
		original + "," + applying("true", compress): true,
		applying("true", compress) + "," + original: false,
		"": false,
	} {
		if got := begin(load(t, `{"origin-response": [`+rules+`]}`), request("/"), nil).Current(record); got != want {
			t.Errorf("current under %s: %v", rules, got)
		}
	}
	r := begin(load(t, `{"origin-response": [`+original+`]}`), request("/"), nil)
	for _, damaged := range []string{"2" + record[1:], "1 m,", "1 m,9,0,0,0,0", "1 m,2,0,0,-1,0"} {
		if r.Current(damaged) {
			t.Errorf("%q is current", damaged)
		}
	}
}

func TestAFetchKeepsItsComputedTextWhenTheRunIsReused(t *testing.T) {
	m := load(t, `{"client-request": [`+applying("true", setting("short", "'<' . req.uri"), setting("long", "req.h.padding . req.uri"))+`,`+
		rule("true", `{"request-transform": {"headers": {"add": [`+computed("A", "var.short . '>'")+`]}}}`)+`],
		"origin-request": [`+rule("true", `{"request-transform": {"headers": {"delete": ["Padding"], "add": [`+computed("B", "var.short . var.long")+`]}}}`)+`]}`)
	padding := strings.Repeat("x", len(Run{}.memory))
	first := request("/first", "Padding: "+padding)
	r := begin(m, first, nil)
	passes(t)(r.ClientRequest())
	detached := first.Detach()
	fork := r.Fork(detached)
	r.Begin(m, request("/other"), nil)
	passes(t)(r.ClientRequest())
	passes(t)(fork.OriginRequest())
	wantFields(t, detached.Header.Fields(), "A: </first>", "B: </first"+padding+"/first")
}

// fiveRules are of the kinds that operators write, and four of them match.
func fiveRules(t testing.TB) func() []message.Field {
	const addHeader = `{"response-transform": {"headers": {"add": [{"name": "A", "value": "1"}]}}}`
	m := load(t, `{"client-request": [`+
		rule("req.method == 'TRACE' or req.uri.path *= '/private/*'", `{"response-transform": {"synthetic": {"response-status": 403}}}`)+`,`+
		applying(`req.uri.path ~= '\.(ts|m4s)$'`, generic("MI.TrafficType", `{"traffic-type": "live"}`))+`,`+
		applying("req.h.user-agent *= '*Safari*'", setting("channel", "path_element(req.uri, 2)"))+`],
		"client-response": [`+rule("resp.status == 200", addHeader)+`,`+
		rule("var.channel == 'news'", `{"response-transform": {"headers": {"add": [`+computed("B", "'to ' . var.channel")+`]}}}`)+`]}`)
	req := request("/live/news/42.ts", "Accept: */*", "User-Agent: Mobile Safari/605")
	stored := fields("Date: today", `ETag: "1"`, "Cache-Control: max-age=60", "Content-Type: video/mp2t")
	var r Run
	var resp message.Response
	pass := passes(t)
	return func() []message.Field {
		r.Begin(m, req, nil)
		pass(r.ClientRequest())
		resp.Status = 200
		resp.Header.Share(stored)
		pass(r.ClientResponse(&resp))
		added, _ := resp.Header.Appended()
		return added
	}
}

func TestAHitThroughRulesAllocatesNothing(t *testing.T) {
	hit := fiveRules(t)
	wantFields(t, hit(), "A: 1", "B: to news")
	if n := testkit.Allocations(100, func() { hit() }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func BenchmarkFiveRules(b *testing.B) {
	hit := fiveRules(b)
	b.ReportAllocs()
	for b.Loop() {
		hit()
	}
}

func TestTheRulesOfARequestShareOneTimeLimit(t *testing.T) {
	m := load(t, `{"client-request": [`+rule(`req.h.x ~= '^(?=a)(a|aa)+b'`, `{}`)+`]}`)
	req := request("/", "X: aaaaaaaa")
	r := begin(m, req, nil)
	var err error
	for runs := 0; err == nil && runs < 1_000_000; runs++ {
		_, err = r.ClientRequest()
	}
	if err == nil || !strings.HasSuffix(err.Error(), "took too long") {
		t.Fatalf("the rules ended with %v", err)
	}
	r.Begin(m, req, nil)
	passes(t)(r.ClientRequest())
}

func TestARunKnowsWhichResponseFieldsItsRulesWrote(t *testing.T) {
	m := load(t, `{"client-response": [`+rule("true", `{"response-transform": {"headers": {"delete": ["D"],
		"add": [`+computed("A", "1")+`], "replace": [`+computed("R", "2")+`, `+computed("N", "nil")+`]}}}`)+`]}`)
	r, resp := begin(m, request("/"), nil), &message.Response{Status: 200}
	resp.Header.Share(fields("D: 1", "O: 1"))
	passes(t)(r.ClientResponse(resp))
	for name, want := range map[string]bool{"a": true, "r": true, "n": false, "d": false, "o": false} {
		if r.Wrote(name) != want {
			t.Errorf("Wrote(%q) is not %v", name, want)
		}
	}
	if r.Begin(m, request("/"), nil); r.Wrote("A") {
		t.Error("the next request inherits the field")
	}
}
