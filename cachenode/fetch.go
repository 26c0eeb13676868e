package cachenode

import (
	"errors"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"fingerpost/cachenode/internal/httpcache"
	"fingerpost/cachenode/internal/message"
	"fingerpost/cachenode/internal/origin"
	"fingerpost/cachenode/internal/stages"
)

var (
	errFragment   = errors.New("the origin sent part of an object where the whole was asked for")
	errUnasked304 = errors.New("the origin answered 304 to a request with no condition")
)

// ruleError is the runtime error of an expression in one of the origin's stages.
type ruleError struct{ error }

// originFailed reports whether err is the origin's fault.
func originFailed(err error) bool {
	return errors.Is(err, origin.ErrUnreachable) || errors.Is(err, origin.ErrRedirect) || errors.Is(err, errFragment) ||
		errors.Is(err, errUnasked304)
}

// fetch is one request to the origin and its response. It shares no memory with the viewer's.
type fetch struct {
	node    *Node
	request *message.Request
	// asked are the viewer's fields, before they were changed for the origin.
	asked        []message.Field
	run          *stages.Run
	upload       io.Reader
	uploadLength int64

	sent, received time.Time
	response       message.Response
	// body has length bytes, or -1 if that is unknown.
	body   io.ReadCloser
	length int64
	// synthetic says that a rule has replaced the origin's response.
	synthetic bool
}

// newFetch returns the viewer's request as a gateway passes it on.
func (x *exchange) newFetch() *fetch {
	request := x.request.Detach()
	f := &fetch{node: x.node, request: request, asked: request.Header.Fields(), run: x.run.Fork(request)}
	h := &request.Header
	h.DelHopByHop()
	h.Del("Content-Length")
	h.Del("Expect")
	appendMember(h, "Via", x.node.via)
	appendMember(h, "Surrogate-Capability", httpcache.DeviceToken+`="Surrogate/1.0"`)
	if !h.Has("X-Forwarded-Proto") {
		h.Add("X-Forwarded-Proto", request.Scheme())
	}
	if addr := request.Client.Addr(); addr.IsValid() {
		const name = "X-Forwarded-For"
		// Behind a trusted proxy the viewer is the last member already.
		if chain, viewer := h.Get(name), addr.String(); strings.TrimSpace(chain[strings.LastIndexByte(chain, ',')+1:]) != viewer {
			appendMember(h, name, viewer)
		}
	}
	return f
}

func appendMember(h *message.Header, name, member string) {
	if list := h.Get(name); list != "" {
		member = list + ", " + member
	}
	h.Set(name, member)
}

func isSelector(f message.Field) bool {
	return httpcache.IsCondition(f) || message.EqualName(f.Name, "Range")
}

// forCache makes the request one for the object itself, whatever the viewer holds of it or wants of it.
func (f *fetch) forCache() {
	f.request.Method = http.MethodGet
	f.request.Header.DelFunc(isSelector)
}

func (f *fetch) originRequestStage(viewer stages.Guard) (*stages.Synthetic, error) {
	f.run.SetGuard(viewer)
	defer f.run.SetGuard(nil)
	return f.run.OriginRequest()
}

// endBeforeOrigin answers when the origin-request stage has failed or made a response.
func (x *exchange) endBeforeOrigin(f *fetch, synthetic *stages.Synthetic, err error) {
	x.status.forward = ""
	x.rejoin(f)
	if err != nil {
		x.failRule(err)
	} else {
		x.synthesize(synthetic)
	}
}

// rejoin shows the client-response stage what the origin's stages did, but not what the cache did for itself.
func (x *exchange) rejoin(f *fetch) {
	if x.run.Policy().Stages == nil {
		return
	}
	f.request.Method = x.request.Method
	f.request.Header.DelFunc(isCacheBusiness)
	for _, field := range f.asked {
		if isCacheBusiness(field) {
			f.request.Header.Add(field.Name, field.Value)
		}
	}
	x.run.Rejoin(f.run)
}

// isCacheBusiness reports whether the node sets or removes a request field of its own accord.
func isCacheBusiness(f message.Field) bool {
	return isSelector(f) || message.EqualName(f.Name, "Via") || message.EqualName(f.Name, "X-Forwarded-For") ||
		message.EqualName(f.Name, "Surrogate-Capability")
}

// ask sends the request, and reads the head of the response.
func (f *fetch) ask() error {
	f.closeBody()
	r := f.request
	f.sent = f.node.now()
	resp, err := f.node.origins.Fetch(f.run.Policy(), origin.Request{
		Method: r.Method, Host: r.Host, URI: r.URI, Fields: r.Header.Fields(),
		Body: f.upload, ContentLength: f.uploadLength, Client: r.Client.Addr(),
	})
	f.received = f.node.now()
	if err != nil {
		return err
	}
	f.body, f.length = countedBody{resp.Body, &f.node.counters.originBytes}, resp.Length
	f.response.Status = resp.Status
	h := &f.response.Header
	h.Share(resp.Fields)
	h.DelHopByHop()
	if !h.Has("Date") {
		h.Add("Date", f.received.UTC().Format(http.TimeFormat))
	}
	return nil
}

func (f *fetch) closeBody() {
	if f.body != nil {
		f.body.Close()
		f.body = nil
	}
}

// fragment returns which bytes of how many the response carries, if it says that it is a range.
// Some origins say so under status 200.
func (f *fetch) fragment() (span httpcache.Span, total int64, ok bool) {
	if status := f.response.Status; status != http.StatusOK && status != http.StatusPartialContent {
		return span, 0, false
	}
	return httpcache.ParseContentRange(f.response.Header.Get("Content-Range"))
}

// checkFragment makes sure that part of an object does not pass for the whole.
func (f *fetch) checkFragment() error {
	span, total, ok := f.fragment()
	if ok && span.Len() == total || !ok && f.response.Status != http.StatusPartialContent {
		return nil
	}
	if f.response.Status = http.StatusPartialContent; !f.request.Header.Has("Range") && f.request.Method == http.MethodGet {
		return errFragment
	}
	return nil
}

func (f *fetch) originResponseStage() error {
	synthetic, err := f.run.OriginResponse(&f.response)
	if err != nil {
		return ruleError{err}
	}
	if synthetic != nil {
		f.closeBody()
		f.body, f.length, f.synthetic = io.NopCloser(strings.NewReader(synthetic.Body)), int64(len(synthetic.Body)), true
		f.response.Status = synthetic.Status
		f.response.Header.Share(synthetic.Fields)
		if !f.response.Header.Has("Date") {
			f.response.Header.Add("Date", f.received.UTC().Format(http.TimeFormat))
		}
	}
	return nil
}

type countedBody struct {
	io.ReadCloser
	total *atomic.Uint64
}

func (b countedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	b.total.Add(uint64(n))
	return n, err
}
