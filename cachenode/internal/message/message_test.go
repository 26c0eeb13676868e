package message

import (
	"bufio"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/valyala/fasthttp"
	"pgregory.net/rapid"

	"fingerpost/internal/test/testkit"
)

func parse(t *testing.T, text string) *fasthttp.RequestHeader {
	t.Helper()
	var h fasthttp.RequestHeader
	if err := h.Read(bufio.NewReader(strings.NewReader(text))); err != nil {
		t.Fatal(err)
	}
	return &h
}

func wantFields(t *testing.T, h *Header, want ...Field) {
	t.Helper()
	if !slices.Equal(h.Fields(), want) {
		t.Errorf("fields = %q, want %q", h.Fields(), want)
	}
}

func TestLoadKeepsTheRequestAsSent(t *testing.T) {
	var r Request
	r.Load(parse(t, "GET /a//b%2F?x=1?2 HTTP/1.1\r\nx-b: 1\r\nHost: h.test\r\nCookie: a=\"1\";b\r\n"+
		"Folded: one\r\n\t two \r\nUser-Agent:  ua \r\nBad Name: x\r\nX-B:\r\n\r\n"))
	if r.Method != http.MethodGet || r.Host != "h.test" || r.Path() != "/a//b%2F" || r.Query() != "x=1?2" {
		t.Errorf("request = %+v", r)
	}
	wantFields(t, &r.Header, Field{"x-b", "1"}, Field{"Cookie", `a="1";b`}, Field{"Folded", "one two"},
		Field{"User-Agent", "ua"}, Field{"X-B", ""})
}

func TestLoadOfARequestBuiltInMemory(t *testing.T) {
	var h fasthttp.RequestHeader
	h.SetHost("h.test")
	h.Add("X-A", "1")
	var r Request
	r.Load(&h)
	wantFields(t, &r.Header, Field{"X-A", "1"})
}

func TestDetachSurvivesTheNextRequest(t *testing.T) {
	h := parse(t, "GET /one HTTP/1.1\r\nHost: one\r\nA: one\r\n\r\n")
	var r Request
	r.Load(h)
	detached := r.Detach()
	if err := h.Read(bufio.NewReader(strings.NewReader("PUT /two HTTP/1.1\r\nHost: two\r\nB: two\r\n\r\n"))); err != nil {
		t.Fatal(err)
	}
	r.Load(h)
	if got := detached.Method + detached.Host + detached.URI; got != "GETone/one" {
		t.Errorf("detached request is now %q", got)
	}
	wantFields(t, &detached.Header, Field{"A", "one"})
}

func TestAHitAllocatesNothing(t *testing.T) {
	h := parse(t, "GET / HTTP/1.1\r\nHost: h\r\nCache-Control: a, b\r\n\r\n")
	stored := []Field{{"ETag", `"1"`}, {"Server", "x"}}
	var req Request
	var resp Response
	if n := testkit.Allocations(100, func() {
		req.Load(h)
		resp.Header.Share(stored)
		if req.Header.HasToken("cache-control", "B") {
			resp.Header.Add("Age", "1")
		}
		resp.Header.Del("server")
	}); n != 0 {
		t.Errorf("%v allocations", n)
	}
	wantFields(t, &resp.Header, Field{"ETag", `"1"`}, Field{"Age", "1"})
}

func TestLists(t *testing.T) {
	var h Header
	h.Share(FromHTTP(http.Header{
		"Cc": {`a, b="x,\",y" ,,`, "c"}, "Connection": {"close, cc"}, "Te": {"trailers"}, "Vary": {"Origin"},
	}))
	if got, want := slices.Collect(h.Tokens("CC")), []string{"a", `b="x,\",y"`, "c"}; !slices.Equal(got, want) {
		t.Errorf("tokens = %q, want %q", got, want)
	}
	h.DelHopByHop()
	h.AddToken("Vary", "origin")
	h.AddToken("Vary", "Accept-Encoding")
	wantFields(t, &h, Field{"Vary", "Origin, Accept-Encoding"})
}

func TestEqualNameFoldsOnlyLetters(t *testing.T) {
	for a := range 256 {
		for b := range 256 {
			x, y := string([]byte{byte(a)}), string([]byte{byte(b)})
			want := a == b || a < 128 && b < 128 && strings.EqualFold(x, y)
			// Long names are compared a word at a time.
			for _, around := range [][2]string{{}, {"", "Z-\xffaz@[`"}, {"Content-", "{"}, {"Access-Control-Az", ""}} {
				x, y := around[0]+x+around[1], strings.ToLower(around[0])+y+around[1]
				if EqualName(x, y) != want || want && markOf(x) != markOf(y) {
					t.Fatalf("%q and %q: want equal %v", x, y, want)
				}
			}
		}
	}
}

func TestHeaderAgreesWithNetHTTP(t *testing.T) {
	names := rapid.SampledFrom([]string{"a", "A", "b", "Cc", "cC"})
	values := rapid.SampledFrom([]string{"", "1", "2"})
	field := rapid.Custom(func(t *rapid.T) Field { return Field{names.Draw(t, "name"), values.Draw(t, "value")} })
	var h Header
	rapid.Check(t, func(t *rapid.T) {
		// Spare capacity would show a write past the end of the shared fields.
		stored := slices.Grow(rapid.SliceOfN(field, 0, 5).Draw(t, "stored"), 4)
		before := slices.Clone(stored[:cap(stored)])
		h.Share(stored)
		model := h.HTTP()
		for _, f := range rapid.SliceOfN(field, 0, 8).Draw(t, "changes") {
			switch rapid.IntRange(0, 2).Draw(t, "change") {
			case 0:
				h.Add(f.Name, f.Value)
				model.Add(f.Name, f.Value)
			case 1:
				h.Set(f.Name, f.Value)
				model.Set(f.Name, f.Value)
			default:
				h.Del(f.Name)
				model.Del(f.Name)
			}
		}
		for _, name := range []string{"a", "b", "cc"} {
			got, ok := h.Lookup(name)
			if want := model.Values(name); got != strings.Join(want, ", ") || ok != (len(want) > 0) {
				t.Fatalf("%s = %q, %v; want %q", name, got, ok, want)
			}
		}
		if !slices.Equal(stored[:cap(stored)], before) {
			t.Fatalf("the shared fields were written to")
		}
		if extra, ok := h.Appended(); ok && !slices.Equal(slices.Concat(stored, extra), h.Fields()) {
			t.Fatalf("%q + %q is not %q", stored, extra, h.Fields())
		}
	})
}
