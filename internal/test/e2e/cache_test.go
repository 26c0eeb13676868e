package e2e

import (
	"encoding/binary"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"path"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/cespare/xxhash/v2"

	"fingerpost/internal/test/testkit"
)

// madeUp is an object of any size, in which every eight bytes tell their path and offset.
type madeUp uint64

func (seed madeUp) ReadAt(p []byte, offset int64) (int, error) {
	var word [8]byte
	for n := 0; n < len(p); {
		at := offset + int64(n)
		binary.LittleEndian.PutUint64(word[:], (uint64(seed)+uint64(at/8))*0x9E3779B97F4A7C15)
		n += copy(p[n:], word[at%8:])
	}
	return len(p), nil
}

// objectAt returns the object of a path that ends in its size.
func objectAt(name string) *io.SectionReader {
	size, _ := strconv.ParseInt(path.Base(name), 10, 64)
	return io.NewSectionReader(madeUp(xxhash.Sum64String(name)), 0, size)
}

func serveMadeUp(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "max-age=3600")
	w.Header().Set("Content-Type", "application/octet-stream")
	w.Header().Set("ETag", `"1"`)
	http.ServeContent(w, r, "", time.Time{}, objectAt(r.URL.Path))
}

// newCacheSite returns a node in front of an origin. settings are more keys of cache.
func newCacheSite(t *testing.T, origin http.HandlerFunc, settings string) *site {
	return newSite(t, map[string]string{
		"fingerpost.yaml": "admin: {listen: $ADMIN}\ncache: {listen: $CACHE, metadata: hosts.json, " + settings + "}\n",
		"hosts.json":      hostIndex(startOrigin(t, origin), videoHost),
	})
}

// download gets length bytes of a made-up object from an offset, or with 0 all of it, and compares their hash.
// It returns the Cache-Status, or an error if the transfer fails. Wrong bytes fail the test.
func (s *site) download(name string, offset, length int64) (string, error) {
	request, err := http.NewRequest(http.MethodGet, "http://"+s.cache+name, nil)
	if err != nil {
		return "", err
	}
	request.Host = videoHost
	want, status := objectAt(name), http.StatusOK
	if length > 0 {
		request.Header.Set("Range", fmt.Sprintf("bytes=%d-%d", offset, offset+length-1))
		want, status = io.NewSectionReader(want, offset, length), http.StatusPartialContent
	}
	response, err := s.client.Do(request)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	got, expected := xxhash.New(), xxhash.New()
	if _, err := io.Copy(got, response.Body); err != nil {
		return "", err
	}
	if _, _ = io.Copy(expected, want); response.StatusCode != status || got.Sum64() != expected.Sum64() {
		s.t.Errorf("%s from %d: status %d, and not the origin's bytes (%s)", name, offset, response.StatusCode, response.Header.Get("Cache-Status"))
	}
	return response.Header.Get("Cache-Status"), nil
}

func (s *site) mustDownload(name string, offset, length int64) string {
	s.t.Helper()
	status, err := s.download(name, offset, length)
	testkit.Must(s.t, err)
	return status
}

// tripwire calls trip once, in the middle of the write that takes the origin past a number of bytes.
type tripwire struct {
	http.ResponseWriter
	left *atomic.Int64
	trip func()
}

func (w tripwire) Write(p []byte) (int, error) {
	if left := w.left.Add(-int64(len(p))); left <= 0 && left+int64(len(p)) > 0 {
		defer w.trip()
	}
	return w.ResponseWriter.Write(p)
}

func TestKillsDuringFillsNeverGiveWrongBytes(t *testing.T) {
	t.Parallel()
	var untilKill, pid atomic.Int64
	s := newCacheSite(t, func(w http.ResponseWriter, r *http.Request) {
		serveMadeUp(tripwire{w, &untilKill, func() { _ = syscall.Kill(int(pid.Load()), syscall.SIGKILL) }}, r)
	}, "memory: 2MiB, disk: {path: cache, size: 24MiB}")
	type wanted struct {
		name           string
		offset, length int64
	}
	random, hits := rand.New(rand.NewPCG(4, 50)), 0
	var interrupted []wanted
	for round := range 51 {
		s.start()
		for _, w := range interrupted {
			if s.mustDownload(w.name, w.offset, w.length) == "fingerpost; hit" {
				hits++
			}
		}
		if round == 50 {
			break
		}
		// Objects in one file, in two, and in slices. Together they are more than the most that the kill waits for.
		interrupted = interrupted[:0]
		for i, size := range []int{700, 9_000, 100_000, 200_000, 500_000} {
			interrupted = append(interrupted, wanted{name: fmt.Sprintf("/%d/%d/%d", round, i, size)})
		}
		interrupted = append(interrupted, wanted{fmt.Sprintf("/%d/sliced/2500000", round), 2_100_000, 400_000})
		pid.Store(int64(s.Process.Process.Pid))
		untilKill.Store(1 + random.Int64N(1_200_000))
		var viewers sync.WaitGroup
		for _, w := range interrupted {
			viewers.Go(func() { _, _ = s.download(w.name, w.offset, w.length) })
		}
		viewers.Wait()
		equal(t, "the exit code of a killed process", s.ExitCode(), -1)
		s.client.CloseIdleConnections()
	}
	t.Logf("%d of 300 objects outlived their kill", hits)
	if hits == 0 || hits == 300 {
		t.Error("the kills did not fall among the fills")
	}
	unfinished, _ := os.ReadDir(s.dir + "/cache/filling")
	equal(t, "the number of unfinished files", len(unfinished), 0)
}

func TestAnUploadThatStallsGets408(t *testing.T) {
	t.Parallel()
	s := newCacheSite(t, func(_ http.ResponseWriter, r *http.Request) { _, _ = io.Copy(io.Discard, r.Body) }, "stall-timeout: 1s").start()
	conn, err := net.Dial("tcp", s.cache)
	testkit.Must(t, err)
	defer conn.Close()
	_, err = io.WriteString(conn, "PUT /a HTTP/1.1\r\nHost: "+videoHost+"\r\nContent-Length: 9\r\n\r\nabc")
	testkit.Must(t, err)
	answer, _ := io.ReadAll(conn)
	status, _, _ := strings.Cut(string(answer), "\r\n")
	equal(t, "the status line", status, "HTTP/1.1 408 Request Timeout")
}
