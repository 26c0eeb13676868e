package triggers

import (
	"fmt"
	"slices"

	"fingerpost/cachenode"
	"fingerpost/internal/model/cdni"
)

const (
	unknownHost = "the metadata has no such host"

	mayBeHidden = "a computed cache key or a rewritten URL may hide objects from this: one that was fetched under another URL " +
		"can still be served here. To be sure, select the whole host with a pattern, or use a collection id"
	readTwoWays = "this may be a URL with other text in or after it, so the URL without that text was covered too"

	// maxWarned bounds the URLs, and the patterns, that one warning lists.
	maxWarned = 20
)

// purge also acts on hosts that the metadata does not name, whose content may be left from
// when it did. It reports them all the same: more often the name is mistyped.
func (l *Local) purge(t *Spec) (errs []Error, warnings []Warning, err error) {
	if t.content().empty() {
		return nil, nil, nil
	}
	hosts := l.metadata.Hosts()
	purge := cachenode.Purge{Collections: t.CCIDs, Invalidate: t.Type == Invalidate}
	var foreign, ambiguous Selection
	var guessed []string
	for _, text := range t.ContentURLs {
		u, _ := parseURL(text)
		name, known := nameIn(hosts, u)
		purge.URLs = append(purge.URLs, name)
		if !known {
			foreign.ContentURLs = append(foreign.ContentURLs, text)
		}
		readings := otherReadings(text)
		for _, reading := range readings {
			other, _ := nameIn(hosts, reading)
			guessed = append(guessed, other)
		}
		if len(readings) > 0 {
			ambiguous.ContentURLs = append(ambiguous.ContentURLs, text)
		}
	}
	for _, p := range t.ContentPatterns {
		source, _ := parsePattern(p.Pattern)
		name, known := nameIn(hosts, source)
		purge.Patterns = append(purge.Patterns, cachenode.Pattern{Pattern: name, CaseSensitive: p.CaseSensitive, MatchQuery: p.MatchQuery})
		if !known {
			foreign.ContentPatterns = append(foreign.ContentPatterns, p)
		}
	}
	for _, id := range t.CCIDs {
		if trimmed := Trim(id); trimmed != id {
			purge.Collections = append(slices.Clip(purge.Collections), trimmed)
		}
	}
	warnings = appendWarning(warnings, asWritten(l.content.MayMiss(purge), purge, t), mayBeHidden)
	warnings = appendWarning(warnings, ambiguous, readTwoWays)
	purge.URLs = append(purge.URLs, guessed...)
	if err := l.content.Purge(purge); err != nil {
		return nil, nil, err
	}
	if !foreign.empty() {
		errs = []Error{{EPerm, foreign, unknownHost + "; anything still held for it is covered"}}
	}
	return errs, warnings, nil
}

// nameIn spells t with the host that the node keeps its content under. known is false if there is sure to be none.
func nameIn(hosts *cdni.HostIndex, t target) (name string, known bool) {
	if hosts == nil || t.authority == "" {
		return t.plain(), true
	}
	host := hosts.LookupString(t.authority)
	if host == nil {
		host, _ = hosts.Fallback([]byte(t.authority))
	}
	if host == nil {
		return t.plain(), false
	}
	return host.Authority + t.rest, true
}

// asWritten gives a part of a purge in the words of the trigger that the whole was made from.
func asWritten(part, whole cachenode.Purge, t *Spec) Selection {
	return Selection{
		ContentURLs:     counterparts(part.URLs, whole.URLs, t.ContentURLs),
		ContentPatterns: counterparts(part.Patterns, whole.Patterns, t.ContentPatterns),
	}
}

// counterparts returns written[i] for each whole[i] that is in part, which has the same order.
func counterparts[T comparable, W any](part, whole []T, written []W) (found []W) {
	for i, item := range whole {
		if len(found) < len(part) && item == part[len(found)] {
			found = append(found, written[i])
		}
	}
	return found
}

func appendWarning(warnings []Warning, about Selection, description string) []Warning {
	if about.empty() {
		return warnings
	}
	urls, patterns := about.ContentURLs, about.ContentPatterns
	about.ContentURLs = slices.Clone(urls[:min(len(urls), maxWarned)])
	about.ContentPatterns = slices.Clone(patterns[:min(len(patterns), maxWarned)])
	if all, listed := len(urls)+len(patterns), len(about.ContentURLs)+len(about.ContentPatterns); listed < all {
		description += fmt.Sprintf("; %d of %d are listed", listed, all)
	}
	return append(warnings, Warning{about, description})
}
