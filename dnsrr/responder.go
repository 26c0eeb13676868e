package dnsrr

import (
	"net/netip"
	"runtime/debug"
	"time"

	"github.com/miekg/dns"

	"fingerpost/dnsrr/internal/cookie"
	"fingerpost/dnsrr/internal/ratelimit"
	"fingerpost/dnsrr/internal/udp"
	"fingerpost/dnsrr/internal/wire"
	"fingerpost/internal/model/route"
	"fingerpost/zones"
)

// signaturesWhenBehind take about as long as the rest of a full batch does.
const signaturesWhenBehind = 4

// responder turns queries into responses for one UDP socket or one TCP connection. It owns all the memory
// that a query needs, and is not safe for concurrent use.
type responder struct {
	server  *Server
	tally   *tally
	run     run
	overTCP bool
	// tuned allows wire's in-place reading and writing.
	tuned bool

	// inbox has a place for each query of the largest batch so far.
	inbox []request
	exchange
	response wire.Response
	result   zones.Result
	cookie   cookie.Option
}

// request is a query that has been read.
type request struct {
	wire.Query
	// inPlace says that the tuned path read it, and unpacked that the general one did. A packet that is no
	// query has neither.
	inPlace, unpacked bool
	// routed is the host, if the query is for the router.
	routed *host
	name   wire.NameBuffer
}

// exchange is what is known about the query in hand.
type exchange struct {
	live   *live
	query  *request
	client netip.Addr
	now    time.Time
	second int64
	// behind says that queries are queuing. The batch may then make only spare signatures, for zone data and
	// for made-up names: a flood can fall on one socket, for which the whole server's ration is too much.
	behind bool
	spare  [2]int

	cookieStatus cookie.Status
	host         *host // if the query was routed
	decision     route.Decision
	class        ratelimit.Response
	verdict      ratelimit.Verdict
}

// respondAll answers a batch in three passes. A routing table is larger than the processor's nearer caches,
// and the short middle pass lets the queries wait for memory together.
func (r *responder) respondAll(batch []udp.Exchange, now time.Time) {
	if len(batch) > len(r.inbox) {
		r.inbox = make([]request, len(batch))
	}
	r.live, r.now, r.second = r.server.live.Load(), now, now.Unix()
	r.behind, r.spare = len(batch) == udp.MaxBatch, [2]int{signaturesWhenBehind, signaturesWhenBehind}
	for i := range batch {
		r.read(&r.inbox[i], batch[i].Query)
	}
	for i := range batch {
		if q := &r.inbox[i]; q.routed != nil && q.Subnet.Bits() > 0 {
			q.routed.PrefetchDNS(q.Subnet.Addr())
		} else if q.routed != nil {
			q.routed.PrefetchDNS(batch[i].Client)
		}
	}
	for i := range batch {
		batch[i].Response = r.reply(batch[i].Response, &r.inbox[i], batch[i].Client)
		r.inbox[i].routed = nil
	}
	r.run.end()
	r.exchange = exchange{} // an idle socket must not keep old zones in memory
}

// respond returns the response to one packet, in buf if that has room, or nil if there is to be none.
func (r *responder) respond(buf, packet []byte, client netip.Addr, now time.Time) []byte {
	batch := [1]udp.Exchange{{Client: client, Query: packet, Response: buf}}
	r.respondAll(batch[:], now)
	return batch[0].Response
}

func (r *responder) read(q *request, packet []byte) {
	defer r.survive()
	q.inPlace, q.unpacked = false, false
	q.inPlace = r.tuned && q.Read(packet, &q.name)
	if !q.inPlace {
		q.unpacked = q.Unpack(packet, &q.name)
		if !q.unpacked {
			r.server.events[eventIgnored].Add(1)
			return
		}
	}
	if h := r.live.hosts[zones.Name(q.Name)]; h != nil && (!h.apex || isAddress(q.Type)) {
		q.routed = h
	}
}

func (r *responder) reply(buf []byte, q *request, client netip.Addr) (response []byte) {
	if !q.inPlace && !q.unpacked {
		return nil
	}
	defer r.survive()
	r.query, r.client = q, client
	r.cookieStatus, r.host, r.class, r.verdict = cookie.Absent, nil, ratelimit.Response{}, ratelimit.Send
	r.response.Reset()
	r.answerOptions()
	r.answer()
	if r.verdict != ratelimit.Drop {
		var tuned bool
		response, tuned = r.write(buf)
		r.count(tuned)
	}
	if r.server.queryLog.Enabled() {
		r.log()
	}
	return response
}

// survive keeps a bug that one packet reaches from taking the server down.
func (r *responder) survive() {
	if cause := recover(); cause != nil {
		r.server.reportFault("panic", cause, "stack", string(debug.Stack()))
	}
}

func (r *responder) answerOptions() {
	q, config := r.query, &r.live.authority.config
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
	q := r.query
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
	case q.routed != nil:
		r.answerRouted(q.routed)
	default:
		r.answerStatic()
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

// write takes the tuned path if the query did and the response fits, and reports whether it could.
func (r *responder) write(buf []byte) ([]byte, bool) {
	limit := wire.MaxSize
	if !r.overTCP {
		limit = min(r.query.Size, int(r.response.Size))
	}
	if r.query.inPlace {
		if response := r.response.Write(buf, &r.query.Query, limit); response != nil {
			return response, true
		}
	}
	response, err := r.response.Pack(buf, &r.query.Query, limit)
	if err != nil {
		r.server.reportFault("error", err)
	}
	return response, false
}
