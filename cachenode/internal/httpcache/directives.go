// Package httpcache holds the rules of a shared HTTP cache (RFC 9111, 9110, 5861
// and 9213) as pure functions: what may be stored and for how long, which
// variant a request selects, and what conditions and ranges ask for.
package httpcache

import (
	"strings"
	"time"

	"fingerpost/cachenode/internal/message"
)

// DeviceToken is how this cache is addressed in Surrogate-Control.
const DeviceToken = "fingerpost"

// maxDelta is where RFC 9111 1.2.2 lets a count of seconds saturate.
const maxDelta = 1 << 31 * time.Second

// delta is a directive that takes seconds.
type delta struct {
	value   time.Duration
	present bool
}

// read keeps the first occurrence. An invalid one means no time at all, which
// makes the response stale (RFC 9111 4.2.1).
func (d *delta) read(argument string) {
	if !d.present {
		d.value, _ = parseSeconds(argument)
		d.present = true
	}
}

// directives are the instructions of one response to this cache.
type directives struct {
	maxAge, sharedMaxAge, whileRevalidating, ifError delta

	public, private, noStore, noCache, mustRevalidate, proxyRevalidate, mustUnderstand bool
	// withheld are the fields that a qualified private or no-cache keeps out of the cache.
	withheld []string
	// targeted says that they came from a field for CDNs, beside which Expires does not count.
	targeted bool
}

// readDirectives takes the most specific of the three fields that can address us.
func readDirectives(h *message.Header) directives {
	if d, ok := readCDNControl(h); ok {
		return d
	}
	general := readCacheControl(h)
	if d, ok := readSurrogateControl(h); ok {
		d.private, d.withheld = general.private, general.withheld
		return d
	}
	return general
}

func readCacheControl(h *message.Header) directives {
	var d directives
	for member := range h.Tokens("Cache-Control") {
		name, argument, _ := strings.Cut(member, "=")
		d.apply(strings.ToLower(name), strings.Trim(argument, `"`))
	}
	return d
}

func (d *directives) apply(name, argument string) {
	switch name {
	case "max-age":
		d.maxAge.read(argument)
	case "s-maxage":
		d.sharedMaxAge.read(argument)
	case "stale-while-revalidate":
		d.whileRevalidating.read(argument)
	case "stale-if-error":
		d.ifError.read(argument)
	case "public":
		d.public = true
	case "private":
		d.private = !d.withhold(argument) || d.private
	case "no-cache":
		d.noCache = !d.withhold(argument) || d.noCache
	case "no-store":
		d.noStore = true
	case "must-revalidate":
		d.mustRevalidate = true
	case "proxy-revalidate":
		d.proxyRevalidate = true
	case "must-understand":
		d.mustUnderstand = true
	}
}

// withhold notes the field names of a qualified directive, and reports whether there were any.
func (d *directives) withhold(names string) bool {
	before := len(d.withheld)
	for name := range strings.SplitSeq(names, ",") {
		if name = strings.TrimSpace(name); name != "" {
			d.withheld = append(d.withheld, name)
		}
	}
	return len(d.withheld) > before
}

// readCDNControl reads RFC 9213's field, a structured dictionary: the last of
// repeated keys counts, and one malformed member voids the whole field.
func readCDNControl(h *message.Header) (directives, bool) {
	if !h.Has("CDN-Cache-Control") {
		return directives{}, false
	}
	members := map[string]string{}
	for member := range h.Tokens("CDN-Cache-Control") {
		member, _, _ = strings.Cut(member, ";")
		key, value, hasValue := strings.Cut(member, "=")
		if !isDictionaryKey(key) || hasValue && (value == "" || value[0] == ' ') {
			return directives{}, false
		}
		members[key] = value
	}
	d := directives{targeted: true}
	for key, value := range members {
		switch key {
		case "max-age", "s-maxage", "stale-while-revalidate", "stale-if-error":
			if _, ok := parseSeconds(value); !ok {
				return directives{}, false
			}
			d.apply(key, value)
		default:
			if value != "?0" {
				d.apply(key, strings.Trim(strings.TrimPrefix(value, "?1"), `"`))
			}
		}
	}
	return d, len(members) > 0
}

func isDictionaryKey(key string) bool {
	return key != "" && (key[0] == '*' || key[0]-'a' < 26) &&
		strings.Trim(key, "abcdefghijklmnopqrstuvwxyz0123456789_-.*") == ""
}

// readSurrogateControl reads the W3C's older field for CDNs, which many origins still send.
func readSurrogateControl(h *message.Header) (directives, bool) {
	var general, ours directives
	for member := range h.Tokens("Surrogate-Control") {
		directive, device, _ := strings.Cut(strings.ToLower(member), ";")
		name, argument, _ := strings.Cut(directive, "=")
		if name != "max-age" && name != "no-store" {
			continue
		}
		argument, _, _ = strings.Cut(argument, "+")
		switch strings.TrimSpace(device) {
		case "":
			general.apply(name, argument)
			general.targeted = true
		case DeviceToken:
			ours.apply(name, argument)
			ours.targeted = true
		}
	}
	if ours.targeted {
		return ours, true
	}
	return general, general.targeted
}

// parseSeconds reads delta-seconds: digits and nothing else.
func parseSeconds(text string) (time.Duration, bool) {
	var total time.Duration
	for i := range len(text) {
		if text[i]-'0' > 9 {
			return 0, false
		}
		if total > maxDelta/10 {
			total = maxDelta
			continue
		}
		total = min(total*10+time.Duration(text[i]-'0')*time.Second, maxDelta)
	}
	return total, text != ""
}

// HasClientPolicy reports whether a response tells viewers' caches what to do.
func HasClientPolicy(h *message.Header) bool {
	d := readCacheControl(h)
	return d.hasPolicy(h)
}

func (d *directives) hasPolicy(h *message.Header) bool {
	return d.noStore || d.noCache || d.private || d.hasLifetime(h)
}

func (d *directives) hasLifetime(h *message.Header) bool {
	return d.maxAge.present || d.sharedMaxAge.present || !d.targeted && h.Has("Expires")
}

// allowsAuthorized reports whether the answer to a request with Authorization may be shared (RFC 9111 3.5).
func (d *directives) allowsAuthorized() bool {
	return d.public || d.mustRevalidate || d.sharedMaxAge.present
}
