// Package origin acquires content from the sources that CDNI metadata names: it balances over
// them, fails over, authenticates and follows redirects. It adds nothing to a request but Host
// and the source's credentials, and never decodes a response.
//
// Client.Fetch picks an endpoint (balance.go), screens and signs the request (screen.go, auth.go), and hands
// it to the transport. That takes one of the origin's slots (slots.go), picks one of its addresses (addresses.go),
// and runs an exchange (exchange.go) on a kept or a new connection (pools.go, dial.go).
package origin

import (
	"cmp"
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"fingerpost/cachenode/internal/message"
	"fingerpost/internal/base/descriptors"
	"fingerpost/internal/model/cdni"
)

// The kinds of failure. Test for them with errors.Is.
var (
	// ErrUnreachable means that no source answered.
	ErrUnreachable = errors.New("no source answered")
	// ErrTimeout comes with ErrUnreachable if the last source timed out, and from a body that stalls.
	ErrTimeout = errors.New("the source timed out")
	// ErrUnrepeatable comes with ErrUnreachable if a source may have acted on the request.
	ErrUnrepeatable = errors.New("the request may have taken effect")
	// ErrRedirect means that a source's redirect must not or cannot be followed.
	ErrRedirect = errors.New("redirect not followed")
	// ErrPath means that the request's path must not be sent.
	ErrPath = errors.New("unacceptable path")
	// ErrUpload means that the request's own body could not be read.
	ErrUpload = errors.New("cannot read the request body")
	// ErrRefused means that the viewer's request may not be sent to the source.
	ErrRefused = errors.New("the request may not be sent to this source")
	// ErrBusy comes with ErrUnreachable if the last origin was at its cap for as long as a fetch waits.
	ErrBusy = errors.New("the origin has as many fetches as it may")
	// ErrAbandoned means that the request's context ended before the response's head arrived.
	ErrAbandoned = errors.New("nobody waits for the response")
)

var errNoSource = errors.New("the metadata names none")

// Request is what to ask a source for.
type Request struct {
	Method string
	// Host is the uCDN's host, which is sent unless the source names another.
	Host string
	// URI is the path and query, which are sent byte for byte.
	URI    string
	Fields []message.Field
	// Body may be nil. It is not read once Fetch has failed or the response has been closed.
	Body io.Reader
	// ContentLength is that of Body, or -1 if it is unknown.
	ContentLength int64
	// Client is the viewer, for ip-hash.
	Client netip.Addr

	// MayWrite lets the source's credentials go with other methods than GET and HEAD, though never with TRACE.
	MayWrite bool
	// GuardsPaths says that access rules depend on the path, so that a redirect to a directory is not followed.
	GuardsPaths bool
	// Ruled reports whether a rule of the uCDN wrote a field. If it is nil, all are the viewer's.
	Ruled func(name string) bool
	// ViewerHost is the uCDN's host, where a rule may have changed Host. It may be empty.
	ViewerHost string
	// ViewerQuery is the query as the viewer sent it, without the "?". Other parameters of URI are a rule's.
	ViewerQuery string
	// Endpoint, if set, is that of an earlier Response. It is asked first, whatever the balancing.
	Endpoint string
	// Mirror, if set, is that of an earlier Response. If the source redirects, this URL is asked instead.
	Mirror string
	// Context may be nil. If it ends before the response's head arrives, Fetch returns ErrAbandoned.
	// It has no effect on the response's body.
	Context context.Context

	// held is Body, if it had to be read ahead.
	held []byte
	// hasQueued says that the request has waited for a slot in vain.
	hasQueued bool
}

func (r *Request) isRead() bool { return r.Method == http.MethodGet || r.Method == http.MethodHead }

func (r *Request) hasBody() bool { return r.Body != nil && r.ContentLength != 0 }

// Response is a source's answer. Its fields are the caller's to keep.
type Response struct {
	Status int
	Fields []message.Field
	// Length is what the source says of Body, or -1.
	Length int64
	Body   io.ReadCloser
	// Hops are the redirects that were followed, in order.
	Hops []Hop
	// Path is where the last of them led. Mirror is the last URL that the source itself redirected to.
	Path, Mirror string
	// Endpoint names the endpoint, and the address behind it, that was asked. The name is
	// short and opaque, and stays the same across reloads and restarts.
	Endpoint string
}

// Hop is a redirect that was followed.
type Hop struct {
	Status int
	Fields []message.Field
}

// Options configure a Client. The zero value is usable.
type Options struct {
	// Roots are the authorities trusted for https sources; nil means the system's.
	Roots      *x509.CertPool
	Logger     *slog.Logger
	Registerer prometheus.Registerer
}

// Client holds the connections to sources, and knows which are failing. It outlives reloads.
type Client struct {
	transport transport
	rests     restList
	names     endpointNames
	log       *slog.Logger
	metrics   *metrics
	now       func() time.Time
}

// NewClient returns a Client with no connections yet. When ctx ends, so do its requests.
func NewClient(ctx context.Context, o Options) *Client {
	c := &Client{
		rests: restList{failing: map[string]*failing{}},
		log:   cmp.Or(o.Logger, slog.New(slog.DiscardHandler)),
		now:   time.Now,
	}
	c.transport = transport{
		ctx:    ctx,
		log:    c.log,
		pools:  pools{log: c.log, limits: limitsFor(0, descriptors.Origins.Count()), roots: o.Roots, byAddress: map[string]*pool{}},
		now:    func() time.Time { return c.now() },
		lookUp: net.DefaultResolver.LookupNetIP,
		public: isPublic,
	}
	c.metrics = newMetrics(o.Registerer, &c.transport.pools)
	c.transport.metrics = c.metrics
	return c
}

// SetRoots replaces Options.Roots.
func (c *Client) SetRoots(roots *x509.CertPool) { c.transport.pools.trust(roots) }

// SetMaxConnections sets the cap on connections and fetches for each origin. With 0 it is the default:
// 1,024, or an eighth of the process's descriptors if that is less.
func (c *Client) SetMaxConnections(n int) {
	c.transport.pools.setLimits(limitsFor(n, descriptors.Origins.Count()))
}

// Close closes the idle connections.
func (c *Client) Close() { c.transport.pools.closeIdle(0) }

// Fetch asks the sources of m in turn until one gives an answer that is not among its
// failover-errors. If none does, the last such answer is returned. The caller must close the body.
func (c *Client) Fetch(m *cdni.Metadata, req Request) (Response, error) {
	var refusal Response
	var failure error
	queue := candidates(m, &req)
	for len(queue) > 0 {
		var next candidate
		next, queue = c.pick(queue)
		resp, reached, err := c.attempt(next, &req)
		repeatable := !reached.connected || idempotent(req.Method) && !req.hasBody()
		sameSource := func(other candidate) bool { return other.source == next.source }
		switch {
		case err == nil && repeatable && next.source.FailoverErrors.Has(resp.Status):
			c.metrics.failedOver.Inc()
			discard(refusal)
			refusal, queue = resp, slices.DeleteFunc(queue, sameSource)
			continue
		case err == nil:
			c.metrics.answered.Inc()
			discard(refusal)
			return resp, nil
		case errors.Is(err, ErrRefused) && (failure != nil || refusal.Body != nil):
			// The request was good enough for the source that failed, and that failure is the news.
			continue
		case !c.mayDoBetterElsewhere(err):
			if errors.Is(err, ErrAbandoned) {
				c.metrics.abandoned.Inc()
			}
			discard(refusal)
			return Response{}, err
		case !repeatable:
			queue, err = nil, fmt.Errorf("%w (%w)", err, ErrUnrepeatable)
		default:
			queue = afterFailure(queue, next, reached, err)
		}
		failure = fmt.Errorf("%s: %w", next.address, err)
	}
	if refusal.Body != nil {
		return refusal, nil
	}
	return Response{}, fmt.Errorf("%w: %w", ErrUnreachable, cmp.Or(failure, errNoSource))
}

// afterFailure returns what is left to try.
func afterFailure(queue []candidate, failed candidate, reached contact, err error) []candidate {
	// One more address of the same name gets a try. With all of them, a viewer could wait for minutes.
	if reached.alternatives && !failed.failed.IsValid() {
		failed.pin, failed.failed = 0, reached.peer
		queue = slices.Insert(queue, 0, failed)
	}
	if errors.Is(err, ErrTimeout) && failed.source.Timeout > 0 {
		// timeout-ms abandons the source; its other endpoints are a last resort.
		queue = moveToBack(queue, func(other candidate) bool { return other.source == failed.source })
	}
	return queue
}

// pick takes the first candidate that is pinned or not resting, or the first if all are resting.
func (c *Client) pick(queue []candidate) (candidate, []candidate) {
	now := c.now()
	i := max(0, slices.IndexFunc(queue, func(k candidate) bool { return k.pin != 0 || c.rests.claim(k.address, now) }))
	picked := queue[i]
	return picked, slices.Delete(queue, i, i+1)
}

// attempt asks one endpoint, and follows its redirects.
func (c *Client) attempt(to candidate, req *Request) (Response, contact, error) {
	source := to.source
	uri, err := underWebroot(source.Webroot, req.URI)
	if err == nil && hasCredentials(source) {
		uri, err = screenURI(source, req, uri)
	}
	if err != nil {
		return Response{}, contact{}, err
	}
	resp, reached, err := c.ask(to, req, uri)
	if err != nil {
		c.noteFailure(to.address, reached.connected, err)
		req.hasQueued = req.hasQueued || errors.Is(err, ErrBusy)
		return Response{}, reached, err
	}
	if c.rests.succeed(to.address) {
		c.log.Info("origin endpoint answers again", "endpoint", to.address)
	}
	if resp.namesLocation() {
		resp, err = c.follow(to, *req, uri, resp, reached.peer)
	}
	if err == nil && source.AWSAuth != nil && isS3(source.AWSAuth) {
		resp, err = refuseListing(resp, uri)
	}
	resp.Endpoint = c.names.of(to, reached.peer)
	return resp, contact{peer: reached.peer, connected: true}, err
}

// ask sends uri to an endpoint.
func (c *Client) ask(to candidate, req *Request, uri string) (Response, contact, error) {
	out := req.outgoing(to.source, to.scheme(), to.address, hostHeader(to.source, req), uri)
	out.tlsName = to.source.SNIHost
	out.choice = addressChoice{draw: to.draw, pin: to.pin, failed: to.failed}
	return c.askAs(to.source, req, &out)
}

// askAs sends all of the request, with the source's credentials.
func (c *Client) askAs(source *cdni.Source, req *Request, out *outgoing) (Response, contact, error) {
	out.header.Share(req.Fields)
	if req.hasBody() {
		out.body, out.length = req.Body, req.ContentLength
	}
	if !hasCredentials(source) {
		return c.transport.ask(out)
	}
	if err := c.authenticate(source, req, out); err != nil {
		return Response{}, contact{}, err
	}
	resp, reached, err := c.transport.ask(out)
	if err == nil {
		hideCredentials(source, out, &resp)
	}
	return resp, reached, err
}

// outgoing returns a request with no fields or body yet.
func (r *Request) outgoing(source *cdni.Source, scheme, address, host, uri string) outgoing {
	return outgoing{
		method: r.Method, scheme: scheme, address: address, host: host, uri: uri,
		timeout: source.Timeout, wanted: r.Context, impatient: r.hasQueued,
	}
}

// noteFailure counts a failure and holds it against the endpoint, if that is to blame.
func (c *Client) noteFailure(address string, connected bool, err error) {
	switch {
	case !c.mayDoBetterElsewhere(err) || errors.Is(err, ErrBusy) || errors.Is(err, errReclaimed):
		return
	case errors.Is(err, ErrTimeout):
		c.metrics.timedOut.Inc()
	default:
		c.metrics.failed.Inc()
	}
	if c.rests.fail(address, connected, c.now()) {
		c.log.Warn("origin endpoint is failing; others are tried first", "endpoint", address, "error", err)
	}
}

func hostHeader(source *cdni.Source, req *Request) string {
	switch {
	case source.OriginHost != "":
		return source.OriginHost
	case source.AWSAuth != nil && source.AWSAuth.HostName != "":
		return source.AWSAuth.HostName
	}
	return req.Host
}

// mayDoBetterElsewhere is false of the errors that are the request's own, and once the client is closing.
func (c *Client) mayDoBetterElsewhere(err error) bool {
	own := []error{ErrPath, ErrUpload, ErrRedirect, ErrRefused, ErrAbandoned}
	return c.transport.ctx.Err() == nil && !slices.ContainsFunc(own, func(kind error) bool { return errors.Is(err, kind) })
}

func idempotent(method string) bool {
	switch method {
	case http.MethodGet, http.MethodHead, http.MethodOptions, http.MethodTrace, http.MethodPut, http.MethodDelete:
		return true
	}
	return false
}

// discard closes an unwanted response. A short body is read first, which saves the connection.
func discard(resp Response) {
	if resp.Body == nil {
		return
	}
	if resp.Length > 0 && resp.Length <= 2<<10 {
		_, _ = io.Copy(io.Discard, resp.Body)
	}
	_ = resp.Body.Close()
}
