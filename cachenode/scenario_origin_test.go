package cachenode

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync"

	"fingerpost/internal/test/testkit"
)

// barriers hold an origin back until the scenario releases them.
type barriers struct {
	mu     sync.Mutex
	byName map[string]chan struct{}
}

func (b *barriers) named(name string) chan struct{} {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.byName == nil {
		b.byName = map[string]chan struct{}{}
	}
	if b.byName[name] == nil {
		b.byName[name] = make(chan struct{})
	}
	return b.byName[name]
}

func (b *barriers) releaseAll() {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, barrier := range b.byName {
		close(barrier)
	}
	clear(b.byName)
}

func (s *scenario) release(args []string) {
	s.barriers.mu.Lock()
	defer s.barriers.mu.Unlock()
	barrier := s.barriers.byName[args[0]]
	if barrier == nil {
		s.Fatalf("no origin waits at %s", args[0])
	}
	close(barrier)
	delete(s.barriers.byName, args[0])
}

// scriptedOrigin answers each path as the scenario last said, and remembers what it was asked.
type scriptedOrigin struct {
	*httptest.Server
	scenario *scenario
	roots    *x509.CertPool

	mu       sync.Mutex
	replies  map[string]*scriptedReply
	requests []seenRequest
}

type seenRequest struct {
	*http.Request
	body string
}

type scriptedReply struct {
	items
	status int
	body   []byte
	// The body stops after stopAt bytes, to wait for resume or for good.
	stopAt       int64
	hold, resume chan struct{}
}

func newScriptedOrigin(s *scenario, secure bool, certificate testkit.Certificate) *scriptedOrigin {
	o := &scriptedOrigin{scenario: s, replies: map[string]*scriptedReply{}}
	o.Server = httptest.NewUnstartedServer(o)
	if o.Config.ErrorLog = log.New(io.Discard, "", 0); secure {
		o.TLS = &tls.Config{Certificates: []tls.Certificate{certificate.TLS}}
		o.StartTLS()
	} else {
		o.Start()
	}
	return o
}

func (s *scenario) originOf(i items) *scriptedOrigin { return s.origins[i.option("at", "a")] }

func (s *scenario) script(args []string) {
	i := s.parse(args[2:], "at", "body", "file", "size", "version", "echo", "chunked", "ranges", "hold", "pause", "cut", "raw", "conditions")
	reply := &scriptedReply{items: i, status: int(s.number(args[1])), stopAt: -1}
	reply.body, _ = s.body(i)
	if i.has("hold") {
		reply.hold = s.barriers.named(i.options["hold"])
	}
	if offset, barrier, found := strings.Cut(i.option("pause", ""), ","); found {
		reply.stopAt, reply.resume = s.number(offset), s.barriers.named(barrier)
	} else if i.has("cut") {
		reply.stopAt = s.number(i.options["cut"])
	}
	o := s.originOf(i)
	o.mu.Lock()
	defer o.mu.Unlock()
	o.replies[args[0]] = reply
}

func (o *scriptedOrigin) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	upload, _ := io.ReadAll(r.Body)
	path, _, _ := strings.Cut(r.RequestURI, "?")
	o.mu.Lock()
	o.requests = append(o.requests, seenRequest{r, string(upload)})
	serial, reply := len(o.requests), o.replies[path]
	if reply == nil {
		reply = o.replies["*"]
	}
	o.mu.Unlock()
	if reply == nil {
		http.Error(w, "the scenario has no response for "+path, http.StatusTeapot)
		return
	}
	if reply.hold != nil && !passes(r, reply.hold) {
		return
	}
	if reply.has("raw") {
		if conn, _, err := http.NewResponseController(w).Hijack(); err == nil {
			_, _ = conn.Write(bytes.ReplaceAll(reply.body, []byte("\n"), []byte("\r\n")))
			conn.Close()
		}
		return
	}
	h, body := w.Header(), reply.body
	h["Content-Type"], h["Date"] = nil, nil
	for _, f := range reply.fields {
		h.Add(f.name, f.value)
	}
	if h.Get("Date") == "" {
		h.Set("Date", o.scenario.now().UTC().Format(http.TimeFormat))
	}
	if name := reply.option("echo", ""); name == "serial" {
		body = strconv.AppendInt(nil, int64(serial), 10)
	} else if name != "" {
		body = []byte(r.Header.Get(name))
	}
	if tag := r.Header.Get("If-None-Match"); reply.has("conditions") && tag != "" && tag == h.Get("ETag") {
		w.WriteHeader(http.StatusNotModified)
		return
	}
	status, body := reply.cutRange(r, h, body)
	if !reply.has("chunked") {
		h.Set("Content-Length", strconv.Itoa(len(body)))
	}
	w.WriteHeader(status)
	reply.sendBody(w, r, body)
}

func passes(r *http.Request, barrier chan struct{}) bool {
	select {
	case <-barrier:
		return true
	case <-r.Context().Done():
		return false
	}
}

// cutRange honours a range of the form first-last or first-, in the manner that the scenario says.
func (reply *scriptedReply) cutRange(r *http.Request, h http.Header, body []byte) (status int, part []byte) {
	first, last := 0, len(body)-1
	if n, _ := fmt.Sscanf(r.Header.Get("Range"), "bytes=%d-%d", &first, &last); n == 0 || !reply.has("ranges") {
		return reply.status, body
	}
	if last = min(last, len(body)-1); first > last {
		h.Set("Content-Range", fmt.Sprintf("bytes */%d", len(body)))
		return http.StatusRequestedRangeNotSatisfiable, nil
	}
	manner := reply.options["ranges"]
	if manner != "bare-200" {
		h.Set("Content-Range", fmt.Sprintf("bytes %d-%d/%d", first, last, len(body)))
	}
	if manner != "" {
		return http.StatusOK, body[first : last+1]
	}
	return http.StatusPartialContent, body[first : last+1]
}

func (reply *scriptedReply) sendBody(w http.ResponseWriter, r *http.Request, body []byte) {
	if reply.stopAt >= 0 && reply.stopAt <= int64(len(body)) {
		_, _ = w.Write(body[:reply.stopAt])
		w.(http.Flusher).Flush()
		if reply.resume == nil || !passes(r, reply.resume) {
			panic(http.ErrAbortHandler)
		}
		body = body[reply.stopAt:]
	}
	if reply.has("chunked") {
		w.(http.Flusher).Flush()
	}
	_, _ = w.Write(body)
}

func (o *scriptedOrigin) seen() []seenRequest {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.requests
}

func (s *scenario) arrived(args []string) {
	o := s.originOf(s.parse(args[1:], "at"))
	s.eventually(args[0]+" requests have reached the origin", func() bool { return int64(len(o.seen())) >= s.number(args[0]) })
}

func (s *scenario) fetches(args []string) {
	if seen := s.originOf(s.parse(args[1:], "at")).seen(); int64(len(seen)) != s.number(args[0]) {
		for _, r := range seen {
			s.Logf("%s %s %s", r.Method, r.RequestURI, r.Header.Get("Range"))
		}
		s.Fatalf("the origin has had %d requests", len(seen))
	}
}

func (s *scenario) saw(args []string) {
	i := s.parse(args, "at", "method", "uri", "body", "file", "size")
	seen := s.originOf(i).seen()
	if len(seen) == 0 {
		s.Fatalf("the origin has had no request")
	}
	r := seen[len(seen)-1]
	header := r.Header.Clone()
	header.Set("Host", r.Host)
	s.checkFields(i, header)
	if body, given := s.body(i); i.option("method", r.Method) != r.Method || i.option("uri", r.RequestURI) != r.RequestURI || given && string(body) != r.body {
		s.Fatalf("the origin saw %s %s with body %.100q", r.Method, r.RequestURI, r.body)
	}
}
