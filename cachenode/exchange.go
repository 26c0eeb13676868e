package cachenode

import (
	"net/http"
	"net/netip"
	"strings"
	"sync"
	"time"

	"github.com/valyala/fasthttp"

	"fingerpost/cachenode/internal/access"
	"fingerpost/cachenode/internal/message"
	"fingerpost/cachenode/internal/stages"
	"fingerpost/internal/base/nocopy"
	"fingerpost/internal/model/cdni"
	"fingerpost/internal/model/cors"
	"fingerpost/internal/transport/httpserve"
)

// exchange is one viewer's request and its response. It is pooled, and its strings may point
// into the connection's buffer or its own: whatever outlives it takes a copy.
type exchange struct {
	progress

	request  message.Request
	response message.Response
	visit    access.Visit
	run      stages.Run
	// probe tries out the rules that are stored with an object, before it is chosen.
	probe stages.Run
	// keys holds the request's cache key, and after it the key that lookup was led to.
	keys, partKey, digits []byte
	// proxysClaims are the fields of a trusted proxy that the origin must not get.
	proxysClaims []message.Field
}

// progress is the part of an exchange that starts afresh with each request.
type progress struct {
	node  *Node
	state *State
	// ctx and guard are nil for a request that the node makes itself.
	ctx   *fasthttp.RequestCtx
	guard stages.Guard
	began time.Time
	now   time.Time

	arrival
	// uri is the path and query as the viewer sent them to the uCDN, without any token.
	uri string
	// forwardedHost is the X-Forwarded-Host of a trusted proxy, if that says more than Host does.
	forwardedHost string
	// requestPolicy is the MI.CachePolicy that was in force before the origin's stages.
	requestPolicy *cdni.CachePolicy
	// service and property are what ids came out as.
	ids               *cdni.ServiceIDs
	service, property string

	key, lookupKey string
	stored         stored
	// alone says that waiting for another viewer's fetch has proved useless.
	alone bool

	content    content
	encoding   encoding
	hasEncoder bool
	// made says that the response is the node's own, and final that no rule may change it.
	made, final bool
	status      cacheStatus
	// failure is what went wrong, for the log and never for the viewer.
	failure error
	// broken says that the transfer did not reach its end.
	broken bool
}

var exchanges = sync.Pool{New: func() any { return new(exchange) }}

// noMetadata is in force until the host is known.
var noMetadata cdni.Metadata

func (n *Node) newExchange() *exchange {
	x := exchanges.Get().(*exchange)
	x.node, x.state, x.began = n, n.state.Load(), n.now()
	x.now = x.began
	x.run.Begin(&noMetadata, &x.request, nil)
	return x
}

func (x *exchange) release() {
	x.stored.release()
	x.content.release()
	if x.hasEncoder {
		<-x.node.encoders.live
	}
	x.response.Header.Reset()
	x.progress, x.proxysClaims = progress{}, x.proxysClaims[:0]
	exchanges.Put(x)
}

// Handle answers one request. It must be served by an httpserve.Server.
func (n *Node) Handle(ctx *fasthttp.RequestCtx) {
	x := n.newExchange()
	defer x.release()
	x.read(ctx)

	// A step that returns false has made the response itself.
	if x.findHost() && x.checkAccess() && x.clientRequestStage() {
		x.obtain()
	}
	x.clientResponseStage()
	x.expressCachePolicy()
	x.addCORS()
	x.renewToken()
	x.compress()
	x.account(x.send())
}

func (x *exchange) read(ctx *fasthttp.RequestCtx) {
	viewer := x.state.config.Trust.Viewer(ctx)
	x.ctx = ctx
	x.request.Load(&ctx.Request.Header)
	x.request.Client, x.request.HTTPS = netip.AddrPortFrom(viewer.Addr, viewer.Port), viewer.HTTPS
	x.uri = x.request.URI
	// A field that Connection names never reaches the origin, so it must not select a variant either.
	if named := x.request.Header.Get("Connection"); named != "" && !message.EqualName(named, "keep-alive") {
		x.request.Header.DelHopByHop()
	}
	if viewer.Proxied {
		x.noteProxysClaims()
	} else {
		x.dropViewersClaims()
	}
}

func (x *exchange) findHost() bool {
	if x.state.config.Metadata == nil {
		return x.refuse(http.StatusServiceUnavailable, detailNoMetadata)
	}
	if !httpserve.IsPathAndQuery(x.uri) {
		return x.refuse(http.StatusBadRequest, detailBadRequest)
	}
	// The answer to TRACE would show the viewer what the node adds for the origin, credentials included.
	if method := x.request.Method; message.EqualName(method, http.MethodTrace) || message.EqualName(method, "TRACK") {
		x.refuse(http.StatusMethodNotAllowed, detailBadRequest)
		x.response.Header.Add("Allow", "GET, HEAD, POST, PUT, PATCH, DELETE, OPTIONS")
		return false
	}
	if x.arrival = x.state.resolve(x.request.Host, x.uri); x.host == nil {
		return x.refuse(http.StatusNotFound, detailUnknownHost)
	}
	if x.uri = x.uri[len(x.prefix):]; !strings.HasPrefix(x.uri, "/") {
		x.uri = "/" + x.uri
	}
	x.request.Host, x.request.URI = x.host.Authority, x.uri
	return true
}

func (x *exchange) checkAccess() bool {
	m, allowed := x.visit.Begin(&x.state.gate, &x.node.replays, access.Arrival{
		Host: x.host, Request: &x.request, Authority: nocopy.String(x.ctx.Request.Header.Host()), Prefix: x.prefix, Now: x.now,
	})
	x.uri, x.guard = x.request.URI, &x.visit
	x.run.Begin(m, &x.request, x.guard)
	if x.node.metadataExpired.Load() {
		return x.sendBack(http.StatusServiceUnavailable, detailNoMetadata)
	}
	return allowed || x.deny()
}

func (x *exchange) clientRequestStage() bool {
	synthetic, err := x.run.ClientRequest()
	x.dropProxysClaims()
	if x.guard != nil {
		x.uri = x.visit.Unsigned() // A rule may have asked for a token, which neither logs nor purges should see.
	}
	if err == nil {
		err = x.identify()
	}
	x.requestPolicy = x.run.Policy().CachePolicy
	switch {
	case err != nil:
		return x.failRule(err)
	case x.ctx != nil && !x.admit():
		return false
	case synthetic != nil:
		return x.synthesize(synthetic)
	}
	return !x.answerPreflight()
}

func (x *exchange) clientResponseStage() {
	if x.final {
		return
	}
	synthetic, err := x.run.ClientResponse(&x.response)
	if err == nil {
		err = x.identify()
	}
	if err != nil {
		x.failRule(err)
	} else if synthetic != nil {
		x.synthesize(synthetic)
	}
}

func (x *exchange) addCORS() {
	if policy := x.run.Policy().CrossOrigin; policy != nil && x.status.detail != detailPreflight {
		x.response.Header.DelFunc(func(f message.Field) bool { return cors.Owns(f.Name) && !x.run.Wrote(f.Name) })
		cors.Response(policy, x.request.Header.Get("Origin"), x.setCORSField)
	}
}

// setCORSField yields to a rule's field, unless that is a list to which both can add.
func (x *exchange) setCORSField(name, value string) {
	switch {
	case name == cors.Vary:
		x.response.Header.AddToken(name, value)
	case name == "Access-Control-Expose-Headers" || !x.run.Wrote(name):
		x.response.Header.Add(name, value)
	}
}

func (x *exchange) renewToken() {
	if x.guard != nil {
		x.visit.Renew(&x.response)
	}
}

func (x *exchange) isRead() bool {
	return x.request.Method == http.MethodGet || x.request.Method == http.MethodHead
}
