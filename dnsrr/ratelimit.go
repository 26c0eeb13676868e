package dnsrr

import (
	"fingerpost/dnsrr/internal/cookie"
	"fingerpost/dnsrr/internal/ratelimit"
	"fingerpost/zones"
)

// limitRate applies the rate limit to the response's class, and reports whether the response stands.
func (r *responder) limitRate() bool {
	config := &r.live.authority.config
	if config.RateLimit == 0 || r.overTCP || r.cookieStatus == cookie.Valid {
		return true
	}
	r.class.Rcode = uint8(r.response.Rcode)
	r.verdict = r.live.rates.Judge(r.client, r.class, r.second, config.RateLimit, config.Slip)
	switch r.verdict {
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

// rateClass says which responses count as the same as this one. Names that do not exist, or that a wildcard
// or a DNAME covers, are without end, so they all count as their zone.
func rateClass(z *zone, name zones.Name, result *zones.Result) ratelimit.Response {
	switch result.Outcome {
	case zones.Delegated:
		return ratelimit.Response{Name: result.Name}
	case zones.Answered:
		if first := &result.Answer[0]; first.Name == name && first.Synthesis == zones.Stored {
			return ratelimit.Response{Name: name, Type: first.Type}
		}
	}
	return ratelimit.Response{Name: z.Origin()}
}
