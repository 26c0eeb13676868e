package httpserve_test

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/valyala/fasthttp"

	"fingerpost/internal/test/httptestkit"
	"fingerpost/internal/test/testkit"
	"fingerpost/internal/transport/httpserve"
)

// overEachProtocol runs a test against the handler over plain HTTP/1.1, HTTP/1.1 with TLS, and HTTP/2.
func overEachProtocol(t *testing.T, handler fasthttp.RequestHandler, test func(t *testing.T, client *http.Client, base string)) {
	plain := httptestkit.Serve(t, handler)
	secure, trust := httptestkit.ServeTLS(t, handler)
	for name, base := range map[string]string{"http1": "http://" + plain, "tls": "https://" + secure, "http2": "https://" + secure} {
		transport := &http.Transport{TLSClientConfig: trust.Clone(), ForceAttemptHTTP2: name == "http2"}
		t.Run(name, func(t *testing.T) { test(t, &http.Client{Transport: transport}, base) })
		transport.CloseIdleConnections()
	}
}

func fetch(client *http.Client, method, url string, body io.Reader) (http.Header, []byte, error) {
	request, _ := http.NewRequest(method, url, body)
	response, err := client.Do(request)
	if err != nil {
		return nil, nil, err
	}
	defer response.Body.Close()
	data, err := io.ReadAll(response.Body)
	return response.Header, data, err
}

func TestAnyMixOfWritesAndFilesArrivesWhole(t *testing.T) {
	content := make([]byte, 6<<20)
	_, _ = rand.NewChaCha8([32]byte{1}).Read(content)
	file, err := os.Open(filepath.Join(testkit.Dir(t, map[string]string{"f": string(content)}), "f"))
	testkit.Must(t, err)
	defer file.Close()
	handler := func(ctx *fasthttp.RequestCtx) {
		var seed, size int64
		_, _ = fmt.Sscanf(string(ctx.RequestURI()), "/%d/%d", &seed, &size)
		random := rand.New(rand.NewPCG(uint64(seed), 0))
		w := httpserve.Begin(ctx, http.StatusOK)
		w.Stream([]int64{size, -1}[seed%2])
		for at := int64(0); at < size; {
			n := random.Int64N(size - at + 1)
			if random.IntN(2) == 0 {
				_, _ = w.Write(content[at : at+n])
			} else {
				_ = w.SendFile(file, at, n, random.IntN(2) == 0)
			}
			at += n
		}
	}
	overEachProtocol(t, handler, func(t *testing.T, client *http.Client, base string) {
		for seed := range 24 {
			size := []int{0, 1, 4096, 4097, 70000, len(content)}[seed/4]
			url := fmt.Sprintf("%s/%d/%d", base, seed, size)
			if _, body, err := fetch(client, http.MethodGet, url, nil); err != nil || !bytes.Equal(body, content[:size]) {
				t.Fatalf("%s: %d bytes, %v", url, len(body), err)
			}
			if _, body, err := fetch(client, http.MethodHead, url, nil); err != nil || len(body) > 0 {
				t.Fatalf("HEAD %s: %d bytes, %v", url, len(body), err)
			}
		}
	})
}

func TestNoFieldIsInventedOrForged(t *testing.T) {
	handler := func(ctx *fasthttp.RequestCtx) {
		w := httpserve.Begin(ctx, http.StatusOK)
		w.Fields([]byte("Date: Sat, 01 Jan 2000 00:00:00 GMT\r\n"))
		w.Field("X-Text", "a\r\nSet-Cookie: b")
		_ = w.Send([]byte("<html>"))
	}
	overEachProtocol(t, handler, func(t *testing.T, client *http.Client, base string) {
		header, _, err := fetch(client, http.MethodGet, base, nil)
		want := "map[Content-Length:[6] Date:[Sat, 01 Jan 2000 00:00:00 GMT] X-Text:[a  Set-Cookie: b]]"
		if got := fmt.Sprint(header); got != want {
			t.Errorf("got %s, %v", got, err)
		}
	})
}

func TestABrokenBodyNeverLooksComplete(t *testing.T) {
	handler := func(ctx *fasthttp.RequestCtx) {
		w := httpserve.Begin(ctx, http.StatusOK)
		if string(ctx.RequestURI()) == "/short" {
			w.Stream(1000)
		}
		_, _ = w.Write([]byte("part"))
		if string(ctx.RequestURI()) == "/aborted" {
			w.Abort()
		}
	}
	overEachProtocol(t, handler, func(t *testing.T, client *http.Client, base string) {
		for _, path := range []string{"/short", "/aborted"} {
			if _, body, err := fetch(client, http.MethodGet, base+path, nil); err == nil || string(body) != "part" {
				t.Errorf("%s: %q, %v", path, body, err)
			}
		}
	})
	if _, err := io.ReadAll(dial(t, httptestkit.Serve(t, handler), "GET /aborted HTTP/1.0\r\n\r\n")); err == nil {
		t.Error("an HTTP/1.0 viewer saw a clean end")
	}
}

func TestRequestBodiesAreStreamed(t *testing.T) {
	overEachProtocol(t, echo, func(t *testing.T, client *http.Client, base string) {
		for _, size := range []int{1, 2, 100_000} {
			text := strings.Repeat("x", size)
			for _, body := range []io.Reader{strings.NewReader(text), io.MultiReader(strings.NewReader(text))} {
				if _, got, err := fetch(client, http.MethodPut, base+"/up", body); !strings.HasSuffix(string(got), "/up "+text) {
					t.Errorf("%d bytes: got %d, %v", size, len(got), err)
				}
			}
		}
	})
}

func TestARequestAllocatesNothing(t *testing.T) {
	if testkit.Race {
		t.Skip("the race detector allocates")
	}
	trust := trusted("127.0.0.0/8")
	const request = "GET /a HTTP/1.1\r\nHost: h\r\nX-Forwarded-For: 192.0.2.1\r\n\r\n"
	body := make([]byte, 8000)
	conn := dial(t, httptestkit.Serve(t, func(ctx *fasthttp.RequestCtx) {
		trust.Viewer(ctx)
		_ = httpserve.Begin(ctx, http.StatusOK).Send(body)
	}), "")
	question, answer := []byte(request), make([]byte, len("HTTP/1.1 200 OK\r\nContent-Length: 8000\r\n\r\n")+len(body))
	if allocs := testkit.Allocations(200, func() {
		_, _ = conn.Write(question)
		_, err := io.ReadFull(conn, answer)
		testkit.Must(t, err)
	}); allocs > 0 {
		t.Errorf("%v allocations per request", allocs)
	}
}
