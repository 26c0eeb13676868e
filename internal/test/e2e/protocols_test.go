package e2e

import (
	"bufio"
	"bytes"
	"crypto/tls"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"fingerpost/internal/test/testkit"
)

// oddRequest is a request in no particular protocol. Clients tidy what they send, so these tests write it themselves.
type oddRequest struct {
	method, target, body string
	fields               []hpack.HeaderField
}

var oddFields = map[string][]string{
	"cookie":          {`j={"id":7}; q="YQ=="; last=1`, "a=1;b=2", "flag", "=nameless; a==; b= c", `path=C:\x; é=ü`, "a=1; a=1"},
	"user-agent":      {"one", "two (a; b)", ""},
	"content-type":    {`Text/Plain ; charset="utf-8"`},
	"accept":          {"*/*", "a/b;q=0.5 ,\tc/d", ""},
	"accept-encoding": {"gzip", "identity;q=0"},
	"authorization":   {"Basic YTpi"},
	"cache-control":   {"no-store", `x="a,b"`},
	"pragma":          {"no-cache"},
	"te":              {"trailers"},
	"range":           {"bytes=0-", "items=1-2"},
	"via":             {"1.0 fred"},
	"x-empty":         {""},
	"x-bytes":         {"caf\xe9 \xff", `"a" "b`, strings.Repeat("long ", 1000) + "."},
	"x!#$%&'*+^`|~":   {"1"},
	"x_under":         {"1"},
	"x-original-url":  {"/paid"},
}

func newOddRequest(random *rand.Rand) oddRequest {
	pick := func(choices ...string) string { return choices[random.IntN(len(choices))] }
	r := oddRequest{method: pick("GET", "GET", "GET", "POST", "PUT", "DELETE", "OPTIONS", "PROPFIND", "get"), target: "/"}
	for range random.IntN(6) {
		r.target += pick("a", "/", "//", "./", "b/../", "%2f", "%7E", ";p=1", "+", ":", "@", "é", "[1]", "|", "*", "?", "?a=%zz&&=", "%23")
	}
	var names []string
	for name := range oddFields {
		names = append(names, name)
	}
	slices.Sort(names)
	for range random.IntN(7) {
		name := pick("cookie", pick(names...), pick(names...))
		if name != "te" || !slices.ContainsFunc(r.fields, func(f hpack.HeaderField) bool { return f.Name == name }) {
			r.fields = append(r.fields, hpack.HeaderField{Name: name, Value: pick(oddFields[name]...)})
		}
	}
	if random.IntN(3) == 0 {
		r.body = pick("", "a", "0\r\n\r\n")
		r.fields = append(r.fields, hpack.HeaderField{Name: "content-length", Value: strconv.Itoa(len(r.body))})
	}
	return r
}

func dialProtocol(t *testing.T, addr string, certificate testkit.Certificate, protocol string) *tls.Conn {
	conn, err := tls.Dial("tcp", addr, &tls.Config{ServerName: videoHost, RootCAs: certificate.Pool, NextProtos: []string{protocol}})
	testkit.Must(t, err)
	testkit.Must(t, conn.SetDeadline(time.Now().Add(90*time.Second)))
	return conn
}

// overHTTP1 returns the status and the body of the answer.
func (r oddRequest) overHTTP1(t *testing.T, conn *tls.Conn) string {
	defer conn.Close()
	text := fmt.Sprintf("%s %s HTTP/1.1\r\nHost: %s\r\n", r.method, r.target, videoHost)
	for _, f := range r.fields {
		text += f.Name + ": " + f.Value + "\r\n"
	}
	_, err := io.WriteString(conn, text+"\r\n"+r.body)
	testkit.Must(t, err)
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	testkit.Must(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	testkit.Must(t, err)
	return fmt.Sprintf("%d %s", response.StatusCode, body)
}

// overHTTP2 returns the status and the body of the answer.
func (r oddRequest) overHTTP2(t *testing.T, conn *tls.Conn) (answer string) {
	defer conn.Close()
	var block bytes.Buffer
	encoder, framer := hpack.NewEncoder(&block), http2.NewFramer(conn, conn)
	framer.ReadMetaHeaders = hpack.NewDecoder(4096, nil)
	for _, f := range append([]hpack.HeaderField{
		{Name: ":method", Value: r.method}, {Name: ":scheme", Value: "https"}, {Name: ":authority", Value: videoHost}, {Name: ":path", Value: r.target},
	}, r.fields...) {
		testkit.Must(t, encoder.WriteField(f))
	}
	_, err := io.WriteString(conn, http2.ClientPreface)
	testkit.Must(t, err)
	testkit.Must(t, framer.WriteSettings())
	testkit.Must(t, framer.WriteHeaders(http2.HeadersFrameParam{StreamID: 1, BlockFragment: block.Bytes(), EndHeaders: true, EndStream: r.body == ""}))
	if r.body != "" {
		testkit.Must(t, framer.WriteData(1, true, []byte(r.body)))
	}
	for ended := false; !ended; {
		frame, err := framer.ReadFrame()
		testkit.Must(t, err)
		switch frame := frame.(type) {
		case *http2.MetaHeadersFrame:
			answer, ended = frame.PseudoValue("status")+" ", frame.StreamEnded()
		case *http2.DataFrame:
			answer, ended = answer+string(frame.Data()), frame.StreamEnded()
		case *http2.RSTStreamFrame:
			return "reset: " + frame.ErrCode.String()
		}
	}
	return answer
}

// startMirror starts a node over TLS, whose origin answers with the request that it got.
func startMirror(t *testing.T, objects ...string) (overBoth func(oddRequest) (http1, http2 string)) {
	certificate := testkit.NewCertificate(t, videoHost)
	origin := startOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		w.Header().Set("Cache-Control", "no-store")
		w.Header().Set("Content-Type", "application/octet-stream")
		fmt.Fprintf(w, "%s %s %s %q\n", r.Method, r.Host, r.RequestURI, body)
		_ = r.Header.Write(w)
	})
	s := newSite(t, map[string]string{
		"fingerpost.yaml": "admin: {listen: $ADMIN}\ncache: {listen: $CACHE, metadata: hosts.json, tls: {listen: $TLS, certificates: [{cert: cert.pem, key: key.pem}]}}\n",
		"hosts.json":      withObjects(origin, append(objects, `{"generic-metadata-type": "MI.Grouping", "generic-metadata-value": {"ccid": "a"}}`)...),
		"cert.pem":        certificate.CertPEM, "key.pem": certificate.KeyPEM,
	}).start()
	return func(r oddRequest) (string, string) {
		// The first answer teaches the node that the URL is not stored, which changes how it asks.
		r.overHTTP1(t, dialProtocol(t, s.tls, certificate, "http/1.1"))
		return r.overHTTP1(t, dialProtocol(t, s.tls, certificate, "http/1.1")), r.overHTTP2(t, dialProtocol(t, s.tls, certificate, "h2"))
	}
}

func TestTheOriginSeesTheSameRequestFromEveryProtocol(t *testing.T) {
	t.Parallel()
	overBoth, random := startMirror(t), rand.New(rand.NewPCG(14, 2))
	for range 200 {
		r := newOddRequest(random)
		http1, http2 := overBoth(r)
		if http1 != http2 || !strings.HasPrefix(http1, "200 "+r.method+" "+videoHost+" ") {
			t.Fatalf("%+v\nover HTTP/1.1: %s\nover HTTP/2: %s", r, http1, http2)
		}
		var cookies []string
		for _, f := range r.fields {
			if f.Name == "cookie" {
				cookies = append(cookies, f.Value)
			}
		}
		if want := "Cookie: " + strings.Join(cookies, "; ") + "\r\n"; cookies != nil && !strings.Contains(http1, want) {
			t.Fatalf("the origin got %s, want %s", http1, want)
		}
	}
}

func TestEveryProtocolRefusesTheSameRequests(t *testing.T) {
	t.Parallel()
	overBoth := startMirror(t)
	for _, r := range []oddRequest{
		{method: "GET", target: "/x#/../a"},
		{method: "GET", target: "/a b"},
		{method: "GET /a", target: "/b"},
		{method: "OPTIONS", target: "*"},
		{method: "GET", target: "/", fields: []hpack.HeaderField{{Name: "host", Value: "other.example"}}},
		{method: "GET", target: "/", fields: []hpack.HeaderField{{Name: "content-type", Value: "a/b"}, {Name: "content-type", Value: "c/d"}}},
	} {
		// HTTP/2 may refuse by resetting the stream.
		if http1, http2 := overBoth(r); !strings.HasPrefix(http1, "400 ") || !strings.HasPrefix(http2, "400 ") && http2 != "reset: PROTOCOL_ERROR" {
			t.Errorf("%+v\nover HTTP/1.1: %s\nover HTTP/2: %s", r, http1, http2)
		}
	}
}

func TestFieldsThatAnOriginReadsAsOthersDoNotReachIt(t *testing.T) {
	t.Parallel()
	overBoth := startMirror(t, `{"generic-metadata-type": "MI.ProcessingStages", "generic-metadata-value": {"client-request": [
  {"match": {"expression": "req.h.api_key != nil"}, "stage-metadata": [{"request-transform": {"headers": {"replace": [
    {"name": "X-Tier", "value": "free"}, {"name": "rule_made", "value": "kept"}]}}}]}]}}`)
	r := oddRequest{method: "POST", target: "/", fields: []hpack.HeaderField{{Name: "api_key", Value: "kept"}}}
	for _, name := range []string{"x_tier", "x.tier", "x-original-url", "x_original_url", "x-rewrite-url", "x-http-method-override", "request-range"} {
		r.fields = append(r.fields, hpack.HeaderField{Name: name, Value: "forged"})
	}
	if http1, http2 := overBoth(r); http1 != http2 || strings.Contains(http1, "forged") || strings.Count(http1, "kept") != 2 {
		t.Errorf("over HTTP/1.1: %s\nover HTTP/2: %s", http1, http2)
	}
}
