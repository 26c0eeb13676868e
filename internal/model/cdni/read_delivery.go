package cdni

import (
	"strconv"
	"strings"

	"fingerpost/internal/base/hostname"
)

func (p *parser) crossOriginPolicy(g generic) {
	tokens := func(name string) string { return strings.Join(listOf(p, g.optional(name), p.token), ", ") }
	c := &CrossOriginPolicy{
		AllowCredentials: p.boolean(g.optional("allow-credentials"), false),
		ExposeHeaders:    tokens("expose-headers"),
		AllowMethods:     tokens("allow-methods"),
		AllowHeaders:     tokens("allow-headers"),
	}
	if maxAge := g.optional("max-age"); maxAge.present() {
		c.MaxAge = strconv.FormatInt(p.integer(maxAge, 0, maxSeconds), 10)
	}
	p.allowOrigin(g.required("allow-origin"), c)
	g.CrossOrigin = c
}

func (p *parser) allowOrigin(v value, c *CrossOriginPolicy) {
	o := p.open(v, "MI.AccessControlAllowOrigin")
	defer o.close()
	list, wildcard, before := o.required("allow-list"), o.required("wildcard-return"), p.errors
	c.WildcardReturn = p.boolean(wildcard, false)
	for element := range p.each(list) {
		if allowed := p.patternMatch(element, p.originPattern); allowed != nil {
			c.AllowList = append(c.AllowList, allowed)
			c.AllowAny = c.AllowAny || allowed.MatchesAll()
			c.AllowNull = c.AllowNull || strings.EqualFold(allowed.String(), "null")
		}
	}
	c.AllowNull = c.AllowNull || c.AllowAny && !c.AllowCredentials
	if !c.AllowNull && list.present() && p.errors == before {
		p.warnf(list, `players that come by a cross-origin redirect send "Origin: null", which this list shuts out; `+
			`to admit them (and any sandboxed page), add the pattern "null"`)
	}
	if c.WildcardReturn && c.AllowCredentials {
		p.warnf(wildcard, `browsers refuse "*" for a request with credentials: set wildcard-return to false`)
	}
}

func (p *parser) originPattern(v value) string {
	s := p.word(v)
	scheme, authority, hasScheme := strings.Cut(s, "://")
	if s != "" && !strings.EqualFold(s, "null") && (strings.Contains(authority, "/") || !hasScheme && !strings.Contains(s, "*")) {
		p.warnf(v, "pattern %s matches no origin: an origin is scheme://host or scheme://host:port, with no path", quote(s))
	}
	// Browsers send an international name in its xn-- form.
	if hasScheme {
		return scheme + "://" + hostname.EncodeLabels(authority)
	}
	return hostname.EncodeLabels(s)
}

func (p *parser) allowCompress(g generic) {
	g.Compress = &Switch{p.boolean(g.optional("allow-compress"), false)}
}
