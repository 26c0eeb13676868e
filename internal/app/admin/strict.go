package admin

import (
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"fingerpost/internal/base/diag"
)

// takes is all that a route which changes something reads from a request, besides its path.
// The rest is refused: a caller who meant to narrow a change must not get the whole of it.
type takes struct {
	parameters []string
	body       bool
}

// admits answers the request itself if it holds anything that the route would ignore.
func (t takes) admits(w http.ResponseWriter, r *http.Request) bool {
	fault := t.faultInQuery(r.URL.RawQuery)
	if fault == "" && !t.body && hasBody(r) {
		fault = "this route takes no body"
	}
	if fault != "" {
		problem(w, http.StatusBadRequest, fault+"; nothing has changed")
	}
	return fault == ""
}

func (t takes) faultInQuery(raw string) string {
	query, err := url.ParseQuery(raw)
	if err != nil {
		return "cannot read the query: " + err.Error()
	}
	for _, name := range slices.Sorted(maps.Keys(query)) {
		switch {
		case len(t.parameters) == 0:
			return fmt.Sprintf("unknown query parameter %.100q: this route takes none", name)
		case !slices.Contains(t.parameters, name):
			return fmt.Sprintf("unknown query parameter %.100q%s: this route takes only %s", name, diag.Suggest(name, t.parameters), strings.Join(t.parameters, ", "))
		case len(query[name]) > 1:
			return fmt.Sprintf("the query parameter %q is given more than once", name)
		case query.Get(name) == "":
			return fmt.Sprintf("the query parameter %q has no value", name)
		}
	}
	return ""
}

// hasBody reads a body of unknown length to see whether it is empty. One that breaks off counts as a body.
func hasBody(r *http.Request) bool {
	if r.ContentLength >= 0 {
		return r.ContentLength > 0
	}
	_, err := io.ReadFull(r.Body, make([]byte, 1))
	return err != io.EOF
}
