package cachenode

import (
	"bufio"
	"bytes"
	"net"
	"net/http"
	"strconv"
	"testing"

	"github.com/prometheus/client_golang/prometheus"

	"fingerpost/internal/base/gcpace"
	"fingerpost/internal/base/nocopy"
	"fingerpost/internal/test/testkit"
)

// leanViewer asks again and again over one connection, and allocates nothing itself.
type leanViewer struct {
	net.Conn
	t       testing.TB
	reader  *bufio.Reader
	rest    string
	request []byte
}

func dial(t testing.TB, r *rig, fields string) *leanViewer {
	conn, err := net.Dial("tcp", r.addr)
	testkit.Must(t, err)
	t.Cleanup(func() { conn.Close() })
	return &leanViewer{Conn: conn, t: t, reader: bufio.NewReaderSize(conn, 256<<10), rest: " HTTP/1.1\r\nHost: " + scenarioHost + "\r\nAccept: */*\r\n" + fields + "\r\n"}
}

// ask reads the head, and returns the length of the body.
func (v *leanViewer) ask(path string) (length int) {
	v.request = append(append(append(v.request[:0], "GET "...), path...), v.rest...)
	_, err := v.Write(v.request)
	for line := []byte("..."); err == nil && len(line) > len("\r\n"); {
		line, err = v.reader.ReadSlice('\n')
		if digits, found := bytes.CutPrefix(line, []byte("Content-Length: ")); found {
			length, err = strconv.Atoi(nocopy.String(bytes.TrimSpace(digits)))
		}
	}
	if err != nil {
		v.t.Fatal(err)
	}
	return length
}

func (v *leanViewer) get(path string) {
	if _, err := v.reader.Discard(v.ask(path)); err != nil {
		v.t.Fatal(err)
	}
}

func TestPlainHitAllocatesNothing(t *testing.T) {
	if testkit.Race {
		t.Skip("the race detector allocates")
	}
	for _, size := range []int64{1 << 10, 100 << 10, 2 << 20} {
		for _, dir := range []string{"", t.TempDir()} {
			r := newRig(t, Options{DiskPath: dir, DiskSize: 64 << 20, Registerer: prometheus.NewRegistry()}, func(w http.ResponseWriter, r *http.Request) {
				w.Header().Set("Vary", "Accept-Encoding")
				cacheable(generated(size, ""))(w, r)
			}, `{"generic-metadata-type": "MI.ServiceIDs", "generic-metadata-value": {"service-id": "tv"}}`)
			v := dial(t, r, "Connection: keep-alive\r\nAccept-Encoding: gzip, br\r\n")
			v.get("/a?b")
			n := testkit.Allocations(20, func() { v.get("/a?b") })
			if n != 0 || r.Stats().Requests["hit"] < 20 {
				t.Errorf("%d bytes, disk %q: %v allocations; %v", size, dir, n, r.Stats().Requests)
			}
		}
	}
}

func BenchmarkHit(b *testing.B) {
	go gcpace.Run(b.Context())
	for _, size := range []int64{1 << 10, 100 << 10, 2 << 20} {
		b.Run(strconv.FormatInt(size>>10, 10)+"KiB", func(b *testing.B) {
			v := dial(b, newRig(b, Options{}, cacheable(generated(size, ""))), "")
			v.get("/a")
			b.ReportAllocs()
			for b.Loop() {
				v.get("/a")
			}
		})
	}
}

// BenchmarkMissAndFill includes the work of its origin.
func BenchmarkMissAndFill(b *testing.B) {
	go gcpace.Run(b.Context())
	v := dial(b, newRig(b, Options{DiskPath: b.TempDir(), DiskSize: 64 << 20}, cacheable(generated(100<<10, ""))), "")
	b.ReportAllocs()
	for i := 0; b.Loop(); i++ {
		v.get("/" + strconv.Itoa(i))
	}
}
