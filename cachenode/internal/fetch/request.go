package fetch

import (
	"net/http"
	"slices"

	"fingerpost/cachenode/internal/httpcache"
	"fingerpost/cachenode/internal/message"
	"fingerpost/cachenode/internal/stages"
	"fingerpost/cachenode/internal/store"
	"fingerpost/internal/model/cdni"
)

// Request is all that a fetch needs of a viewer's request, frozen once client-request has run.
// It never changes and shares no memory with the viewer's connection, so any number of fetches may start from it.
type Request struct {
	Message *message.Request
	// Rules holds the metadata in force, and the variables.
	Rules *stages.Frozen
	// Label is what purges will find the response by.
	Label store.Label
	// ViewerQuery and ViewerFields are what the viewer sent, before any rule. ViewerFields is
	// needed only if the metadata has rules.
	ViewerQuery  string
	ViewerFields []message.Field
	// MayWrite lets a source's credentials go with other methods than GET and HEAD.
	MayWrite bool
	// GuardsPaths says that the host's access rules depend on the path.
	GuardsPaths bool
}

// Viewer is someone who waits for a response.
type Viewer interface {
	// Frozen returns the viewer's request. It is not called for a plain hit, since freezing allocates.
	Frozen() *Request
	// Gone is closed when the viewer has left. It is nil if that cannot be known.
	Gone() <-chan struct{}
}

// absentViewer stands in for a viewer in work that goes on without it.
type absentViewer struct{ request *Request }

func (v absentViewer) Frozen() *Request    { return v.request }
func (absentViewer) Gone() <-chan struct{} { return nil }

func (r *Request) isAuthorized() bool { return r.Message.Header.Has("Authorization") }

// RangeStart returns where a GET with a Range begins to read.
func RangeStart(r *message.Request) (start int64, ranged bool) {
	if field := r.Header.Get("Range"); field != "" && r.Method == http.MethodGet {
		return httpcache.RangeStart(field)
	}
	return 0, false
}

// Preview runs origin-request on a fill for r that is never sent, and returns the metadata and the
// request as the stage leaves them. A viewer who hits, or shares another's fetch, learns so what its own would have been.
func (f *Fetcher) Preview(r *Request) (*cdni.Metadata, *message.Request) {
	c := new(call)
	c.begin(f, r)
	c.askForObject()
	_, _ = c.originRequest(nil) // A fill of its own would meet the same end, and report it.
	return c.run.Policy(), &c.request
}

// isRuled reports whether a field of the outgoing request is a rule's, and holds nothing of the viewer's.
func (c *call) isRuled(name string) bool {
	m := c.run.Policy()
	for _, f := range c.request.Header.Fields() {
		if message.EqualName(f.Name, name) && slices.ContainsFunc(c.frozen.ViewerFields, f.Equal) && !stages.WritesLiteral(m, f) {
			return false
		}
	}
	return true
}
