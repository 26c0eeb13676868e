// Package origin acquires content from the sources that CDNI metadata names: it balances over
// them, fails over, authenticates and follows redirects. It adds nothing to a request but Host
// and the source's credentials, and never decodes a response.
package origin

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/netip"
	"slices"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"fingerpost/cachenode/internal/message"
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
	// Ruled reports whether a rule of the uCDN wrote a field. If it is nil, all are the viewer's.
	Ruled func(name string) bool
	// ViewerQuery is the query as the viewer sent it, without the "?". Other parameters of URI are a rule's.
	ViewerQuery string
	// Endpoint, if set, is that of an earlier Response. It is asked first, whatever the balancing.
	Endpoint string
	// Context may be nil. If it ends before the response's head arrives, Fetch returns ErrAbandoned.
	// It has no effect on the response's body.
	Context context.Context

	// held is Body, if it had to be read ahead.
	held []byte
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
	pools pools
	rests restList
	log   *slog.Logger
	now   func() time.Time

	answered, failedOver, timedOut, failed prometheus.Counter
}

// NewClient returns a Client with no connections yet. When ctx ends, so do its requests.
func NewClient(ctx context.Context, o Options) *Client {
	if o.Logger == nil {
		o.Logger = slog.New(slog.DiscardHandler)
	}
	attempts := promauto.With(o.Registerer).NewCounterVec(prometheus.CounterOpts{
		Name: "fingerpost_cache_origin_attempts_total",
		Help: "Requests to an endpoint of a source, by how they ended.",
	}, []string{"result"})
	return &Client{
		pools:      pools{ctx: ctx, public: isPublic, roots: o.Roots, byKey: map[poolKey]*pool{}},
		rests:      restList{failing: map[string]*failing{}},
		log:        o.Logger,
		now:        time.Now,
		answered:   attempts.WithLabelValues("answered"),
		failedOver: attempts.WithLabelValues("failover-status"),
		timedOut:   attempts.WithLabelValues("timeout"),
		failed:     attempts.WithLabelValues("error"),
	}
}

// SetRoots replaces Options.Roots.
func (c *Client) SetRoots(roots *x509.CertPool) { c.pools.trust(roots) }

// Close closes the idle connections.
func (c *Client) Close() { c.pools.close() }

// Fetch asks the sources of m in turn until one gives an answer that is not among its
// failover-errors. If none does, the last such answer is returned. The caller must close the body.
func (c *Client) Fetch(m *cdni.Metadata, req Request) (Response, error) {
	var refusal Response
	failure := errNoSource
	queue := candidates(m, &req)
	for len(queue) > 0 {
		var next candidate
		next, queue = c.pick(queue)
		resp, repeatable, err := c.attempt(next, &req)
		sameSource := func(other candidate) bool { return other.source == next.source }
		switch {
		case err == nil && repeatable && next.source.FailoverErrors.Has(resp.Status):
			c.failedOver.Inc()
			discard(refusal)
			refusal, queue = resp, slices.DeleteFunc(queue, sameSource)
			continue
		case err == nil:
			c.answered.Inc()
			discard(refusal)
			return resp, nil
		case !c.blamesEndpoint(err):
			discard(refusal)
			return Response{}, err
		case !repeatable:
			queue, err = nil, fmt.Errorf("%w (%w)", err, ErrUnrepeatable)
		case errors.Is(err, ErrTimeout) && next.source.Timeout > 0:
			// timeout-ms abandons the source; its other endpoints are a last resort.
			queue = moveToBack(queue, sameSource)
		}
		failure = fmt.Errorf("%s: %w", next.address, err)
	}
	if refusal.Body != nil {
		return refusal, nil
	}
	return Response{}, fmt.Errorf("%w: %w", ErrUnreachable, failure)
}

// pick takes the first candidate that is not resting, or the first if all are.
func (c *Client) pick(queue []candidate) (candidate, []candidate) {
	now := c.now()
	i := max(0, slices.IndexFunc(queue, func(k candidate) bool { return c.rests.claim(k.address, now) }))
	picked := queue[i]
	return picked, slices.Delete(queue, i, i+1)
}

// attempt asks one endpoint. repeatable says whether the request may be sent again elsewhere.
func (c *Client) attempt(to candidate, req *Request) (resp Response, repeatable bool, err error) {
	uri, err := underWebroot(to.source.Webroot, req.URI)
	if err == nil && hasCredentials(to.source) {
		uri, err = screenURI(to.source, req, uri)
	}
	if err != nil {
		return Response{}, false, err
	}
	resp, peer, err := c.ask(to, req, uri)
	connected := peer.IsValid()
	repeatable = !connected || idempotent(req.Method) && !req.hasBody()
	if err != nil {
		if c.blamesEndpoint(err) {
			c.noteFailure(to.address, connected, err)
		}
		return Response{}, repeatable, err
	}
	if c.rests.succeed(to.address) {
		c.log.Info("origin endpoint answers again", "endpoint", to.address)
	}
	if to.source.FollowRedirects && !req.hasBody() && req.isRead() {
		resp, err = c.follow(to, req, uri, resp, peer)
	}
	if err == nil && to.source.AWSAuth != nil && isS3(to.source.AWSAuth) {
		resp, err = refuseListing(resp, uri)
	}
	return resp, repeatable, err
}

// ask sends uri to an endpoint, with the source's credentials.
func (c *Client) ask(to candidate, req *Request, uri string) (Response, netip.Addr, error) {
	source := to.source
	out := outgoing{method: req.Method, scheme: to.scheme(), address: to.address, host: hostHeader(source, req), uri: uri, timeout: source.Timeout}
	out.header.Share(req.Fields)
	if req.hasBody() {
		out.body, out.length = req.Body, req.ContentLength
	}
	if hasCredentials(source) {
		if err := c.authenticate(source, req, &out); err != nil {
			return Response{}, netip.Addr{}, err
		}
	}
	var key poolKey
	if source.TLS {
		key.tlsName = source.SNIHost
	}
	resp, peer, err := c.pools.get(key, c.now()).ask(&out)
	if err == nil && hasCredentials(source) {
		hideCredentials(source, &out, &resp)
	}
	return resp, peer, err
}

func (c *Client) noteFailure(address string, connected bool, err error) {
	if errors.Is(err, ErrTimeout) {
		c.timedOut.Inc()
	} else {
		c.failed.Inc()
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

// blamesEndpoint reports whether another endpoint might do better.
func (c *Client) blamesEndpoint(err error) bool {
	return c.pools.ctx.Err() == nil && !errors.Is(err, ErrPath) && !errors.Is(err, ErrUpload) && !errors.Is(err, ErrRedirect) && !errors.Is(err, ErrRefused)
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
