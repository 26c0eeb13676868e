package dnsrr

import (
	"errors"
	"net/netip"
	"runtime/debug"
	"time"

	"github.com/miekg/dns"

	"fingerpost/dnsrr/internal/cookie"
	"fingerpost/dnsrr/internal/dnssec"
	"fingerpost/dnsrr/internal/ratelimit"
	"fingerpost/dnsrr/internal/wire"
	"fingerpost/internal/route"
	"fingerpost/zones"
)

var (
	notOurs     = &wire.Failure{Rcode: wire.Refused, Info: dns.ExtendedErrorCodeNotAuthoritative, Text: "not a zone of this server"}
	noTransfers = &wire.Failure{Rcode: wire.Refused, Info: dns.ExtendedErrorCodeNotSupported, Text: "zone transfers are not offered"}
	noTarget    = &wire.Failure{Rcode: wire.ServFail, Text: "no CDN can take this client, and there is no fallback"}
	unresolved  = &wire.Failure{Rcode: wire.ServFail, Info: dns.ExtendedErrorCodeNetworkError, Text: "the addresses of the target are not known"}
	signerBusy  = &wire.Failure{Rcode: wire.ServFail, Info: dns.ExtendedErrorCodeNotReady, Text: "too many signatures are being made"}
	internal    = &wire.Failure{Rcode: wire.ServFail, Text: "internal error"}
	notAType    = &wire.Failure{Rcode: wire.FormErr, Info: dns.ExtendedErrorCodeInvalidQueryType, Text: "this type cannot be asked for"}
	mailQuery   = &wire.Failure{Rcode: wire.NotImp}
	noQuestion  = &wire.Failure{Rcode: wire.FormErr}
	oddCookie   = &wire.Failure{Rcode: wire.FormErr, Text: "malformed cookie option"}
	badCookie   = &wire.Failure{Rcode: wire.BadCookie}
)

// responder turns queries into responses for one UDP socket or one TCP connection. It owns all the memory
// that a query needs, and is not safe for concurrent use.
type responder struct {
	server  *Server
	tally   *tally
	overTCP bool
	// tuned allows wire's in-place reading and writing.
	tuned bool

	exchange
	query    wire.Query
	response wire.Response
	result   zones.Result
	name     wire.NameBuffer
	cookie   cookie.Option
}

// exchange is what is known about the query in hand.
type exchange struct {
	live   *live
	client netip.Addr
	now    time.Time
	second int64

	cookieStatus cookie.Status
	host         *host // if the query was routed
	decision     route.Decision
	class        ratelimit.Response
	verdict      ratelimit.Verdict
}

// respond returns the response to a packet, in buf if that has room, or nil if there is to be none.
func (r *responder) respond(buf, packet []byte, client netip.Addr, now time.Time) []byte {
	defer r.survive()
	tuned := r.tuned && r.query.Read(packet, &r.name)
	if !tuned && !r.query.Unpack(packet, &r.name) {
		r.server.events[eventIgnored].Add(1)
		return nil
	}
	r.exchange = exchange{}
	r.live, r.client, r.now, r.second = r.server.live.Load(), client, now, now.Unix()
	r.response.Reset()
	r.answerOptions()
	r.answer()

	var response []byte
	if r.verdict != ratelimit.Drop {
		response, tuned = r.write(buf, tuned)
		r.tally.add(r, tuned)
	}
	if r.server.queryLog.Enabled() {
		r.log()
	}
	r.live, r.host = nil, nil // an idle connection must not keep old zones in memory
	return response
}

// survive keeps a bug that one packet reaches from taking the server down.
func (r *responder) survive() {
	if cause := recover(); cause != nil {
		r.server.reportFault("panic", cause, "stack", string(debug.Stack()))
	}
}

func (r *responder) answerOptions() {
	q, config := &r.query, &r.live.authority.config
	r.response.Size = uint16(config.UDPSize)
	if q.WantsNSID {
		r.response.NSID = config.NSID
	}
	if q.WantsKeepalive && r.overTCP {
		r.response.Keepalive = uint16(min(config.TCPIdleTimeout/(100*time.Millisecond), 0xffff))
	}
	if q.Cookie != nil && config.Cookies {
		r.cookieStatus = cookie.Exchange(&r.cookie, q.Cookie, r.client, uint32(r.second), r.live.authority.cookieSecrets)
		if r.cookieStatus != cookie.Malformed {
			r.response.Cookie = r.cookie[:]
		}
	}
}

// answer decides what the response says. Every branch ends by applying the rate limit.
func (r *responder) answer() {
	q := &r.query
	switch qtype := uint16(q.Type); {
	case q.Failure != nil:
		r.fail(q.Failure)
	case r.cookieStatus == cookie.Malformed:
		r.fail(oddCookie)
	case len(q.Name) == 0:
		r.answerWithoutQuestion()
	case qtype == dns.TypeAXFR || qtype == dns.TypeIXFR:
		r.fail(noTransfers)
	case qtype == dns.TypeMAILA || qtype == dns.TypeMAILB || qtype == dns.TypeTKEY:
		r.fail(mailQuery)
	case qtype == dns.TypeOPT || qtype == dns.TypeTSIG || qtype == dns.TypeNXNAME:
		r.fail(notAType)
	default:
		if h := r.live.hosts[zones.Name(q.Name)]; h != nil && (!h.apex || isAddress(q.Type)) {
			r.answerRouted(h)
		} else {
			r.answerStatic()
		}
	}
}

// answerWithoutQuestion lets a client fetch or test a cookie (RFC 7873 section 5.4).
func (r *responder) answerWithoutQuestion() {
	switch r.cookieStatus {
	case cookie.Absent:
		r.fail(noQuestion)
	case cookie.Invalid:
		r.fail(badCookie)
	default:
		r.limitRate()
	}
}

func (r *responder) fail(failure *wire.Failure) {
	r.response.Fail(failure)
	r.limitRate()
}

func (r *responder) failToSign(err error) {
	r.response.Compact = false
	if !errors.Is(err, dnssec.ErrBusy) {
		r.server.reportFault("error", err)
		r.response.Fail(internal)
		return
	}
	r.server.events[eventUnsigned].Add(1)
	if r.overTCP {
		r.response.Fail(signerBusy)
	} else {
		r.sendToTCP()
	}
}

// sendToTCP costs a real resolver one more exchange, and is of no use to a forger.
func (r *responder) sendToTCP() {
	r.response.Truncate()
	if r.response.Rcode == wire.NXDomain {
		r.response.Rcode = wire.NoError // some resolvers would believe it without asking again
	}
}

// limitRate applies the rate limit to the response's class, and reports whether the response stands.
func (r *responder) limitRate() bool {
	config := &r.live.authority.config
	if config.RateLimit == 0 || r.overTCP || r.cookieStatus == cookie.Valid {
		return true
	}
	r.class.Rcode = uint8(r.response.Rcode)
	switch r.verdict = r.live.rates.Judge(r.client, r.class, r.second, config.RateLimit, config.Slip); r.verdict {
	case ratelimit.Send:
		return true
	case ratelimit.Drop:
		r.server.events[eventRateDropped].Add(1)
	case ratelimit.Slip:
		r.server.events[eventRateSlipped].Add(1)
		if r.response.Cookie != nil {
			r.response.Fail(badCookie) // the client can prove its address without TCP
		} else {
			r.sendToTCP()
		}
	}
	return false
}

// write takes the tuned path if the query did and the response fits, and reports whether it could.
func (r *responder) write(buf []byte, tuned bool) ([]byte, bool) {
	limit := wire.MaxSize
	if !r.overTCP {
		limit = min(r.query.Size, int(r.response.Size))
	}
	if tuned {
		if response := r.response.Write(buf, &r.query, limit); response != nil {
			return response, true
		}
	}
	response, err := r.response.Pack(buf, &r.query, limit)
	if err != nil {
		r.server.reportFault("error", err)
	}
	return response, false
}

func (r *responder) log() {
	q := &r.query
	line := r.server.queryLog.Begin("dns").Addr("client", r.client).String("transport", transports[count(r.overTCP)])
	if q.Subnet.IsValid() {
		line.Prefix("subnet", q.Subnet).Int("scope", int64(r.response.Scope))
	}
	switch {
	case r.host != nil:
		line.String("name", r.host.Name).String("type", q.Type.String())
	case len(q.Name) > 0:
		line.String("name", hostname(zones.Name(q.Name))).String("type", q.Type.String())
	}
	line.String("rcode", r.response.Rcode.String())
	if r.host != nil {
		line.String("reason", r.decision.Reason.String())
		if dcdn := r.decision.DCDN; dcdn != nil {
			line.String("dcdn", dcdn.Name)
		}
		if target := r.decision.Target; target != nil && target.Addr.IsValid() {
			line.String("target", target.Addr.String())
		} else if target != nil {
			line.String("target", target.Name)
		}
	}
	line.String("rate-limit", [...]string{ratelimit.Slip: "slipped", ratelimit.Drop: "dropped"}[r.verdict]).End()
}

// hostname writes a name without its final dot, as the metadata does.
func hostname(name zones.Name) string {
	text := name.String()
	return text[:max(len(text)-1, 1)]
}
