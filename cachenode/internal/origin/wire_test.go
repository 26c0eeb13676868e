package origin

import (
	"bufio"
	"bytes"
	"math/rand/v2"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"fingerpost/cachenode/internal/message"
)

func TestOrdinaryHeadsAreReadAsNetHTTPReadsThem(t *testing.T) {
	starts := []string{"HTTP/1.1 200 OK", "HTTP/1.1 200 OK", "HTTP/1.1 206 ", "HTTP/1.1 200", "HTTP/1.0 200 OK", "HTTP/1.1 204 None", "HTTP/1.1 2000 OK"}
	lines := []string{
		"Content-Length: 5", "content-length:\t007 ", "ETag: \"a: b\"", "etag:", "X-é: 1", "X-A: é\t ", "Connection: Keep-Alive", "Set-Cookie: a", "Set-Cookie: b",
		"Content-Length: +5", "Content-Length: 5, 5", "Content-Length: 9223372036854775808", "Content-Length:", "Transfer-Encoding: chunked", "Trailer: A",
		"Connection: close", "Pragma: no-cache", " folded", "A b: c", "A : b", ": b", "no colon", "A: b\x00c", "A: b\rc", "A: b\x7f", "",
	}
	random, ordinary := rand.New(rand.NewPCG(3, 4)), 0
	for range 50_000 {
		text := starts[random.IntN(len(starts))]
		for range 1 + random.IntN(4) {
			text += []string{"\r\n", "\n", "\r"}[max(0, random.IntN(30)-27)] + lines[random.IntN(1+random.IntN(len(lines)))]
		}
		text += "\r\n\r\nbody"
		got, size := readOrdinaryHead([]byte(text[:len(text)-random.IntN(6)]))
		if size == 0 {
			continue
		}
		ordinary++
		reader := bufio.NewReader(strings.NewReader(text))
		want, err := http.ReadResponse(reader, nil) //nolint:bodyclose // It is in memory.
		if err != nil || want.Close || describe(got) != describe(responseOf(want)) || size != len(text)-reader.Buffered() {
			t.Fatalf("%q: got %s in %d bytes; net/http has %v, %v", text, describe(got), size, want, err)
		}
	}
	if ordinary < 1000 {
		t.Errorf("only %d heads were ordinary", ordinary)
	}
}

func TestPlainRequestsAreWrittenAsNetHTTPWritesThem(t *testing.T) {
	names := []string{"Accept", "x-a", "X-A", "Host", "content-length", "Transfer-Encoding", "Trailer", "A b", "A:b", ""}
	values := []string{"1", "", "a, b", "é", "a\r\nX-Smuggled: 1", "a\n", "\x00"}
	random, plain := rand.New(rand.NewPCG(5, 6)), 0
	for range 2000 {
		out := outgoing{method: http.MethodGet, scheme: "http", host: []string{"a.test", "a.test:81", "a\r\nb"}[random.IntN(3)], uri: "/a%2f?b"}
		out.header.Share([]message.Field{{Name: "User-Agent", Value: "x"}})
		for range random.IntN(4) {
			out.header.Add(names[random.IntN(len(names))], values[random.IntN(len(values))])
		}
		if out.prepare() != nil {
			continue
		}
		plain++
		var want, again bytes.Buffer
		_ = (&http.Request{Method: out.method, URL: verbatimURL(out.scheme, "", out.host, out.uri), Host: out.host, Header: out.header.HTTP()}).Write(&want)
		got, err := http.ReadRequest(bufio.NewReader(bytes.NewReader(out.appendHead(nil))))
		if err != nil || got.Write(&again) != nil || again.String() != want.String() {
			t.Fatalf("got %q, %v; want %q", out.appendHead(nil), err, &want)
		}
	}
	if plain < 500 {
		t.Errorf("only %d requests were plain", plain)
	}
}

// verbatimURL returns a URL that net/http sends to address as exactly uri.
func verbatimURL(scheme, address, host, uri string) *url.URL {
	path, query, hasQuery := strings.Cut(uri, "?")
	u := &url.URL{Scheme: scheme, Host: address, RawQuery: query, ForceQuery: hasQuery}
	if !strings.HasPrefix(path, "//") {
		u.Opaque = path
		return u
	}
	// An Opaque that begins with two slashes is taken for an authority. RawPath serves unless
	// net/url would re-encode it; then the absolute form is the only way to keep the bytes.
	u.Path, u.RawPath = unescape(path), path
	if u.EscapedPath() != path {
		u.Opaque = "//" + host + path
	}
	return u
}
