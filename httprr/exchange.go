package httprr

import (
	"bytes"
	"net/http"
	"strings"

	"github.com/valyala/fasthttp"

	"fingerpost/internal/base/allowance"
	"fingerpost/internal/base/eventlog"
	"fingerpost/internal/base/nocopy"
	"fingerpost/internal/base/pattern"
	"fingerpost/internal/model/cdni"
	"fingerpost/internal/model/cors"
	"fingerpost/internal/model/route"
	"fingerpost/internal/transport/httpserve"
)

// An exchange is one request and its answer.
type exchange struct {
	ctx      *fasthttp.RequestCtx
	viewer   httpserve.Viewer
	uri      []byte
	snapshot *route.Snapshot
	host     *route.Host
	// decided says that decision is set: a refusal or a preflight has none.
	decided  bool
	decision route.Decision
	// location keeps its memory from one request to the next.
	location  []byte
	allowance allowance.Allowance
}

func (x *exchange) answer(snapshot *route.Snapshot) (status int) {
	header := &x.ctx.Request.Header
	if !httpserve.IsPathAndQuery(nocopy.String(x.uri)) {
		httpserve.Error(x.ctx, http.StatusBadRequest, "the request target is not a path")
		return http.StatusBadRequest
	}
	x.host = snapshot.HTTPHost(header.Host())
	if x.host == nil {
		if snapshot.AwaitsMetadata() {
			httpserve.Error(x.ctx, http.StatusServiceUnavailable, "no metadata has arrived yet")
			return http.StatusServiceUnavailable
		}
		httpserve.Error(x.ctx, http.StatusNotFound, "unknown host")
		return http.StatusNotFound
	}
	path := nocopy.String(x.path())
	if leavesRoot(path) {
		httpserve.Error(x.ctx, http.StatusBadRequest, "the path leads out of the host")
		return http.StatusBadRequest
	}
	metadata := x.host.Metadata(path)
	if metadata == cdni.CostlyPath {
		httpserve.Error(x.ctx, http.StatusRequestURITooLong, "the path is too long to compare with the host's patterns")
		return http.StatusRequestURITooLong
	}
	policy, origin := metadata.CrossOrigin, ""
	if policy != nil {
		origin = nocopy.String(header.Peek("Origin"))
		if cors.IsPreflight(x.Method(), origin, nocopy.String(header.Peek("Access-Control-Request-Method"))) {
			return x.preflight(policy, origin)
		}
	}
	x.decided, x.snapshot = true, snapshot
	x.decision = x.host.DecideHTTP(&route.Request{Client: x.viewer.Addr, HTTPS: x.viewer.HTTPS, Metadata: metadata, Env: x})
	if x.decision.Target == nil {
		return x.unavailable(policy, origin)
	}
	return x.redirect(policy, origin)
}

func (x *exchange) path() []byte {
	path, _, _ := bytes.Cut(x.uri, []byte("?"))
	return path
}

// leavesRoot reports whether a client that resolves path would climb above the root. Behind a dCDN's prefix,
// that would lead it to another host than the one that was routed. Browsers take a backslash for a slash.
func leavesRoot(path string) bool {
	if cdni.ClimbOf(path) < cdni.ClimbsOut {
		return false
	}
	depth := 0
	for segment := range strings.SplitSeq(strings.ReplaceAll(pattern.NormalizeEscapes(path[1:]), `\`, "/"), "/") {
		if segment == ".." {
			depth--
		} else if segment != "." {
			depth++
		}
		if depth < 0 {
			return true
		}
	}
	return false
}

func (x *exchange) redirect(policy *cdni.CrossOriginPolicy, origin string) (status int) {
	// After a 302 a client may turn any other method into GET and drop the body.
	status = http.StatusTemporaryRedirect
	if x.ctx.IsGet() || x.ctx.IsHead() {
		status = http.StatusFound
	}
	w := x.begin(status)
	x.location = x.host.AppendLocation(x.location, x.decision.Target, x.viewer.HTTPS, x.uri)
	w.Field("Location", nocopy.String(x.location))
	cors.Response(policy, origin, w.Field)
	_ = w.Send(nil)
	return status
}

var unavailableText = []byte("no CDN can take this request\n")

func (x *exchange) unavailable(policy *cdni.CrossOriginPolicy, origin string) (status int) {
	w := x.begin(http.StatusServiceUnavailable)
	w.Field("Content-Type", "text/plain; charset=utf-8")
	cors.Response(policy, origin, w.Field)
	_ = w.Send(unavailableText)
	return http.StatusServiceUnavailable
}

// preflight answers for the host, since browsers do not follow a redirected preflight.
func (x *exchange) preflight(policy *cdni.CrossOriginPolicy, origin string) (status int) {
	status = cors.Preflight(policy, origin, func(string, string) {}) // The status line comes before the fields.
	w := x.begin(status)
	cors.Preflight(policy, origin, w.Field)
	_ = w.Send(nil)
	return status
}

var noStore = []byte("Cache-Control: no-store\r\n")

func (x *exchange) begin(status int) *httpserve.Writer {
	w := httpserve.Begin(x.ctx, status)
	w.Date()
	w.Fields(noStore)
	return w
}

func (x *exchange) log(log *eventlog.Log, status int) {
	line := log.Begin("redirect").Addr("client", x.viewer.Addr).String("method", x.Method()).String("scheme", x.Scheme()).
		Bytes("host", x.ctx.Request.Header.Host()).URI("path", nocopy.String(x.uri)).Int("status", int64(status))
	if d := x.decision; x.decided {
		line.String("outcome", string(d.Outcome())).String("reason", d.Reason.String())
		if d.DCDN != nil {
			line.String("dcdn", d.DCDN.Name)
		}
		if d.Target != nil {
			line.String("target", d.Target.Name)
		}
	}
	line.End()
}
