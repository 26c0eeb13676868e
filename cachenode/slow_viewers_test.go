package cachenode

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"fingerpost/internal/test/testkit"
)

// stalledViewer has read the head of a response, and its small buffer soon stops the node's writes.
func stalledViewer(t *testing.T, r *rig, path string) io.Reader {
	v := dial(t, r, "")
	testkit.Must(t, v.Conn.(*net.TCPConn).SetReadBuffer(256<<10))
	return &io.LimitedReader{R: v.reader, N: int64(v.ask(path))}
}

func TestStalledViewersCostOthersNoHitsAndLoseNoBytes(t *testing.T) {
	if testing.Short() {
		t.Skip("it moves several hundred MiB")
	}
	const budget, hotObjects = 64 << 20, 20
	large := make([]byte, 31<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(large)
	for name, c := range map[string]struct{ disk, validator, changes bool }{
		"memory":                     {validator: true},
		"disk":                       {disk: true, validator: true},
		"no validator":               {},
		"changed at the origin":      {validator: true, changes: true},
		"changed, with no validator": {changes: true},
	} {
		t.Run(name, func(t *testing.T) {
			o := Options{Memory: budget}
			if c.disk {
				o = Options{Memory: 4 << 20, DiskPath: t.TempDir(), DiskSize: budget}
			} else if runtime.GOOS != "linux" {
				t.Skip("only Linux has files in memory")
			}
			var changed atomic.Bool
			r := newRig(t, o, func(w http.ResponseWriter, r *http.Request) {
				body := large
				if strings.HasPrefix(r.URL.Path, "/hot/") {
					body = large[:1<<20]
				} else if changed.Load() {
					body = append([]byte{large[0] + 1}, large[1:]...)
				}
				if c.validator {
					w.Header().Set("ETag", fmt.Sprintf(`"%v"`, changed.Load()))
				}
				w.Header().Set("Cache-Control", "max-age=3600")
				http.ServeContent(w, r, "a.mp4", time.Time{}, bytes.NewReader(body))
			})
			hotHits := func() (hits int) {
				for i := range hotObjects {
					_, header, _, err := r.get(fmt.Sprint("/hot/", i))
					testkit.Must(t, err)
					hits += strings.Count(header.Get("Cache-Status"), "; hit")
				}
				return hits
			}
			hotHits()
			hotHits()
			var viewers []io.Reader
			for i := range 2 {
				viewers = append(viewers, stalledViewer(t, r, fmt.Sprint("/large/", i)))
				testkit.Eventually(t, "the fill ends", func() bool { return r.store.Has(fmt.Sprint(scenarioHost, "/large/", i)) })
			}
			if hits := hotHits(); hits != hotObjects {
				t.Errorf("%d of %d hits", hits, hotObjects)
			}
			if taken := r.store.Stats().BodiesTakenAway; taken != 1 {
				t.Fatalf("%d bodies were taken away", taken)
			}
			changed.Store(c.changes)
			for i, viewer := range viewers {
				got, _ := io.ReadAll(viewer)
				if broken := len(got) < len(large); !bytes.HasPrefix(large, got) || broken != (c.changes && i == 0) {
					t.Errorf("viewer %d got %d bytes; they are right: %v", i, len(got), bytes.HasPrefix(large, got))
				}
			}
		})
	}
}
