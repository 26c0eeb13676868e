package cdni

import (
	"bytes"
	"slices"
	"strings"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/base/pattern"
)

// ParseHostIndex reads an RFC 8006 HostIndex and all that it links to. It keeps no reference to data.
// The index is nil if the list holds an error.
func ParseHostIndex(data []byte, o Options) (*HostIndex, diag.List) {
	p, root := begin(data, o)
	p.hostIndex(root)
	if p.errors > 0 {
		return nil, p.diagnostics()
	}
	return p.index, p.diagnostics()
}

// hostState is what is gathered while one host is read, at every level and stage.
type hostState struct {
	needs     map[needKey]Need
	fallbacks []fallbackAt
	// variablesSet and variablesRead find expressions that read what nothing sets.
	variablesSet   map[string]bool
	variablesRead  []input
	hasSources     bool
	ambiguousNames map[string]bool
	// warned holds the subjects on which the host has had its one warning.
	warned map[string]bool
	// incomplete says that a link was skipped, so that nothing can be said to be missing.
	incomplete bool
	text       []byte
}

// first reports whether the host has had no warning on this subject, and notes that it now gets one.
func (h *hostState) first(subject string) bool {
	if h.warned[subject] {
		return false
	}
	if h.warned == nil {
		h.warned = map[string]bool{}
	}
	h.warned[subject] = true
	return true
}

type fallbackAt struct {
	*FallbackTarget
	at value
}

func (p *parser) hostIndex(v value) {
	o := p.open(v, "MI.HostIndex")
	defer o.close()
	if o.has("capabilities") {
		p.errorf(o.value, "this is an advertisement, where a HostIndex is expected")
		o.skipRest()
		return
	}
	for element := range p.each(o.required("hosts")) {
		p.hostMatch(element)
	}
	for _, uses := range p.index.fallbacks {
		for _, use := range uses {
			if h := p.index.LookupString(use.Authority); h != nil {
				h.IsFallback = true
			}
		}
	}
}

func (p *parser) hostMatch(v value) {
	clear(p.host.needs)
	p.host = hostState{needs: p.host.needs, text: p.host.text}
	o := p.open(v, "MI.HostMatch")
	defer o.close()
	name, metadata := o.required("host"), o.required("host-metadata")
	h := &Host{Endpoint: p.endpoint(name), Index: len(p.index.Hosts)}
	for _, earlier := range p.index.byName[h.Name] {
		if earlier.Port == 0 || earlier.Port == h.Port {
			p.warnf(name, "host %s is skipped: the HostMatch at %s comes first", h, earlier.Position)
			return
		}
	}
	h.Metadata, h.Paths = p.level(metadata, "MI.HostMetadata", noParent())
	h.preparePaths(h.Paths)
	h.ambiguousNames = p.host.ambiguousNames
	p.checkVariables()
	if h.Name == "" {
		return
	}
	if !p.host.hasSources && !p.host.incomplete && p.Role == CacheNode && p.errors == 0 {
		p.warnf(name, "host %s has no MI.SourceMetadata, so nothing can be fetched for it", h)
	}
	h.Position = name.Position()
	h.Needs, h.Preferences, h.NeedsKey = p.hostNeeds()
	if p.errors == 0 {
		p.host.text = p.appendPublished(p.host.text[:0], v.Value)
		h.published = bytes.Clone(p.host.text)
	}
	p.index.Hosts = append(p.index.Hosts, h)
	p.index.byName[h.Name] = append(p.index.byName[h.Name], h)
	p.addFallbacks(h)
}

func (p *parser) addFallbacks(h *Host) {
	for _, f := range p.host.fallbacks {
		if p.index.LookupString(f.Authority) == h {
			p.errorf(f.at, "host %s is its own fallback, which would send viewers round in a loop", h)
		}
		if p.index.fallbacks == nil {
			p.index.fallbacks = map[string][]fallbackUse{}
		}
		// Two owners of an address are enough to tell that it is shared.
		uses, owners := p.index.fallbacks[f.Name], 0
		for _, use := range uses {
			if use.Port == f.Port && use.owner == h {
				owners = 2
			} else if use.Port == f.Port {
				owners++
			}
		}
		if owners < 2 {
			p.index.fallbacks[f.Name] = append(uses, fallbackUse{f.Endpoint, h})
		}
	}
}

// level reads a HostMetadata or PathMetadata.
func (p *parser) level(v value, kind string, parent *inherited) (*Metadata, []PathMatch) {
	o := p.open(v, kind)
	defer o.close()
	in := p.inherit(parent, p.generics(o.required("metadata"), hostOrPath), v)
	p.checkWeights(in.resolved)
	var paths []PathMatch
	for element := range p.each(o.optional("paths")) {
		path := p.pathMatch(element, in)
		if n := len(paths); n > 0 && hides(paths[n-1].Pattern) {
			p.warnf(element, "this PathMatch is never reached: the first match wins, and the one before it matches every path")
		}
		paths = append(paths, path)
	}
	return in.resolved, slices.Clip(paths)
}

func hides(earlier *pattern.Pattern) bool {
	return earlier != nil && (earlier.MatchesAll() || earlier.String() == "/*")
}

func (p *parser) pathMatch(v value, parent *inherited) (m PathMatch) {
	o := p.open(v, "MI.PathMatch")
	defer o.close()
	m.Pattern = p.patternMatch(o.required("path-pattern"), p.pathPattern)
	m.Metadata, m.Paths = p.level(o.required("path-metadata"), "MI.PathMetadata", parent)
	return m
}

// patternMatch reads a PatternMatch, whose text is read by source. It returns nil after any fault.
func (p *parser) patternMatch(v value, source func(value) string) *pattern.Pattern {
	o := p.open(v, "MI.PatternMatch")
	defer o.close()
	at := o.required("pattern")
	return p.pattern(at, source(at), p.boolean(o.optional("case-sensitive"), false))
}

// maxPatternLength bounds the work of one match.
const maxPatternLength = 2048

func (p *parser) pattern(at value, source string, caseSensitive bool) *pattern.Pattern {
	if source == "" {
		return nil
	}
	if len(source) > maxPatternLength {
		p.errorf(at, "the pattern is longer than the limit of %d bytes", maxPatternLength)
		return nil
	}
	compiled, err := pattern.Compile(source, caseSensitive)
	if err != nil {
		p.errorf(at, "%v", err)
	}
	return compiled
}

func (p *parser) pathPattern(v value) string {
	s := p.word(v)
	if s != "" && s[0] != '/' && s[0] != '*' {
		p.warnf(v, `pattern %s matches nothing: it is compared with the whole path, which starts with "/"`, quote(s))
	} else if strings.Contains(s, "$?") {
		p.warnf(v, "a path pattern does not see the query: use a stage rule to match on it")
	}
	return canonicalPattern(s)
}
