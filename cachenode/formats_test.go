package cachenode

import (
	"archive/zip"
	"bytes"
	"compress/gzip"
	"flag"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"fingerpost/internal/test/testkit"
)

var recordFormat = flag.String("record-format", "", "write a cache directory of today's format to this `file` in testdata")

const storedRules = `{"generic-metadata-type": "MI.ProcessingStages", "generic-metadata-value": {
	"origin-response": [
		{"match": {"expression": "resp.h.x-key != nil"}, "stage-metadata": {
			"generic-metadata": [{"generic-metadata-type": "MI.ComputedCacheKey", "generic-metadata-value": {"expression": "resp.h.x-key"}}],
			"response-transform": {"headers": {"replace": [{"name": "X-Key", "value": "changed"}]}}}}]}}`

// storedKinds has an object of each kind of entry, key and layout. Add to it only with a new recording.
var storedKinds = []struct {
	path, field, value string
	size               int
}{
	{path: "/small?a=1", size: 100},
	{path: "/inline-file", size: 100 << 10},
	{path: "/separate", size: sliceSize + 100},
	{path: "/sliced", field: "Range", value: "bytes=1048576-1048585", size: 3 * sliceSize},
	{path: "/variants", field: "Accept-Language", value: "de", size: 10},
	{path: "/variants", field: "Accept-Language", value: "fr", size: 20},
	{path: "/compressed", field: "Accept-Encoding", value: "gzip", size: 5000},
	{path: "/computed-key", size: 30},
	{path: "/purged", size: 40},
}

func storedBody(size int) []byte { return bytes.Repeat([]byte("0123456"), size/7+1)[:size] }

func openStored(t *testing.T, dir string) *rig {
	return newRig(t, Options{DiskPath: dir, DiskSize: 64 << 20}, func(w http.ResponseWriter, r *http.Request) {
		for _, kind := range storedKinds {
			if kind.path != r.RequestURI || kind.path == "/variants" && r.Header.Get(kind.field) != kind.value {
				continue
			}
			h := w.Header()
			h["Cache-Control"], h["Content-Type"], h["Etag"] = []string{"max-age=2000000000"}, []string{"text/plain"}, []string{`"1"`}
			switch kind.path {
			case "/variants":
				h.Set("Vary", kind.field)
			case "/computed-key":
				h.Set("X-Key", "k")
			}
			http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(storedBody(kind.size)))
		}
	}, storedRules, `{"generic-metadata-type": "MI.AllowCompress", "generic-metadata-value": {"allow-compress": true}}`)
}

// askForStored returns the Cache-Status of each kind, having checked its body.
func askForStored(t *testing.T, r *rig) (statuses []string) {
	for _, kind := range storedKinds {
		var fields []string
		if kind.field != "" {
			fields = []string{kind.field, kind.value}
		}
		_, header, body, err := r.get(kind.path, fields...)
		testkit.Must(t, err)
		want := storedBody(kind.size)
		switch kind.field {
		case "Range":
			want = want[sliceSize:][:10]
		case "Accept-Encoding":
			decoder, err := gzip.NewReader(bytes.NewReader(body))
			testkit.Must(t, err)
			body, _ = io.ReadAll(decoder)
		}
		if !bytes.Equal(body, want) || header.Get("ETag") == "" || kind.path == "/computed-key" && header.Get("X-Key") != "changed" {
			t.Errorf("%s: %d wrong bytes, or the wrong fields: %v", kind.path, len(body), header)
		}
		statuses = append(statuses, header.Get("Cache-Status"))
	}
	return statuses
}

// The recordings are what releases wrote. They are never made again, only added to.
func TestCacheDirectoriesOfReleasesOpenWhole(t *testing.T) {
	if *recordFormat != "" {
		recordDirectory(t, filepath.Join("testdata", *recordFormat))
	}
	recordings, _ := filepath.Glob("testdata/format-*.zip")
	if len(recordings) == 0 {
		t.Fatal("there is no recording")
	}
	for _, recording := range recordings {
		archive, err := zip.OpenReader(recording)
		testkit.Must(t, err)
		dir := t.TempDir()
		testkit.Must(t, os.CopyFS(dir, archive))
		archive.Close()
		r := openStored(t, dir)
		for i, status := range askForStored(t, r) {
			if path := storedKinds[i].path; strings.HasSuffix(status, "; hit") == (path == "/purged") {
				t.Errorf("%s, %s: %s", recording, path, status)
			}
		}
		if faults := r.store.Stats().Faults; faults != 0 {
			t.Errorf("%s: %d faults", recording, faults)
		}
	}
}

func recordDirectory(t *testing.T, path string) {
	dir := t.TempDir()
	r := openStored(t, dir)
	askForStored(t, r)
	r.fetcher.Wait()
	r.store.Lease() // keeps the purge pending
	testkit.Must(t, r.Purge(Purge{Patterns: []Pattern{{Pattern: "*/purged"}}}))
	var recording bytes.Buffer
	archive := zip.NewWriter(&recording)
	testkit.Must(t, archive.AddFS(os.DirFS(dir)))
	testkit.Must(t, archive.Close())
	testkit.Must(t, os.WriteFile(path, recording.Bytes(), 0o644))
}
