// Package httprr is the HTTP request router: it answers each request with a redirect to the dCDN
// that should serve it (RFC 8804), and allocates nothing in doing so.
//
// It is a part of the fingerpost command and not a library: its input is the command's own routing snapshot.
package httprr

import (
	"net/http"
	"strconv"
	"sync"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/valyala/fasthttp"

	"fingerpost/internal/base/eventlog"
	"fingerpost/internal/model/route"
	"fingerpost/internal/transport/httpserve"
)

// Options configure a Redirector. Only Router is needed.
type Options struct {
	Router     *route.Router
	AccessLog  *eventlog.Log
	Registerer prometheus.Registerer
}

// Redirector answers from its Router's live Snapshot.
type Redirector struct {
	router    *route.Router
	trust     atomic.Pointer[httpserve.Trust]
	accessLog *eventlog.Log
	responses [len(statuses)]prometheus.Counter
}

// statuses are all that a Redirector answers with, the commonest first.
var statuses = [...]int{
	http.StatusFound, http.StatusTemporaryRedirect, http.StatusNoContent, http.StatusBadRequest,
	http.StatusForbidden, http.StatusNotFound, http.StatusRequestURITooLong, http.StatusServiceUnavailable,
}

// New returns a Redirector that trusts no proxy.
func New(o Options) *Redirector {
	r := &Redirector{router: o.Router, accessLog: o.AccessLog}
	r.SetTrust(nil)
	responses := promauto.With(o.Registerer).NewCounterVec(prometheus.CounterOpts{
		Name: "fingerpost_redirector_responses_total", Help: "Responses of the HTTP redirector, by status.",
	}, []string{"code"})
	for i, status := range statuses {
		r.responses[i] = responses.WithLabelValues(strconv.Itoa(status))
	}
	return r
}

// SetTrust replaces the list of trusted proxies.
func (r *Redirector) SetTrust(trust httpserve.Trust) { r.trust.Store(&trust) }

var exchanges = sync.Pool{New: func() any { return new(exchange) }}

// Handle answers one request. It must be served by an httpserve.Server.
func (r *Redirector) Handle(ctx *fasthttp.RequestCtx) {
	x := exchanges.Get().(*exchange)
	x.ctx, x.viewer, x.uri = ctx, r.trust.Load().Viewer(ctx), ctx.Request.Header.RequestURI()
	status := x.answer(r.router.Snapshot())
	for i := range statuses {
		if statuses[i] == status {
			r.responses[i].Inc()
			break
		}
	}
	if r.accessLog.Enabled() {
		x.log(r.accessLog, status)
	}
	*x = exchange{location: x.location[:0]}
	exchanges.Put(x)
}
