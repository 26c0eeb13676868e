package cachenode

import (
	"bytes"
	"context"
	"crypto/tls"
	"io"
	"log/slog"
	"net"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"fingerpost/cachenode/internal/compress"
	"fingerpost/cachenode/internal/fetch"
	"fingerpost/cachenode/internal/origin"
	"fingerpost/internal/model/cdni"
	"fingerpost/internal/test/testkit"
	"fingerpost/internal/transport/httpserve"
)

// faultyUpstream panics while it is armed: before the head, or in the body.
type faultyUpstream struct {
	fetch.Upstream
	inBody bool
	armed  atomic.Bool
	panics atomic.Int32
}

func (u *faultyUpstream) Fetch(m *cdni.Metadata, req origin.Request) (origin.Response, error) {
	if !u.armed.Load() {
		return u.Upstream.Fetch(m, req)
	}
	if !u.inBody {
		u.panics.Add(1)
		panic("a fault before the head")
	}
	resp, err := u.Upstream.Fetch(m, req)
	resp.Body = faultyBody{resp.Body, u}
	return resp, err
}

type faultyBody struct {
	io.Closer
	upstream *faultyUpstream
}

func (b faultyBody) Read([]byte) (int, error) {
	b.upstream.panics.Add(1)
	panic("a fault in the body")
}

func TestAPanicCostsOneFetch(t *testing.T) {
	want := generated(2*sliceSize, "")
	for name, c := range map[string]struct {
		lifetime      string
		before, while []string
	}{
		"miss":                    {lifetime: "max-age=60"},
		"first slice":             {lifetime: "max-age=60", while: []string{"Range", "bytes=0-9"}},
		"later slice":             {lifetime: "max-age=60", before: []string{"Range", "bytes=0-9"}},
		"background revalidation": {lifetime: "max-age=0, stale-while-revalidate=60", before: []string{}},
		"relay":                   {lifetime: "max-age=60", while: []string{"Cache-Control", "no-store"}},
	} {
		for _, inBody := range []bool{false, true} {
			t.Run(name+", in the body: "+strconv.FormatBool(inBody), func(t *testing.T) {
				t.Parallel()
				var log lockedBuffer
				r := newRig(t, Options{Logger: slog.New(slog.NewTextHandler(&log, nil))}, func(w http.ResponseWriter, r *http.Request) {
					r.Header.Del("If-None-Match")
					cacheable(want)(lifetimeWriter{w, c.lifetime}, r)
				})
				upstream := &faultyUpstream{Upstream: r.fetcher.Upstream, inBody: inBody}
				r.fetcher.Upstream = upstream
				settle := func() {
					testkit.Eventually(t, "every flight has landed", func() bool {
						flights, _ := r.inFlight()
						return flights == 0
					})
				}
				if c.before != nil {
					_, _, _, err := r.get("/a", c.before...)
					testkit.Must(t, err)
					settle()
				}
				upstream.armed.Store(true)
				status, _, _, err := r.get("/a", c.while...)
				settle()
				if stale := c.before != nil && len(c.before) == 0; !stale && err == nil && status != http.StatusInternalServerError {
					t.Errorf("the viewer of the broken fetch got status %d, whole", status)
				}
				// A relayed body is read by the request's handler, whose panics the server logs.
				if byServer := name == "relay" && inBody; upstream.panics.Load() == 0 || !byServer && !strings.Contains(log.String(), "a fetch panicked") {
					t.Errorf("%d panics, and the log is %q", upstream.panics.Load(), log.String())
				}
				upstream.armed.Store(false)
				if _, _, got, err := r.get("/a"); err != nil || !bytes.Equal(got, want) {
					t.Errorf("the next viewer got %d bytes and error %v", len(got), err)
				}
				settle()
				testkit.Must(t, r.Purge(Purge{Patterns: []Pattern{{Pattern: "*"}}}))
				testkit.Eventually(t, "every byte is given back", func() bool { return r.Stats().Memory.Used == 0 })
			})
		}
	}
}

type lifetimeWriter struct {
	http.ResponseWriter
	lifetime string
}

func (w lifetimeWriter) WriteHeader(status int) {
	w.Header().Set("Cache-Control", w.lifetime)
	w.ResponseWriter.WriteHeader(status)
}

// http2Client returns a client of a second server for the rig's node, and that server's URL.
func (r *rig) http2Client(t *testing.T) (*http.Client, string) {
	certificate := testkit.NewCertificate(t, "127.0.0.1")
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	testkit.Must(t, err)
	server := httpserve.New(r.Handle, httpserve.Limits{}, slog.Default())
	server.Update(httpserve.Settings{TLS: &tls.Config{Certificates: []tls.Certificate{certificate.TLS}}})
	server.ServeTLS(listener)
	transport := &http.Transport{ForceAttemptHTTP2: true, TLSClientConfig: &tls.Config{RootCAs: certificate.Pool}}
	t.Cleanup(func() {
		transport.CloseIdleConnections()
		server.Shutdown(t.Context())
	})
	return &http.Client{Transport: transport}, "https://" + listener.Addr().String()
}

func TestFetchesEndWithTheirViewersButForAFew(t *testing.T) {
	const viewers, orphans = 90, 32
	for method, wantLeft := range map[string]int32{http.MethodGet: orphans, http.MethodHead: 0} {
		var open atomic.Int32
		answer := make(chan struct{})
		r := newRig(t, Options{}, func(w http.ResponseWriter, r *http.Request) {
			open.Add(1)
			defer open.Add(-1)
			select {
			case <-answer:
				cacheable([]byte("late"))(w, r)
			case <-r.Context().Done():
			}
		})
		client, url := r.http2Client(t)
		ctx, leave := context.WithCancel(t.Context())
		var group sync.WaitGroup
		for i := range viewers {
			group.Go(func() {
				request, _ := http.NewRequestWithContext(ctx, method, url+"/"+strconv.Itoa(i), nil)
				request.Host = scenarioHost
				if response, err := client.Do(request); err == nil {
					response.Body.Close()
					t.Errorf("a silent origin gave status %d", response.StatusCode)
				}
			})
		}
		testkit.Eventually(t, "every request is at the origin", func() bool { return open.Load() == viewers })
		leave()
		group.Wait()
		testkit.Eventually(t, "the origin's connections are closed", func() bool { return open.Load() == wantLeft })
		close(answer)
		testkit.Eventually(t, "the fetches that went on have filled the cache", func() bool { return r.Stats().Objects == int64(wantLeft) })
	}
}

func TestAViewerNeverGetsAStoredCodingThatItRefuses(t *testing.T) {
	plain := generated(300_000, "")
	for _, coding := range []compress.Coding{compress.Gzip, compress.Brotli, compress.Zstd} {
		var packed bytes.Buffer
		encoder := compress.NewWriter(&packed, coding)
		_, err := encoder.Write(plain)
		testkit.Must(t, err)
		testkit.Must(t, encoder.Close())
		// Like S3, this origin has the object in one coding, and sends that to everyone.
		r := newRig(t, Options{}, func(w http.ResponseWriter, r *http.Request) {
			body := packed.Bytes()
			if r.URL.Path == "/cut" {
				body = body[:len(body)/2]
			}
			w.Header().Set("Content-Encoding", coding.String())
			cacheable(body)(w, r)
		})
		for _, fields := range [][]string{{"Accept-Encoding", "identity"}, {"Accept-Encoding", "identity"}, {"Accept-Encoding", "*, " + coding.String() + ";q=0", "Range", "bytes=0-9"}} {
			status, header, got, err := r.get("/a", fields...)
			if err != nil || status != http.StatusOK || !bytes.Equal(got, plain) || header.Get("Content-Encoding") != "" || header.Get("ETag") != `W/"1-identity"` {
				t.Errorf("%s, %q: status %d, %d bytes, error %v, %v", coding, fields, status, len(got), err, header)
			}
		}
		if _, header, got, _ := r.get("/a", "Accept-Encoding", coding.String()); !bytes.Equal(got, packed.Bytes()) {
			t.Errorf("a viewer who accepts %s got %d other bytes: %v", coding, len(got), header)
		}
		if _, _, got, err := r.get("/cut", "Accept-Encoding", "identity"); err == nil {
			t.Errorf("half of a body in %s passed for %d whole bytes", coding, len(got))
		}
	}
}

// Behind no proxy, X-Forwarded-For is the node's own field, and no request holds it.
func TestVaryOnTheViewersAddressKeepsViewersApart(t *testing.T) {
	r := newRig(t, Options{}, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Vary", "X-Forwarded-For")
		cacheable([]byte(r.Header.Get("X-Forwarded-For")))(w, r)
	})
	for _, addr := range []string{"127.0.0.1", "127.0.0.2", "127.0.0.1"} {
		dialer := &net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(addr)}}
		r.client = &http.Client{Transport: &http.Transport{DialContext: dialer.DialContext, DisableKeepAlives: true}}
		if _, _, got, err := r.get("/a"); string(got) != addr {
			t.Errorf("%s got the body %q, and error %v", addr, got, err)
		}
	}
	testkit.Eventually(t, "the third request counts as a hit", func() bool { return r.Stats().Requests["hit"] == 1 })
}
