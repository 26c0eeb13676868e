package dashboard

import (
	"io/fs"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"

	"fingerpost/internal/test/testkit"
)

func get(path string) (*httptest.ResponseRecorder, bool) {
	w := httptest.NewRecorder()
	return w, Serve(w, httptest.NewRequest(http.MethodGet, path, nil))
}

var reference = regexp.MustCompile(`(?m)(?:<(?:link|script|img) [^>]*(?:href|src)=|^import .* from )"([^"]*)"`)

// The page is crawled as a browser would, so a missing file and an unused one both show.
func TestThePageLoadsEveryFileAndNothingElse(t *testing.T) {
	loaded := map[string]bool{}
	var load func(path string)
	load = func(path string) {
		if loaded[path] {
			return
		}
		loaded[path] = true
		w, found := get(path)
		if !found || w.Header().Get("Content-Type") == "" || !strings.HasPrefix(w.Header().Get("Content-Security-Policy"), "default-src 'none';") {
			t.Errorf("%s: found %v, with headers %v", path, found, w.Header())
		}
		for _, match := range reference.FindAllStringSubmatch(w.Body.String(), -1) {
			load("/" + strings.Replace(match[1], "./", "assets/", 1))
		}
	}
	load("/")
	assets, err := fs.Glob(files, "assets/*")
	testkit.Must(t, err)
	for _, name := range assets {
		if !loaded["/"+name] {
			t.Errorf("nothing loads %s", name)
		}
	}
}

func TestOnlyFilesAreServed(t *testing.T) {
	for _, path := range []string{"/assets", "/assets/", "/assets/absent.js", "/assets/../dashboard.go", "/api.d.ts"} {
		if w, found := get(path); found || w.Body.Len() > 0 {
			t.Errorf("%s was served", path)
		}
	}
}
