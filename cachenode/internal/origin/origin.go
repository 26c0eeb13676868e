// Package origin acquires content from the sources that CDNI metadata names: it balances over
// them, fails over, authenticates and follows redirects. It adds nothing to a request but Host
// and the source's credentials, and never decodes a response.
package origin

import (
	"bytes"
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

	"fingerpost/internal/cdni"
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
)

// Request is what to ask a source for.
type Request struct {
	Method string
	// Host is the uCDN's host, which is sent unless the source names another.
	Host string
	// URI is the path and query, which are sent byte for byte.
	URI    string
	Header http.Header
	// Body may be nil. It is not read once Fetch has failed or the response has been closed.
	Body io.Reader
	// ContentLength is that of Body, or -1 if it is unknown.
	ContentLength int64
	// Client is the viewer, for ip-hash.
	Client netip.Addr

	// held is Body, if it had to be read ahead.
	held []byte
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

// NewClient returns a Client with no connections yet.
func NewClient(o Options) *Client {
	if o.Logger == nil {
		o.Logger = slog.New(slog.DiscardHandler)
	}
	attempts := promauto.With(o.Registerer).NewCounterVec(prometheus.CounterOpts{
		Name: "fingerpost_origin_attempts_total",
		Help: "Requests to an endpoint of a source, by how they ended.",
	}, []string{"result"})
	return &Client{
		pools:      pools{public: isPublic, roots: o.Roots, byKey: map[poolKey]*pool{}},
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
func (c *Client) Fetch(ctx context.Context, m *cdni.Metadata, req *Request) (*http.Response, error) {
	req = new(*req)
	var refusal *http.Response
	failure := errors.New("the metadata names none")
	queue := candidates(m, req)
	for len(queue) > 0 {
		var next candidate
		next, queue = c.pick(queue)
		resp, repeatable, err := c.attempt(ctx, next, req)
		sameSource := func(other candidate) bool { return other.source == next.source }
		switch {
		case err == nil && repeatable && next.source.FailoverErrors.Has(resp.StatusCode):
			c.failedOver.Inc()
			discard(refusal)
			refusal, queue = resp, slices.DeleteFunc(queue, sameSource)
			continue
		case err == nil:
			c.answered.Inc()
			discard(refusal)
			return resp, nil
		case !blamesEndpoint(ctx, err):
			discard(refusal)
			return nil, err
		case !repeatable:
			queue, err = nil, fmt.Errorf("%w (%w)", err, ErrUnrepeatable)
		case errors.Is(err, ErrTimeout) && next.source.Timeout > 0:
			// timeout-ms abandons the source; its other endpoints are a last resort.
			queue = moveToBack(queue, sameSource)
		}
		failure = fmt.Errorf("%s: %w", next.address, err)
	}
	if refusal != nil {
		return refusal, nil
	}
	return nil, fmt.Errorf("%w: %w", ErrUnreachable, failure)
}

// pick takes the first candidate that is not resting, or the first if all are.
func (c *Client) pick(queue []candidate) (candidate, []candidate) {
	now := c.now()
	i := max(0, slices.IndexFunc(queue, func(k candidate) bool { return c.rests.claim(k.address, now) }))
	picked := queue[i]
	return picked, slices.Delete(queue, i, i+1)
}

// attempt asks one endpoint. repeatable says whether the request may be sent again elsewhere.
func (c *Client) attempt(ctx context.Context, to candidate, req *Request) (resp *http.Response, repeatable bool, err error) {
	uri, err := underWebroot(to.source.Webroot, req.URI)
	if err != nil {
		return nil, false, err
	}
	resp, x, err := c.ask(ctx, to, req, uri)
	connected := x.peerAddr().IsValid()
	repeatable = !connected || idempotent(req.Method) && x.upload == nil
	if err != nil {
		if blamesEndpoint(ctx, err) {
			c.noteFailure(to.address, connected, err)
		}
		return nil, repeatable, err
	}
	if c.rests.succeed(to.address) {
		c.log.Info("origin endpoint answers again", "endpoint", to.address)
	}
	if to.source.FollowRedirects && x.upload == nil && (req.Method == http.MethodGet || req.Method == http.MethodHead) {
		resp, err = c.follow(ctx, to, req, uri, resp, x.peerAddr())
	}
	return resp, repeatable, err
}

// ask sends uri to an endpoint, with the source's credentials.
func (c *Client) ask(ctx context.Context, to candidate, req *Request, uri string) (*http.Response, *exchange, error) {
	source := to.source
	if source.AWSAuth != nil {
		uri = awsURI(source.AWSAuth, uri)
	}
	out := newRequest(req.Method, to.scheme(), to.address, hostHeader(source, req), uri, req.Header.Clone())
	if err := holdBody(source, req); err != nil {
		return nil, &exchange{}, err
	}
	if req.held != nil {
		out.Body, out.ContentLength = io.NopCloser(bytes.NewReader(req.held)), req.ContentLength
	} else if req.Body != nil && req.ContentLength != 0 {
		out.Body, out.ContentLength = io.NopCloser(req.Body), req.ContentLength
	}
	if err := authenticate(ctx, source, out, uri, req.held, c.now()); err != nil {
		return nil, &exchange{}, err
	}
	var key poolKey
	if source.TLS {
		key.tlsName = source.SNIHost
	}
	return roundTrip(ctx, c.pools.get(key, c.now()), out, source.Timeout)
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

func newRequest(method, scheme, address, host, uri string, header http.Header) *http.Request {
	if header == nil {
		header = http.Header{}
	}
	if _, given := header["User-Agent"]; !given {
		header["User-Agent"] = []string{""} // or net/http sends its own
	}
	return &http.Request{Method: method, URL: verbatimURL(scheme, address, host, uri), Host: host, Header: header}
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
func blamesEndpoint(ctx context.Context, err error) bool {
	return ctx.Err() == nil && !errors.Is(err, ErrPath) && !errors.Is(err, ErrUpload) && !errors.Is(err, ErrRedirect)
}

func idempotent(method string) bool {
	switch method {
	case http.MethodGet, http.MethodHead, http.MethodOptions, http.MethodTrace, http.MethodPut, http.MethodDelete:
		return true
	}
	return false
}

// discard closes an unwanted response. A short body is read first, which saves the connection.
func discard(resp *http.Response) {
	if resp == nil {
		return
	}
	if resp.ContentLength > 0 && resp.ContentLength <= 2<<10 {
		_, _ = io.Copy(io.Discard, resp.Body)
	}
	_ = resp.Body.Close()
}
