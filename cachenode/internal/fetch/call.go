package fetch

import (
	"context"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"fingerpost/cachenode/internal/compress"
	"fingerpost/cachenode/internal/httpcache"
	"fingerpost/cachenode/internal/message"
	"fingerpost/cachenode/internal/origin"
	"fingerpost/cachenode/internal/stages"
	"fingerpost/cachenode/internal/store"
	"fingerpost/internal/model/cdni"
)

// call is one request to the upstream and its response, with the two origin stages around them.
// Every kind of fetch is built on it.
type call struct {
	fetcher *Fetcher
	frozen  *Request
	// request and run start as copies of what is frozen.
	request message.Request
	run     *stages.Run
	// ctx ends the wait for the response's head. It may be nil.
	ctx          context.Context
	upload       io.Reader
	uploadLength int64
	// route is the way that is to be tried first, and afterwards the way that the response came.
	route route

	sent, received time.Time
	// status is the upstream's own, whatever rules make of the response.
	status   int
	response message.Response
	hops     []origin.Hop
	// body has length bytes, or -1 if that is unknown.
	body   io.ReadCloser
	length int64

	// source is the response's head before origin-response, and ceiling the longest that followed redirects let it live.
	source  store.Head
	ceiling cdni.Lifetime
	// synthetic says that a rule has replaced the upstream's response.
	synthetic bool
}

// begin makes the request what a gateway passes on.
func (c *call) begin(f *Fetcher, frozen *Request) {
	from := frozen.Message
	c.fetcher, c.frozen = f, frozen
	c.request = message.Request{Method: from.Method, Host: from.Host, URI: from.URI, HTTPS: from.HTTPS, Client: from.Client}
	c.run = frozen.Rules.Start(&c.request)
	h := &c.request.Header
	h.ShareWithRoom(from.Header.Fields(), len(gatewayFields))
	h.DelHopByHop()
	h.Del("Content-Length")
	h.Del("Expect")
	appendMember(h, "Via", f.Via)
	appendMember(h, "Surrogate-Capability", httpcache.DeviceToken+`="Surrogate/1.0"`)
	if !h.Has("X-Forwarded-Proto") {
		h.Add("X-Forwarded-Proto", from.Scheme())
	}
	if addr := from.Client.Addr(); addr.IsValid() {
		const name = "X-Forwarded-For"
		// Behind a trusted proxy the viewer is the last member already.
		if chain, viewer := h.Get(name), addr.String(); strings.TrimSpace(chain[strings.LastIndexByte(chain, ',')+1:]) != viewer {
			appendMember(h, name, viewer)
		}
	}
}

// gatewayFields are those that the node writes of its own accord, beside ranges and conditions.
var gatewayFields = []string{"Via", "Surrogate-Capability", "X-Forwarded-Proto", "X-Forwarded-For", "Accept-Encoding"}

func appendMember(h *message.Header, name, member string) {
	if list := h.Get(name); list != "" {
		member = list + ", " + member
	}
	h.Set(name, member)
}

// isSelector reports whether a field asks for less than the whole object. Apache httpd knows Range by an old name too.
func isSelector(f message.Field) bool {
	return httpcache.IsCondition(f) || message.EqualName(f.Name, "Range") || message.EqualName(f.Name, "Request-Range")
}

// askForObject makes the request one for the object itself, whatever the viewer holds of it or wants of it.
func (c *call) askForObject() {
	h := &c.request.Header
	c.request.Method = http.MethodGet
	h.DelFunc(isSelector)
	if accepted, present := h.Lookup("Accept-Encoding"); present {
		h.Set("Accept-Encoding", compress.Simplify(accepted))
	}
}

// originRequest runs that stage. The viewer's guard, which may be nil, enforces the access rules that it brings in.
func (c *call) originRequest(viewer stages.Guard) (*stages.Synthetic, error) {
	c.run.SetGuard(viewer)
	defer c.run.SetGuard(nil)
	synthetic, err := c.run.OriginRequest()
	if err != nil {
		return nil, RuleError{err}
	}
	return synthetic, nil
}

// send sends the request, and reads the head of the response.
func (c *call) send() error {
	c.closeBody()
	r, m := &c.request, c.run.Policy()
	out := origin.Request{
		Method: r.Method, Host: r.Host, URI: r.URI, Fields: r.Header.Fields(), Body: c.upload, ContentLength: c.uploadLength,
		Client: r.Client.Addr(), MayWrite: c.frozen.MayWrite, ViewerQuery: c.frozen.ViewerQuery, Context: c.ctx,
		GuardsPaths: c.frozen.GuardsPaths, Endpoint: c.route.endpoint, Mirror: c.route.mirror,
	}
	if m.Stages != nil {
		out.Ruled = c.isRuled
		out.ViewerHost, _, _ = strings.Cut(c.frozen.Label.URL, "/")
	}
	c.sent = c.fetcher.Now()
	resp, err := c.fetcher.Upstream.Fetch(m, out)
	c.received = c.fetcher.Now()
	if err != nil {
		c.status = 0
		return err
	}
	c.body, c.length = countedBody{resp.Body, &c.fetcher.OriginBytes}, resp.Length
	c.status, c.response.Status, c.hops = resp.Status, resp.Status, resp.Hops
	c.route = route{endpoint: resp.Endpoint, path: resp.Path, mirror: resp.Mirror}
	c.response.Header.Share(resp.Fields)
	c.response.Header.DelHopByHop()
	c.addMissingDate()
	return nil
}

func (c *call) addMissingDate() {
	if !c.response.Header.Has("Date") {
		c.response.Header.Add("Date", c.received.UTC().Format(http.TimeFormat))
	}
}

func (c *call) closeBody() {
	if body := c.takeBody(); body != nil {
		body.Close()
	}
}

// takeBody leaves closing the body to the caller.
func (c *call) takeBody() io.ReadCloser {
	body := c.body
	c.body = nil
	return body
}

// fragment returns which bytes of how many the response carries, if it says that it is a range.
// Some origins say so under status 200.
func (c *call) fragment() (span httpcache.Span, total int64, ok bool) {
	if status := c.response.Status; status != http.StatusOK && status != http.StatusPartialContent {
		return span, 0, false
	}
	return httpcache.ParseContentRange(c.response.Header.Get("Content-Range"))
}

// checkFragment makes sure that part of an object does not pass for the whole.
func (c *call) checkFragment() error {
	span, total, ok := c.fragment()
	if ok && span.Len() == total || !ok && c.response.Status != http.StatusPartialContent {
		return nil
	}
	c.response.Status = http.StatusPartialContent
	if !c.request.Header.Has("Range") && c.request.Method == http.MethodGet {
		return errFragment
	}
	return nil
}

// originResponse runs that stage, on a response that is no more cacheable than the redirects that led to it.
func (c *call) originResponse() error {
	h := &c.response.Header
	for _, hop := range c.hops {
		redirect := httpcache.Fetch{Response: &message.Response{Status: hop.Status}, Authorized: c.frozen.isAuthorized(), Sent: c.sent, Received: c.received}
		redirect.Response.Header.Share(hop.Fields)
		c.ceiling = httpcache.Shorter(c.ceiling, httpcache.InheritFromRedirect(h, redirect))
	}
	c.source = store.Head{Status: c.response.Status, Fields: slices.Clone(h.Fields())}
	h.Share(c.source.Fields)
	synthetic, err := c.run.OriginResponse(&c.response)
	if err != nil {
		return RuleError{err}
	}
	if synthetic != nil {
		c.closeBody()
		c.body, c.length, c.synthetic = io.NopCloser(strings.NewReader(synthetic.Body)), int64(len(synthetic.Body)), true
		c.response.Status = synthetic.Status
		h.Share(synthetic.Fields)
		c.addMissingDate()
	}
	return nil
}

// runForViewer returns the run for the client-response stage, which is to see what the
// origin's stages did to the request, but not what the cache did to it for itself.
func (c *call) runForViewer() *stages.Run {
	if c.run.Policy().Stages == nil {
		return c.run
	}
	isCacheBusiness := func(f message.Field) bool {
		return isSelector(f) || slices.ContainsFunc(gatewayFields, func(name string) bool { return message.EqualName(f.Name, name) })
	}
	c.request.Method = c.frozen.Message.Method
	c.request.Header.DelFunc(isCacheBusiness)
	for _, field := range c.frozen.Message.Header.Fields() {
		if isCacheBusiness(field) {
			c.request.Header.Add(field.Name, field.Value)
		}
	}
	return c.run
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

// headerOf returns a view of stored fields.
func headerOf(fields []message.Field) *message.Header {
	h := new(message.Header)
	h.Share(fields)
	return h
}
