package dnsrr

import (
	"errors"

	"github.com/miekg/dns"

	"fingerpost/dnsrr/internal/dnssec"
	"fingerpost/dnsrr/internal/wire"
)

// Each way in which a query is turned down, with its Extended DNS Error.
var (
	notOurs       = &wire.Failure{Rcode: wire.Refused, Info: dns.ExtendedErrorCodeNotAuthoritative, Text: "not a zone of this server"}
	noTransfers   = &wire.Failure{Rcode: wire.Refused, Info: dns.ExtendedErrorCodeNotSupported, Text: "zone transfers are not offered"}
	noTarget      = &wire.Failure{Rcode: wire.ServFail, Text: "no CDN can take this client, and there is no fallback"}
	noMetadata    = &wire.Failure{Rcode: wire.ServFail, Info: dns.ExtendedErrorCodeNotReady, Text: "the list of routed hosts has not arrived yet"}
	unresolved    = &wire.Failure{Rcode: wire.ServFail, Info: dns.ExtendedErrorCodeNetworkError, Text: "the addresses of the target are not known"}
	signerBusy    = &wire.Failure{Rcode: wire.ServFail, Info: dns.ExtendedErrorCodeNotReady, Text: "too many signatures are being made"}
	internalError = &wire.Failure{Rcode: wire.ServFail, Text: "internal error"}
	notAType      = &wire.Failure{Rcode: wire.FormErr, Info: dns.ExtendedErrorCodeInvalidQueryType, Text: "this type cannot be asked for"}
	mailQuery     = &wire.Failure{Rcode: wire.NotImp}
	noQuestion    = &wire.Failure{Rcode: wire.FormErr}
	oddCookie     = &wire.Failure{Rcode: wire.FormErr, Text: "malformed cookie option"}
	badCookie     = &wire.Failure{Rcode: wire.BadCookie}
)

func (r *responder) fail(failure *wire.Failure) {
	r.response.Fail(failure)
	r.limitRate()
}

func (r *responder) failToSign(err error) {
	r.response.Compact = false
	if !errors.Is(err, dnssec.ErrBusy) {
		r.server.reportFault("error", err)
		r.response.Fail(internalError)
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
