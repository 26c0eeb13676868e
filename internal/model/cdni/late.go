package cdni

// checkTiming warns of an object that its stage accepts, but in which it can do only part of its job.
// Objects that could do nothing at all are refused by misplaced.
func (p *parser) checkTiming(t *objectType, nameAt value, s Stage, m *Metadata) {
	onResponse := p.match.readsResponse()
	switch t.name {
	case "MI.LocationACL", "MI.TimeWindowACL", "MI.ProtocolACL":
		if s == OriginRequest {
			p.warnf(nameAt, "origin-request does not run on a hit, so this %s does not guard what is stored: put it in client-request", t.name)
		}
	case "MI.CacheBypassPolicy":
		if m.Bypass.On() && s != ClientRequest && !onResponse {
			p.warnf(nameAt, "%s does not run on a hit, so this %s cannot bypass a fresh response that is stored: "+
				"for that, put it in client-request", s, t.name)
		}
	case typeFallback:
		if s != ClientRequest {
			p.warnf(nameAt, "in %s, this %s holds only when the origin fails, and not when the node is draining or full: "+
				"for those too, put it in client-request", s, t.name)
		}
	case typeCrossOrigin:
		if s == OriginRequest || s == OriginResponse || onResponse {
			p.warnf(nameAt, "in %s, this %s answers a preflight only after the origin has been asked, and only if the rule "+
				"then runs and matches: put it in client-request", s, t.name)
		}
	}
}
