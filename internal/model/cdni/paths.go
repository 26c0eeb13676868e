package cdni

import (
	"iter"
	"strings"
	"sync"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"fingerpost/internal/base/nocopy"
	"fingerpost/internal/base/pattern"
)

// PathBudget is the work that one request may cost in matching its path.
const PathBudget pattern.Budget = 6 << 20

// stepsPerLooseByte is what appendLoose costs.
const stepsPerLooseByte = 32

// These stand in for the metadata of a path that cannot be judged. Both deny every viewer.
var (
	// CostlyPath is for a path that takes too much work to compare with its host's patterns.
	CostlyPath = &Metadata{LocationACL: &LocationACL{}}
	// AmbiguousPath is for a path of which nobody can say what an origin takes it to mean.
	AmbiguousPath = &Metadata{LocationACL: &LocationACL{}}
)

// pathSearch is the memory and the budget for matching one path.
type pathSearch struct {
	budget   pattern.Budget
	readings Readings
	// loosely says that the path has been through appendLoose, and so needs patterns that have too.
	loosely                bool
	path, loose, withIndex []byte
}

var pathSearches = sync.Pool{New: func() any { return new(pathSearch) }}

// Match returns the metadata in force for path, which is as the client sent it, without the query.
// Spellings of one path (/a/../b, //b, /%62) match alike. The result may be CostlyPath.
func (h *Host) Match(path string) *Metadata {
	budget := PathBudget
	return h.MatchWithin(path, &budget)
}

// MatchWithin is Match for a request that is matched more than once, under one budget.
func (h *Host) MatchWithin(path string, budget *pattern.Budget) *Metadata {
	if len(h.Paths) == 0 {
		return h.Metadata
	}
	if isPlain(path) {
		return h.matchCanonical(path, false, budget)
	}
	s := pathSearches.Get().(*pathSearch)
	defer pathSearches.Put(s)
	s.path = appendCanonical(s.path[:0], path, 0)
	return h.matchCanonical(nocopy.String(s.path), false, budget)
}

// OtherReadings yields the metadata that would be in force if the origin read path in some less usual way.
// Access rules must allow under these too. It yields nothing for a path on which all origins agree,
// and ends with AmbiguousPath or CostlyPath if it could not go through every reading.
func (h *Host) OtherReadings(path string, budget *pattern.Budget) iter.Seq[*Metadata] {
	return func(yield func(*Metadata) bool) { h.otherReadings(path, budget, yield) }
}

func (h *Host) otherReadings(path string, budget *pattern.Budget, yield func(*Metadata) bool) {
	if len(h.Paths) == 0 || HasOneReading(path) {
		return
	}
	s := pathSearches.Get().(*pathSearch)
	defer pathSearches.Put(s)
	s.budget = *budget
	defer func() { *budget = s.budget }()
	complete, usual := s.readings.Read(path), true
	for read := range s.readings.All() {
		found := s.matchReading(h, read, usual)
		for _, m := range found {
			if m != nil && s.budget >= 0 && !yield(m) {
				return
			}
		}
		if s.budget < 0 {
			yield(CostlyPath)
			return
		}
		usual = false
	}
	if !complete {
		yield(AmbiguousPath)
	}
}

// matchReading returns the metadata for the files that one reading may stand for. Some are nil.
func (s *pathSearch) matchReading(h *Host, path string, usual bool) (found [6]*Metadata) {
	s.loosely = false
	if !usual {
		found[0] = h.matchCanonical(path, false, &s.budget)
	}
	found[1], found[2] = s.matchDirectory(h, path)
	if hasLooseSpellings(path) {
		s.budget -= pattern.Budget(stepsPerLooseByte * len(path))
		s.loosely, s.loose = true, appendLoose(s.loose[:0], path)
		found[3] = h.matchCanonical(nocopy.String(s.loose), true, &s.budget)
		found[4], found[5] = s.matchDirectory(h, nocopy.String(s.loose))
	}
	return found
}

// matchDirectory is for the origins that answer /a.key/ with /a.key, and /docs/ with /docs/index.html.
func (s *pathSearch) matchDirectory(h *Host, path string) (asFile, asIndex *Metadata) {
	file, isDirectory := strings.CutSuffix(path, "/")
	if !isDirectory {
		return nil, nil
	}
	s.withIndex = append(append(s.withIndex[:0], path...), "index.html"...)
	return s.matchAlias(h, path, file), s.matchAlias(h, path, nocopy.String(s.withIndex))
}

// matchAlias returns the metadata of alias if it falls under a pattern that path does not match, and else nil.
// So /a.key/ has the rules for *.key, but /free/ does not have those for everything outside /free/*.
func (s *pathSearch) matchAlias(h *Host, path, alias string) *Metadata {
	var m *Metadata
	differs := false
	for p := firstPath(h.Paths, alias, s.loosely, &s.budget); p != nil; p = firstPath(p.Paths, alias, s.loosely, &s.budget) {
		m, differs = p.Metadata, differs || !p.matches(path, s.loosely, &s.budget)
	}
	if !differs {
		return nil
	}
	return m
}

func (h *Host) matchCanonical(path string, loosely bool, budget *pattern.Budget) *Metadata {
	m := h.Metadata
	for p := firstPath(h.Paths, path, loosely, budget); p != nil; p = firstPath(p.Paths, path, loosely, budget) {
		m = p.Metadata
	}
	if *budget < 0 {
		return CostlyPath
	}
	return m
}

func firstPath(paths []PathMatch, path string, loosely bool, budget *pattern.Budget) *PathMatch {
	for i := 0; i < len(paths) && *budget >= 0; i++ {
		if paths[i].matches(path, loosely, budget) {
			return &paths[i]
		}
	}
	return nil
}

func (p *PathMatch) matches(path string, loosely bool, budget *pattern.Budget) bool {
	if loosely && p.loose != nil {
		return p.loose.MatchWithin(path, budget)
	}
	return p.Pattern.MatchWithin(path, budget)
}

// isPlain reports whether the usual reading leaves path as it is.
func isPlain(path string) bool {
	previous := byte(0)
	for i := range len(path) {
		switch c := path[i]; c {
		case '%':
			return false
		case '/', '.':
			if previous == '/' {
				return false
			}
		}
		previous = path[i]
	}
	return len(path) > 0 && path[0] == '/'
}

func hasLooseSpellings(path string) bool {
	return strings.ContainsFunc(path, func(r rune) bool { return r == '+' || r == ' ' || r >= utf8.RuneSelf })
}

// appendLoose gives one spelling to names that some origins do not tell apart. S3 reads "+" as a space,
// Windows and macOS ignore the case of every letter, and macOS also ignores how an accent is composed.
func appendLoose(dst []byte, text string) []byte {
	for _, r := range norm.NFC.String(text) {
		if r == '+' {
			r = ' '
		} else if r >= utf8.RuneSelf {
			r = unicode.ToLower(unicode.ToUpper(r))
		}
		dst = utf8.AppendRune(dst, r)
	}
	return dst
}

// preparePaths works out what matching needs to know of a host's paths, once they have been read.
func (h *Host) preparePaths(paths []PathMatch) {
	for i := range paths {
		p := &paths[i]
		if p.Pattern != nil && hasLooseSpellings(p.Pattern.String()) {
			p.loose, _ = pattern.Compile(string(appendLoose(nil, p.Pattern.String())), p.Pattern.CaseSensitive())
		}
		h.GuardsPaths = h.GuardsPaths || !sameAccessRules(p.Metadata, h.Metadata)
		h.preparePaths(p.Paths)
	}
}

func sameAccessRules(a, b *Metadata) bool {
	return a.LocationACL == b.LocationACL && a.TimeWindowACL == b.TimeWindowACL && a.ProtocolACL == b.ProtocolACL &&
		a.Authorization == b.Authorization && a.URISigning == b.URISigning
}

// HasAccessRules reports whether m holds an ACL or asks for a token.
func (m *Metadata) HasAccessRules() bool { return !sameAccessRules(m, &Metadata{}) }

// canonicalPattern spells the literal parts of a path pattern as appendCanonical spells paths.
func canonicalPattern(source string) string {
	if !strings.Contains(source, "%") && !strings.Contains(source, "//") {
		return source
	}
	var out []byte
	for i := 0; i < len(source); {
		c, width := decodeAt(source, i)
		i += width
		if width > 1 && strings.IndexByte("$*?", c) >= 0 {
			out = append(out, '$')
		}
		out = append(out, c)
	}
	return string(mergeSlashes(out))
}
