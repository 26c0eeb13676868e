package dnsrr

import (
	"fingerpost/dnsrr/internal/ratelimit"
	"fingerpost/zones"
)

// log adds the query in hand to the query log.
func (r *responder) log() {
	q := r.query
	line := r.server.queryLog.Begin("dns").Addr("client", r.client).String("transport", transports[bit(r.overTCP)])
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
