// Package keyscope works out from metadata how cache keys relate to URLs.
//
// A purge finds an object by the URL that it was fetched under, or by the key that a plain GET of
// a URL has. It can miss one whose key also answers other URLs, or depends on who is asking.
package keyscope

import (
	"slices"
	"strings"

	"fingerpost/internal/base/pattern"
	"fingerpost/internal/model/cdni"
)

// Scope answers for one HostIndex, and remembers its work. It is not safe for concurrent use.
type Scope struct {
	index    *cdni.HostIndex
	keys     map[*cdni.Metadata]Key
	prefixes map[*cdni.Host][]string
}

// New returns the Scope of index, which may be nil.
func New(index *cdni.HostIndex) *Scope {
	return &Scope{index: index, keys: map[*cdni.Metadata]Key{}, prefixes: map[*cdni.Host][]string{}}
}

// Key is what may be true of the cache keys under some metadata.
type Key struct {
	// Varies says that two viewers of one URL can have different keys.
	Varies bool
	// Shared says that URLs with different paths can have one key.
	Shared bool
}

// Under describes the keys that m gives.
func (s *Scope) Under(m *cdni.Metadata) Key {
	key, known := s.keys[m]
	if !known {
		key = Key{Varies: varies(m), Shared: joinsPaths(m) || len(expressionsOf(m, sharesKey)) > 0}
		s.keys[m] = key
	}
	return key
}

func varies(m *cdni.Metadata) bool {
	inputs := append(expressionsOf(m, shapesKey), m.ComputedKey)
	if anyReads(inputs, isVariable) {
		inputs = append(inputs, expressionsOf(m, setsVariables)...)
	}
	return anyReads(inputs, func(name string) bool { return !isVariable(name) && !isPartOfURL(name) })
}

func joinsPaths(m *cdni.Metadata) bool {
	return m.ComputedKey != nil || m.Cache != nil && m.Cache.ExcludePath != nil
}

// HidesFrom reports whether a URL that a purge's pattern matches may be served an object
// that was fetched under one that it does not match.
func (s *Scope) HidesFrom(source string) bool {
	compiled, err := pattern.Compile(source, false)
	if s.index == nil || err != nil {
		return false
	}
	start := literalPrefix(source)
	openEnded := strings.HasSuffix(source, "*") && !strings.HasSuffix(source, "$*")
	for _, h := range s.index.Hosts {
		root := h.Authority + "/"
		// Keys never cross hosts, so a pattern for all of a host misses nothing.
		if !overlap(start, root) || openEnded && compiled.Match(root) {
			continue
		}
		if slices.ContainsFunc(s.sharedPrefixes(h), func(prefix string) bool { return overlap(start, prefix) }) {
			return true
		}
	}
	return false
}

func overlap(a, b string) bool { return strings.HasPrefix(a, b) || strings.HasPrefix(b, a) }

// sharedPrefixes returns how those URLs of a host begin whose keys may be shared.
func (s *Scope) sharedPrefixes(h *cdni.Host) []string {
	prefixes, known := s.prefixes[h]
	switch {
	case known:
	case s.Under(h.Metadata).Shared:
		prefixes = []string{h.Authority}
	default:
		prefixes = s.appendSharedPrefixes(nil, h.Authority, h.Paths)
	}
	s.prefixes[h] = prefixes
	return prefixes
}

func (s *Scope) appendSharedPrefixes(prefixes []string, authority string, paths []cdni.PathMatch) []string {
	for _, p := range paths {
		if s.Under(p.Metadata).Shared {
			prefixes = append(prefixes, authority+literalPrefix(p.Pattern.String()))
		} else {
			prefixes = s.appendSharedPrefixes(prefixes, authority, p.Paths)
		}
	}
	return prefixes
}

// literalPrefix returns, in lower case, text with which every match of a pattern begins, however it is escaped.
func literalPrefix(source string) string {
	end := strings.IndexFunc(source, func(r rune) bool { return strings.ContainsRune("*?$%", r) || r > '~' })
	if end < 0 {
		end = len(source)
	}
	return strings.ToLower(source[:end])
}

// picker returns an expression for each thing of some kind that an action does. That of a literal is nil.
type picker func(cdni.Stage, *cdni.StageMetadata) []*cdni.Expr

func shapesKey(stage cdni.Stage, a *cdni.StageMetadata) (found []*cdni.Expr) {
	if a.Metadata != nil && (a.Metadata.ComputedKey != nil || a.Metadata.Cache != nil) {
		found = append(found, a.Metadata.ComputedKey)
	}
	if stage != cdni.ClientRequest || a.Request == nil {
		return found
	}
	if a.Request.URI != nil {
		found = append(found, a.Request.URI.Expr)
	}
	for _, h := range slices.Concat(a.Request.Headers.Add, a.Request.Headers.Replace) {
		if strings.EqualFold(h.Name, "Host") {
			found = append(found, h.Value.Expr)
		}
	}
	return found
}

func sharesKey(stage cdni.Stage, a *cdni.StageMetadata) (found []*cdni.Expr) {
	if a.Metadata != nil && joinsPaths(a.Metadata) {
		found = append(found, a.Metadata.ComputedKey)
	}
	if stage == cdni.ClientRequest && a.Request != nil && a.Request.URI != nil {
		found = append(found, a.Request.URI.Expr)
	}
	return found
}

func setsVariables(_ cdni.Stage, a *cdni.StageMetadata) (found []*cdni.Expr) {
	for _, v := range a.Variables {
		found = append(found, v.Value.Expr)
	}
	return found
}

// expressionsOf returns what pick finds in the stages that run before a response is stored,
// and the conditions that decide whether those actions run.
func expressionsOf(m *cdni.Metadata, pick picker) (found []*cdni.Expr) {
	for _, stage := range [...]cdni.Stage{cdni.ClientRequest, cdni.OriginRequest, cdni.OriginResponse} {
		for _, group := range m.Rules(stage) {
			// A rule runs only if none before it in its group matches, so their conditions count too.
			decides := false
			for _, rule := range slices.Backward(group) {
				for i := range rule.Actions {
					picked := pick(stage, &rule.Actions[i])
					found, decides = append(found, picked...), decides || len(picked) > 0
				}
				if decides {
					found = append(found, rule.Match)
				}
			}
		}
	}
	return found
}

func anyReads(expressions []*cdni.Expr, wanted func(name string) bool) bool {
	for _, e := range expressions {
		if e == nil {
			continue
		}
		for _, read := range e.Reads() {
			if wanted(read.Name) {
				return true
			}
		}
	}
	return false
}

func isVariable(name string) bool  { return strings.HasPrefix(name, "var.") }
func isPartOfURL(name string) bool { return strings.HasPrefix(name, "req.uri") || name == "req.h.host" }
