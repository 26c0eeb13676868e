package store

import (
	"fmt"
	"hash/maphash"
	"math"
	"slices"
	"strings"

	"fingerpost/internal/base/ascii"
	"fingerpost/internal/base/pattern"
)

// effect is what purges do to one label.
type effect struct{ purged, invalid bool }

func (e effect) and(other effect) effect {
	return effect{e.purged || other.purged, e.invalid || other.invalid}
}

// latest holds the epochs of the last purge and the last invalidation that selected something.
type latest struct{ purge, invalidation Epoch }

func (l latest) with(other latest) latest {
	return latest{max(l.purge, other.purge), max(l.invalidation, other.invalidation)}
}

func (l latest) after(since Epoch) effect { return effect{l.purge > since, l.invalidation > since} }

// names holds the hashes of URLs, paths or collection ids, so its memory does not depend on their length.
// Two names with one hash, which is most unlikely, would cost a needless miss.
type names map[uint64]latest

var nameSeed = maphash.MakeSeed()

func hashName(name string) uint64 { return maphash.String(nameSeed, name) }

func hashNames(list []string, spell func(string) string) []uint64 {
	hashes := make([]uint64, len(list))
	for i, name := range list {
		hashes[i] = hashName(spell(name))
	}
	return hashes
}

func (n names) add(hashes []uint64, by latest) {
	for _, hash := range hashes {
		n[hash] = n[hash].with(by)
	}
}

func (n names) find(name string, since Epoch) effect {
	if len(n) == 0 {
		return effect{}
	}
	return n[hashName(name)].after(since)
}

// compiledPurge is a purge in the form in which a selection takes it.
type compiledPurge struct {
	urls, paths, collections []uint64
	patterns                 []purgePattern
	invalidate               bool
}

type purgePattern struct {
	compiled   *pattern.Pattern
	matchQuery bool
	by         latest
}

func compilePurge(p *purgeFile) (*compiledPurge, error) {
	c := &compiledPurge{
		urls:        hashNames(p.URLs, oneSpelling),
		paths:       hashNames(p.Paths, oneSpelling),
		collections: hashNames(p.Collections, func(id string) string { return id }),
		invalidate:  p.Invalidate,
	}
	for _, source := range p.Patterns {
		compiled, err := pattern.Compile(oneSpelling(source.Pattern), source.CaseSensitive)
		if err != nil {
			return nil, fmt.Errorf("pattern %q: %w", source.Pattern, err)
		}
		c.patterns = append(c.patterns, purgePattern{compiled: compiled, matchQuery: source.MatchQuery})
	}
	return c, nil
}

// size estimates the memory that a selection needs for the purge.
func (c *compiledPurge) size() int64 {
	const forPurge, forName, forPattern, forWildcard = 128, 56, 256, 64
	size := forPurge + forName*(len(c.urls)+len(c.paths)+len(c.collections))
	for _, p := range c.patterns {
		source := p.compiled.String()
		size += forPattern + 3*len(source) + forWildcard*strings.Count(source, "*")
	}
	return int64(size)
}

// selection is what any number of purges select. The cost of testing a label does not grow with their number.
type selection struct {
	urls, paths, collections names
	patterns                 patternSet
}

func newSelection() selection {
	return selection{urls: names{}, paths: names{}, collections: names{}, patterns: patternSet{byClue: map[clue][]*purgePattern{}}}
}

func (s *selection) add(c *compiledPurge, epoch Epoch) {
	by := latest{purge: epoch}
	if c.invalidate {
		by = latest{invalidation: epoch}
	}
	s.urls.add(c.urls, by)
	s.paths.add(c.paths, by)
	s.collections.add(c.collections, by)
	for i := range c.patterns {
		c.patterns[i].by = by
		s.patterns.add(&c.patterns[i])
	}
}

// judge returns what the purges after since do to a label.
func (s *selection) judge(l *Label, since Epoch) effect {
	result := s.judgeName(l.URL, since)
	if l.Key != l.URL {
		result = result.and(s.judgeName(l.Key, since))
	}
	if l.Collection != "" {
		result = result.and(s.collections.find(l.Collection, since))
	}
	if len(s.paths) > 0 && !keyHoldsQuery(l) {
		path, _, _ := strings.Cut(l.URL, "?")
		result = result.and(s.paths.find(oneSpelling(path), since))
	}
	return result
}

// keyHoldsQuery reports whether the key has all of the URL's path and query, so that no other query leads to it.
func keyHoldsQuery(l *Label) bool {
	uri := l.URL[max(strings.IndexByte(l.URL, '/'), 0):]
	return l.Key == l.URL || strings.Contains(uri, "?") && strings.Contains(l.Key, uri)
}

func (s *selection) judgeName(name string, since Epoch) effect {
	plain := oneSpelling(name)
	result := s.urls.find(plain, since).and(s.patterns.match(plain, since))
	// A wildcard may stand for a character, or a digit of an escape, in either spelling.
	if plain != name {
		result = result.and(s.patterns.match(name, since))
	}
	return result
}

// clue is up to maxClue bytes in lower case that every match of a pattern contains. Its top byte is their number.
type clue uint64

const (
	maxClue = 7
	// fewPatterns cost less to try one by one than to look up.
	fewPatterns = 16
)

func clueOf(text string) clue {
	c := clue(len(text)) << (8 * maxClue)
	for i := range len(text) {
		c |= clue(ascii.Lower(text[i])) << (8 * i)
	}
	return c
}

// patternSet files each pattern under one clue, and tries on a URL only those whose clue it contains.
type patternSet struct {
	all []*purgePattern
	// byClue has the patterns that are nothing but wildcards under the empty clue.
	byClue  map[clue][]*purgePattern
	lengths [maxClue + 1]bool
	newest  latest
}

func (s *patternSet) add(p *purgePattern) {
	text := s.leastUsedClue(p.compiled.String())
	c := clueOf(text)
	s.all = append(s.all, p)
	s.byClue[c] = append(s.byClue[c], p)
	s.lengths[len(text)] = true
	s.newest = s.newest.with(p.by)
}

// leastUsedClue sees to it that text which all patterns share, such as their host, leads to only a few
// of them. Among equals it takes the longest and then the last, which is the least likely to be in a URL.
func (s *patternSet) leastUsedClue(source string) (best string) {
	fewest := math.MaxInt
	for _, literal := range slices.Backward(strings.FieldsFunc(source, isPatternSyntax)) {
		length := min(len(literal), maxClue)
		for end := len(literal); end >= length; end-- {
			text := literal[end-length : end]
			if uses := len(s.byClue[clueOf(text)]); uses < fewest || uses == fewest && length > len(best) {
				best, fewest = text, uses
			}
			if fewest == 0 && len(best) == maxClue {
				return best
			}
		}
	}
	return best
}

func isPatternSyntax(r rune) bool { return r == '*' || r == '?' || r == '$' }

func (s *patternSet) match(url string, since Epoch) effect {
	switch {
	case s.newest.after(since) == effect{}:
		return effect{}
	case len(s.all) <= fewPatterns:
		return matchEach(s.all, url, since)
	}
	var result effect
	var buffer [64]clue
	for _, c := range s.appendClues(buffer[:0], url) {
		result = result.and(matchEach(s.byClue[c], url, since))
	}
	return result
}

// appendClues appends, once each, the clues in url that have patterns.
func (s *patternSet) appendClues(found []clue, url string) []clue {
	for length, used := range s.lengths {
		for end := length; used && end <= len(url); end++ {
			if c := clueOf(url[end-length : end]); len(s.byClue[c]) > 0 {
				found = append(found, c)
			}
			if length == 0 {
				break
			}
		}
	}
	slices.Sort(found)
	return slices.Compact(found)
}

func matchEach(patterns []*purgePattern, url string, since Epoch) (result effect) {
	path, _, _ := strings.Cut(url, "?")
	for _, p := range patterns {
		text := path
		if p.matchQuery {
			text = url
		}
		if more := result.and(p.by.after(since)); more != result && p.compiled.Match(text) {
			result = more
		}
	}
	return result
}
