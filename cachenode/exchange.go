package cachenode

import (
	"net/http"
	"net/netip"
	"strings"
	"sync"
	"time"

	"github.com/valyala/fasthttp"

	"fingerpost/cachenode/internal/access"
	"fingerpost/cachenode/internal/fetch"
	"fingerpost/cachenode/internal/message"
	"fingerpost/cachenode/internal/stages"
	"fingerpost/internal/base/nocopy"
	"fingerpost/internal/model/cdni"
	"fingerpost/internal/transport/httpserve"
)

// exchange is one viewer's request and its response. It is pooled, and its strings may point
// into the connection's buffer or its own: whatever outlives it takes a copy.
type exchange struct {
	progress

	// request does not change once client-request has run.
	request  message.Request
	response message.Response
	// foreseen is the response's head as it will be sent, while its status is being worked out.
	foreseen message.Header
	visit    access.Visit
	run      stages.Run
	// requested is the run as client-request left it, which is what fetches start from.
	requested stages.Checkpoint
	// probe tries out the rules that are stored with an object, before it is chosen.
	probe  stages.Run
	reader fetch.Reader
	// keys holds the request's cache key, and after it the key that lookup was led to.
	keys, statusText, digits []byte
	// proxysClaims are the fields of a trusted proxy that the origin must not get.
	proxysClaims []message.Field
}

// progress is the part of an exchange that starts afresh with each request.
type progress struct {
	engine *engine
	ucdn   *ucdn
	state  *State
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

	key    string
	frozen *fetch.Request
	// found is what the last lookup found.
	found fetch.Miss
	// alone says that waiting for another viewer's fetch has proved useless.
	alone bool

	content fetch.Content
	coding  liveCoding
	// ignoresRange says that the whole is sent, whatever range the viewer asked for.
	ignoresRange bool
	// ignoresConditions is the same for If-None-Match and its like.
	ignoresConditions bool
	// hasNodeFields says that the response already holds this node's Via and Cache-Status.
	hasNodeFields bool
	// denied says that access rules have refused the viewer.
	denied bool
	// made says that the response is the node's own, and final that no rule may change it.
	made, final bool
	status      cacheStatus
	// failure is what went wrong, for the log and never for the viewer.
	failure error
	// broken says that the transfer did not reach its end.
	broken bool
}

// next is what follows a step.
type next uint8

const (
	// goOn leads to the following step.
	goOn next = iota
	// answered means that the step has made the response, which is now delivered.
	answered
	// lookAgain means that the cache has changed, and the request starts over from the lookup.
	lookAgain
)

var exchanges = sync.Pool{New: func() any { return new(exchange) }}

// noMetadata is in force until the host is known.
var noMetadata cdni.Metadata

func (u *ucdn) newExchange() *exchange {
	x := exchanges.Get().(*exchange)
	x.engine, x.ucdn, x.state, x.began = u.engine, u, u.state.Load(), u.engine.now()
	x.now = x.began
	x.run.Begin(&noMetadata, &x.request, nil)
	x.run.SetGeo(x.state.config.Geo)
	x.reader.Begin(u.engine.fetcher, x)
	return x
}

func (x *exchange) release() {
	x.found.Stale.Release()
	x.content.Release()
	if x.coding.hasSlot {
		<-x.engine.liveCoders
	}
	x.response.Header.Reset()
	x.progress, x.proxysClaims = progress{}, x.proxysClaims[:0]
	exchanges.Put(x)
}

// Handle answers one request. It must be served by an httpserve.Server.
func (n *Node) Handle(ctx *fasthttp.RequestCtx) {
	x := n.ucdn.newExchange()
	defer x.release()
	x.read(ctx)
	if x.checkRequest() == goOn && x.findHost() == goOn && x.checkAccess() == goOn && x.clientRequestStage() == goOn {
		x.obtain()
	}
	x.deliver()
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

func (x *exchange) checkRequest() next {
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
		return answered
	}
	return goOn
}

func (x *exchange) findHost() next {
	x.arrival = x.state.resolve(x.request.Host, x.uri)
	if x.host == nil {
		return x.refuse(http.StatusNotFound, detailUnknownHost)
	}
	x.uri = x.uri[len(x.prefix):]
	if !strings.HasPrefix(x.uri, "/") {
		x.uri = "/" + x.uri
	}
	x.request.Host, x.request.URI = x.host.Authority, x.uri
	return goOn
}

func (x *exchange) checkAccess() next {
	m, allowed := x.visit.Begin(&x.state.gate, &x.ucdn.replays, access.Arrival{
		Host: x.host, Request: &x.request, Authority: nocopy.String(x.ctx.Request.Header.Host()), Prefix: x.prefix, Now: x.now,
	})
	x.uri, x.guard = x.request.URI, &x.visit
	x.run.Begin(m, &x.request, x.guard)
	switch {
	case x.ucdn.metadataExpired.Load():
		x.sendBack(http.StatusServiceUnavailable, detailNoMetadata)
		x.final = true // The rules have expired too.
		return answered
	case !allowed:
		return x.deny()
	}
	return goOn
}

func (x *exchange) clientRequestStage() next {
	synthetic, err := x.run.ClientRequest()
	x.dropProxysClaims()
	if x.guard != nil {
		x.uri = x.visit.Unsigned() // A rule may have asked for a token, which neither logs nor purges should see.
	}
	if err == nil {
		err = x.identify()
	}
	x.run.Save(&x.requested)
	x.requestPolicy = x.run.Policy().CachePolicy
	switch {
	case err != nil:
		return x.failRule(err)
	case x.ctx != nil && x.admit() == answered:
		return answered
	case synthetic != nil:
		return x.synthesize(synthetic)
	}
	return x.answerPreflight()
}

func (x *exchange) isRead() bool {
	return x.request.Method == http.MethodGet || x.request.Method == http.MethodHead
}
