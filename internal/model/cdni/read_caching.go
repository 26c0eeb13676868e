package cdni

import (
	"strings"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/base/jsontree"
)

func (p *parser) cache(g generic) {
	exclude, include := g.optional("exclude-path-pattern"), g.optional("include-query-strings")
	g.Cache = &Cache{
		ExcludePath: p.pattern(exclude, strings.TrimSpace(p.text(exclude)), false),
		FilterQuery: include.present(),
	}
	g.Cache.include(listOf(p, include, p.word))
}

func (p *parser) computedCacheKey(g generic) {
	g.ComputedKey = p.expression(g.required("expression"), g.site.seesResponse())
	g.key.key(inputsOf(g.ComputedKey))
}

func (p *parser) cachePolicyMetadata(g generic) {
	g.CachePolicy = new(p.cachePolicy(g.object, g.site))
}

func (p *parser) cachePolicy(o *object, at site) CachePolicy {
	both, internal := p.boolean(o.optional("force"), false), o.optional("internal")
	policy := CachePolicy{Internal: p.lifetime(internal), External: p.lifetime(o.optional("external"))}
	policy.Internal.Force = p.boolean(o.optional("force-internal"), both)
	policy.External.Force = p.boolean(o.optional("force-external"), both)
	if at == site(ClientResponse) && policy.Internal.Mode != AsIs {
		p.warnf(internal, "only the external policy applies in the client-response stage, which never changes what is stored: "+
			"put the internal one in origin-response or an earlier stage")
	}
	return policy
}

var lifetimeModes = map[string]LifetimeMode{"as-is": AsIs, "no-cache": NoCache, "no-store": NoStore}

func (p *parser) lifetime(v value) (l Lifetime) {
	// The older drafts allow a list, of which the strictest holds.
	if v.Kind() == jsontree.Array {
		for _, one := range listOf(p, v, p.lifetime) {
			if one.Mode > l.Mode || one.Mode == l.Mode && one.TTL < l.TTL {
				l = one
			}
		}
		return l
	}
	if _, ok := asInteger(v); ok {
		return Lifetime{Mode: MaxAge, TTL: p.seconds(v)}
	}
	s := scalar(v, jsontree.String)
	mode, ok := lifetimeModes[strings.ToLower(s)]
	if !ok && v.present() {
		p.errorf(v, "expected a number of seconds, as-is, no-cache or no-store, found %s%s",
			describe(v), diag.Suggest(s, []string{"as-is", "no-cache", "no-store"}))
	}
	return Lifetime{Mode: mode}
}

func (p *parser) negativeCachePolicy(g generic) {
	o := p.open(g.required("cache-policy"), "MI.CachePolicy")
	defer o.close()
	g.NegativePolicy = &NegativeCachePolicy{Statuses: p.statuses(g.optional("error-codes")), Policy: p.cachePolicy(o, g.site)}
}

func (p *parser) stalePolicy(g generic) {
	g.StalePolicy = &StalePolicy{
		WhileRevalidating: p.boolean(g.optional("stale-while-revalidating"), false),
		IfError:           p.statuses(g.optional("stale-if-error")),
		RetryAfter:        p.seconds(g.optional("failed-revalidation-delta-seconds", also("failed-refresh-ttl"))),
	}
}

func (p *parser) cacheBypassPolicy(g generic) {
	g.Bypass = &Switch{p.boolean(g.optional("bypass-cache"), false)}
}
