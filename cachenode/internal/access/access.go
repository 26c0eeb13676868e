// Package access decides whether a viewer may have what it asks for: the three ACLs of RFC 8006,
// and the URI Signing of RFC 9246.
package access

import (
	"cmp"
	"slices"
	"time"

	"fingerpost/cachenode/internal/message"
	"fingerpost/footprint"
	"fingerpost/geo"
	"fingerpost/internal/base/diag"
	"fingerpost/internal/base/pattern"
	"fingerpost/internal/model/cdni"
)

// Gate is what access rules are judged with. Each field may be left empty.
type Gate struct {
	Geo  *geo.DB
	Keys *Keys
	// Target is the authority of the node's advertised http-target.
	Target string
}

// Review reports the rules of index that g lacks the means to judge. Missing geo data is an error in
// the operator's own file, and a warning in a document that was received from another CDN.
func (g *Gate) Review(index *cdni.HostIndex, received bool) (problems diag.List) {
	if index == nil {
		return nil
	}
	report := problems.Errorf
	if received {
		report = problems.Warnf
	}
	for _, rule := range index.Locations {
		outcome := ""
		if received && g.deniesAll(rule) {
			outcome = ", so it denies every viewer who reaches it"
		}
		if missing := g.lacks(rule); missing != 0 {
			report(rule.Place.Position, rule.Place.Element, "this rule needs the client's %s, which no database under \"geo\" has%s", missing, outcome)
		}
	}
	for _, method := range index.URISigning {
		if !g.Keys.hasAny(method.Issuers) {
			problems.Warnf(method.Place.Position, method.Place.Element,
				"cache.uri-signing has keys for no issuer that is accepted here, so every request will be refused")
		}
	}
	return problems
}

// lacks returns the geo fields that rule needs and g does not have.
func (g *Gate) lacks(rule *cdni.LocationRule) geo.Fields {
	return rule.Clients.Needs() &^ g.Geo.Fields()
}

// deniesAll reports whether rule denies viewers whom g cannot tell from the rest. Content must not be served
// where a mandatory rule cannot be enforced (RFC 8006 section 3.2).
func (g *Gate) deniesAll(rule *cdni.LocationRule) bool {
	return !rule.Allow && rule.Mandatory && (rule.HasUnknownType || g.lacks(rule) != 0)
}

// Arrival is a request as it reached the node.
type Arrival struct {
	Host    *cdni.Host
	Request *message.Request
	// Authority is the viewer's Host header.
	Authority string
	// Prefix is what the node took off the front of the path. It is empty for a viewer sent by DNS.
	Prefix string
	Now    time.Time
}

// Visit is one request's passage through the access rules. It keeps its buffers from one Begin to the next.
type Visit struct {
	// Denial says why the viewer was refused, and is zero until it has been.
	Denial Reason

	gate    *Gate
	replays *Replays
	arrival Arrival
	// uri is as sent, whatever a stage has since made of it, and unsigned is uri without its tokens.
	uri, unsigned string

	// others is the metadata for the less usual readings of the path.
	others []*cdni.Metadata
	offers []offer
	// accepted is the last token that authorized the request.
	accepted *token
}

// Begin takes any tokens out of the request, and returns the metadata in force for it and whether the viewer may go on.
// The rules must allow every path that an origin might take the request's to mean.
func (v *Visit) Begin(g *Gate, replays *Replays, a Arrival) (*cdni.Metadata, bool) {
	clear(v.offers)
	r := a.Request
	clear(v.others)
	*v = Visit{gate: g, replays: replays, arrival: a, uri: r.URI, unsigned: r.URI, offers: v.offers[:0], others: v.others[:0]}
	m := v.match()
	if m == cdni.CostlyPath {
		v.Denial = costlyPath
		return a.Host.Metadata, false
	}
	if !v.Allows(m) {
		return m, false
	}
	accepted := v.accepted
	for _, other := range v.others {
		if !v.Allows(other) {
			return m, false
		}
	}
	// The token to renew is the one for the usual reading.
	v.accepted = cmp.Or(accepted, v.accepted)
	return m, true
}

// match returns the metadata for the usual reading of the path, and leaves that for the others in v.others.
// Taking a token out of the path may bring other metadata into force, so then it starts over, but only once.
func (v *Visit) match() *cdni.Metadata {
	host, r, budget := v.arrival.Host, v.arrival.Request, cdni.PathBudget
	for again := false; ; again = true {
		path := r.Path()
		m := host.MatchWithin(path, &budget)
		v.takeTokens(m)
		v.others = v.others[:0]
		if host.GuardsPaths && m != cdni.CostlyPath {
			v.matchOthers(path, m, &budget)
		}
		if len(r.Path()) == len(path) {
			return m
		}
		if again {
			v.others = append(v.others, cdni.AmbiguousPath)
			return m
		}
	}
}

func (v *Visit) matchOthers(path string, usual *cdni.Metadata, budget *pattern.Budget) {
	for other := range v.arrival.Host.OtherReadings(path, budget) {
		if other != usual && !slices.Contains(v.others, other) {
			v.others = append(v.others, other)
			v.takeTokens(other)
		}
	}
}

// URI returns the path and query that the viewer sent, tokens included.
func (v *Visit) URI() string { return v.uri }

// Unsigned returns the path and query that the viewer sent, without the tokens found so far.
func (v *Visit) Unsigned() string { return v.unsigned }

// Allows reports whether the viewer passes the access rules of m.
func (v *Visit) Allows(m *cdni.Metadata) bool {
	v.Denial = v.judge(m)
	return v.Denial == 0
}

func (v *Visit) judge(m *cdni.Metadata) Reason {
	switch {
	case m == cdni.CostlyPath:
		return costlyPath
	case m == cdni.AmbiguousPath:
		return ambiguousPath
	case !allowsProtocol(m.ProtocolACL, v.arrival.Request.HTTPS):
		return byProtocol
	case !allowsTime(m.TimeWindowACL, v.arrival.Now.Unix()):
		return byTime
	case !v.allowsLocation(m.LocationACL):
		return byLocation
	}
	v.takeTokens(m)
	if m.URISigning != nil {
		if reason := v.authorize(m.URISigning); reason != 0 {
			return reason
		}
	}
	if m.Authorization == nil {
		return 0
	}
	var furthest Reason
	for _, method := range m.Authorization.Methods {
		reason := v.authorize(method)
		if reason == 0 {
			return 0
		}
		furthest = max(furthest, reason)
	}
	return furthest
}

func allowsProtocol(acl *cdni.ProtocolACL, https bool) bool {
	return acl == nil || https && acl.AllowHTTPS || !https && acl.AllowHTTP
}

func allowsTime(acl *cdni.TimeWindowACL, now int64) bool {
	if acl == nil || acl.AllowAll {
		return true
	}
	for _, rule := range acl.Rules {
		if slices.ContainsFunc(rule.Windows, func(w cdni.TimeWindow) bool { return w.Start <= now && now < w.End }) {
			return rule.Allow
		}
	}
	return false
}

func (v *Visit) allowsLocation(acl *cdni.LocationACL) bool {
	if acl == nil || acl.AllowAll {
		return true
	}
	client := v.arrival.Request.Client.Addr()
	location := v.gate.Geo.Lookup(client)
	for _, rule := range acl.Rules {
		if rule.Clients.Match(client, location) != footprint.NoMatch || v.gate.deniesAll(rule) {
			return rule.Allow
		}
	}
	return false
}
