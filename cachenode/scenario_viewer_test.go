package cachenode

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/zstd"

	"fingerpost/internal/base/nocopy"
)

// viewer is one request. Its response and error may be read once head and done are closed.
type viewer struct {
	head, done chan struct{}
	response   *http.Response
	body       lockedBuffer
	err        error
	cancel     context.CancelFunc
}

func (s *scenario) get(args []string) { s.request(append([]string{http.MethodGet}, args...)) }

func (s *scenario) request(args []string) {
	v := s.send(args[0], args[1], s.parse(args[2:], "body", "file", "size"))
	s.groups[""] = []*viewer{v}
	s.awaitClosed("the response has ended", v.done)
}

func (s *scenario) viewers(args []string) {
	i := s.parse(args[3:], "stall")
	s.groups[args[0]] = nil
	for range s.number(args[1]) {
		s.groups[args[0]] = append(s.groups[args[0]], s.send(http.MethodGet, args[2], i))
	}
}

func (s *scenario) send(method, target string, i items) *viewer {
	s.started()
	ctx, cancel := context.WithCancel(context.Background())
	s.Defer(cancel)
	body, _ := s.body(i)
	request, err := http.NewRequestWithContext(ctx, method, s.url, bytes.NewReader(body))
	s.Check(err)
	// Opaque sends the target byte for byte, but would take a leading // for an authority.
	if request.Host = scenarioHost; strings.HasPrefix(target, "//") {
		request.URL.Path, request.URL.RawQuery, _ = strings.Cut(target, "?")
	} else {
		request.URL.Opaque = target
	}
	for _, f := range i.fields {
		if f.name == "Host" {
			request.Host = f.value
		} else {
			request.Header.Add(f.name, f.value)
		}
	}
	v := &viewer{head: make(chan struct{}), done: make(chan struct{}), cancel: cancel}
	go func() {
		defer close(v.done)
		response, err := s.client.Do(request)
		if v.response, v.err = response, err; err == nil && !i.has("stall") {
			v.body.buffer.Grow(int(max(response.ContentLength, 0)))
		}
		if close(v.head); err != nil {
			return
		}
		defer response.Body.Close()
		if i.has("stall") {
			<-ctx.Done()
		}
		_, v.err = io.Copy(&v.body, response.Body)
	}()
	return v
}

// raw sends a file over a plain connection, and puts what comes back on standard output.
func (s *scenario) raw(args []string) {
	s.started()
	conn, err := net.Dial("tcp", s.Getenv("NODE"))
	s.Check(err)
	defer conn.Close()
	_, err = io.WriteString(conn, strings.ReplaceAll(s.file(args[0]), "\n", "\r\n"))
	s.Check(err)
	_, err = io.Copy(s.Stdout(), conn)
	s.Check(err)
}

func (s *scenario) awaitClosed(what string, c chan struct{}) {
	select {
	case <-c:
	case <-time.After(time.Minute):
		s.Fatalf("gave up waiting until %s\n%s", what, s.log.String())
	}
}

func (s *scenario) group(name string) []*viewer {
	if len(s.groups[name]) == 0 {
		s.Fatalf("there are no viewers called %q", name)
	}
	return s.groups[name]
}

func (s *scenario) await(args []string) {
	for _, v := range s.group(args[0]) {
		s.awaitClosed("the head has arrived", v.head)
		s.eventually(args[1]+" bytes have arrived", func() bool { return v.body.size() >= s.number(args[1]) })
	}
}

func (s *scenario) leave(args []string) {
	for _, v := range s.group(args[0]) {
		v.cancel()
		<-v.done
	}
}

func (s *scenario) keep(args []string) {
	s.Setenv(args[0], s.group("")[0].response.Header.Get(args[1]))
}

func (s *scenario) expect(args []string) {
	name := ""
	if args[0][0] > '9' {
		name, args = args[0], args[1:]
	}
	i := s.parse(args[1:], "body", "file", "size", "version", "bytes", "contains", "lacks", "broken", "decoded", "distinct")
	bodies := map[string]bool{}
	for _, v := range s.group(name) {
		s.awaitClosed("the response has ended", v.done)
		if v.response == nil || (v.err != nil) != i.has("broken") {
			s.Fatalf("the transfer ended with error %v\n%s", v.err, s.log.String())
		}
		if int64(v.response.StatusCode) != s.number(args[0]) {
			s.Fatalf("the status is %d\nfields: %v\nbody: %.200q\n%s", v.response.StatusCode, v.response.Header, v.body.String(), s.log.String())
		}
		s.checkFields(i, v.response.Header)
		got := s.contentOf(v, i.has("decoded"))
		s.checkBody(i, got)
		if i.has("distinct") {
			if bodies[got] {
				s.Fatalf("two viewers got %.100q", got)
			}
			bodies[got] = true
		}
	}
}

// contentOf returns a viewer's body. Of several ranges it returns the bytes, one after another.
func (s *scenario) contentOf(v *viewer, decode bool) string {
	if !decode && !strings.HasPrefix(v.response.Header.Get("Content-Type"), "multipart/") {
		return nocopy.String(v.body.buffer.Bytes())
	}
	var r io.Reader = bytes.NewReader(v.body.buffer.Bytes())
	var err error
	switch coding := v.response.Header.Get("Content-Encoding"); {
	case decode && coding == "gzip":
		r, err = gzip.NewReader(r)
	case decode && coding == "br":
		r = brotli.NewReader(r)
	case decode && coding == "zstd":
		r, err = zstd.NewReader(r, zstd.WithDecoderConcurrency(1))
	}
	s.Check(err)
	var content bytes.Buffer
	if kind, parameters, _ := mime.ParseMediaType(v.response.Header.Get("Content-Type")); kind == "multipart/byteranges" {
		for parts := multipart.NewReader(r, parameters["boundary"]); err == nil; {
			if r, err = parts.NextPart(); errors.Is(err, io.EOF) {
				return content.String()
			} else if err == nil {
				_, err = content.ReadFrom(r)
			}
		}
	} else {
		_, err = content.ReadFrom(r)
	}
	s.Check(err)
	return content.String()
}

func (s *scenario) checkBody(i items, got string) {
	want, given := s.body(i)
	if i.has("bytes") {
		var selected []byte
		for span := range strings.SplitSeq(i.options["bytes"], ",") {
			var first, last int
			_, err := fmt.Sscanf(span, "%d-%d", &first, &last)
			s.Check(err)
			selected = append(selected, want[first:last+1]...)
		}
		want = selected
	}
	if given && got != nocopy.String(want) {
		s.Fatalf("the body is %d bytes, %.80q; want %d bytes, %.80q", len(got), got, len(want), want)
	}
	if !strings.Contains(got, i.option("contains", "")) || i.has("lacks") && strings.Contains(got, i.options["lacks"]) {
		s.Fatalf("the body is %.200q", got)
	}
}
