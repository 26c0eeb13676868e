package httpcache

import (
	"net/http"
	"strings"
	"time"

	"fingerpost/cachenode/internal/message"
	"fingerpost/internal/model/cdni"
)

// A response without a lifetime of its own stays fresh for a tenth of the time
// since it last changed, up to a day (RFC 9111 4.2.2).
const (
	heuristicDivisor = 10
	heuristicLimit   = 24 * time.Hour
)

// Freshness is all that decides when a stored response may be used.
type Freshness struct {
	// Generated is when the response's age was zero, in Unix nanoseconds.
	Generated int64
	Lifetime  time.Duration
	// WhileRevalidating and IfError are how long past its lifetime RFC 5861 lets it serve.
	WhileRevalidating, IfError time.Duration
	// NeverStale forbids any use past the lifetime.
	NeverStale bool
}

// Age returns the response's current age.
func (f *Freshness) Age(now time.Time) time.Duration {
	return max(0, time.Duration(now.UnixNano()-f.Generated))
}

// Remaining returns how much longer the response is fresh. It is stale unless that is positive.
func (f *Freshness) Remaining(now time.Time) time.Duration { return f.Lifetime - f.Age(now) }

// Refusal is why a response is not stored, in the words of Cache-Status. It is empty if it is stored.
type Refusal string

// The reasons not to store.
const (
	NoStore       Refusal = "no-store"
	Private       Refusal = "private"
	Authorized    Refusal = "authorization"
	VariesOnAll   Refusal = "vary-star"
	UnfitStatus   Refusal = "status"
	NoLifetime    Refusal = "no-lifetime"
	SetsCookie    Refusal = "set-cookie"
	PolicyNoStore Refusal = "policy"
)

// Fetch is a response with the circumstances in which it came.
type Fetch struct {
	Response *message.Response
	// Authorized says that the viewer's request carried Authorization.
	Authorized     bool
	Sent, Received time.Time
	// Policy is the internal side of the MI.CachePolicy that applies.
	Policy cdni.Lifetime
	// Ceiling, if its mode is MaxAge, is the longest that the response may stay fresh from now.
	Ceiling cdni.Lifetime
}

// Verdict says whether and how a response is stored.
type Verdict struct {
	Refusal   Refusal
	Freshness Freshness
	withheld  []string
}

// Withholds reports whether a field is only for the viewer whose request fetched the response.
func (v *Verdict) Withholds(f message.Field) bool {
	for _, name := range v.withheld {
		if message.EqualName(name, f.Name) {
			return true
		}
	}
	return message.EqualName(f.Name, "Set-Cookie")
}

// Judge applies RFC 9111 sections 3 and 4.2, and the metadata's policy over them.
func Judge(f Fetch) Verdict {
	h, status := &f.Response.Header, f.Response.Status
	d := readDirectives(h)
	v := Verdict{withheld: d.withheld}
	switch {
	case !storableStatus(status) || d.mustUnderstand && http.StatusText(status) == "":
		v.Refusal = UnfitStatus
	case h.HasToken("Vary", "*"):
		v.Refusal = VariesOnAll
	case f.Authorized && !d.allowsAuthorized():
		v.Refusal = Authorized
	case f.Policy.Mode != cdni.AsIs && (f.Policy.Force || !d.hasPolicy(h)):
		v.Freshness, v.Refusal = byPolicy(f, &d)
	case d.noStore && !d.mustUnderstand:
		v.Refusal = NoStore
	case d.private:
		v.Refusal = Private
	default:
		v.Freshness, v.Refusal = byOrigin(f, &d)
	}
	if f.Ceiling.Mode == cdni.MaxAge && v.Freshness.Remaining(f.Received) > f.Ceiling.TTL {
		v.Freshness.Lifetime = 0
		if f.Ceiling.TTL > 0 {
			v.Freshness.Lifetime = v.Freshness.Age(f.Received) + f.Ceiling.TTL
		}
	}
	return v
}

// storableStatus leaves out answers to a condition, range or expectation of one request.
func storableStatus(status int) bool {
	switch status {
	case http.StatusPartialContent, http.StatusNotModified, http.StatusPreconditionFailed, http.StatusExpectationFailed:
		return false
	}
	return status >= http.StatusOK
}

// byPolicy counts the lifetime from receipt: the metadata says how long this node
// keeps the response, however long others had it before.
func byPolicy(f Fetch, d *directives) (Freshness, Refusal) {
	age := initialAge(f)
	fresh := Freshness{Generated: f.Received.Add(-age).UnixNano()}
	switch {
	case f.Policy.Mode == cdni.NoStore:
		return fresh, PolicyNoStore
	case f.Policy.Mode == cdni.NoCache:
		fresh.NeverStale = true
		return fresh, ""
	case f.Policy.TTL > 0:
		fresh.Lifetime = age + min(f.Policy.TTL, maxDelta)
	}
	fresh.WhileRevalidating, fresh.IfError = d.whileRevalidating.value, d.ifError.value
	return fresh, ""
}

func byOrigin(f Fetch, d *directives) (Freshness, Refusal) {
	h := &f.Response.Header
	fresh := Freshness{
		Generated:         f.Received.Add(-initialAge(f)).UnixNano(),
		WhileRevalidating: d.whileRevalidating.value,
		IfError:           d.ifError.value,
		NeverStale:        d.mustRevalidate || d.proxyRevalidate || d.noCache,
	}
	if !d.hasLifetime(h) {
		switch {
		case !d.public && !heuristicStatus(f.Response.Status), !hasValidator(h):
			return fresh, NoLifetime
		case !d.public && h.Has("Set-Cookie"):
			// Most likely made for one viewer, and nothing says otherwise.
			return fresh, SetsCookie
		}
	}
	if !d.noCache {
		fresh.Lifetime = lifetime(h, d, f.Received)
	}
	return fresh, ""
}

func lifetime(h *message.Header, d *directives, received time.Time) time.Duration {
	switch {
	case d.sharedMaxAge.present:
		return d.sharedMaxAge.value
	case d.maxAge.present:
		return d.maxAge.value
	}
	date, ok := dateField(h, "Date")
	if !ok {
		date = received
	}
	if d.hasLifetime(h) {
		if expires, ok := dateField(h, "Expires"); ok {
			return min(max(0, expires.Sub(date)), maxDelta)
		}
		return 0
	}
	if modified, ok := dateField(h, "Last-Modified"); ok {
		return min(max(0, date.Sub(modified))/heuristicDivisor, heuristicLimit)
	}
	return 0
}

func heuristicStatus(status int) bool {
	switch status {
	case 200, 203, 204, 300, 301, 308, 404, 405, 410, 414, 501:
		return true
	}
	return false
}

// initialAge is RFC 9111 4.2.3's corrected initial age.
func initialAge(f Fetch) time.Duration {
	age := f.Received.Sub(f.Sent)
	for first := range f.Response.Header.Tokens("Age") {
		first, _, _ = strings.Cut(first, ";")
		stated, _ := parseSeconds(first)
		age += stated
		break
	}
	// Date has whole seconds only. Counting the fraction would take up to a second,
	// which can be all of it, from the life of a live playlist.
	if date, ok := dateField(&f.Response.Header, "Date"); ok {
		age = max(age, min(f.Received.Truncate(time.Second).Sub(date), maxDelta))
	}
	return age
}

// dateField reads the first line of a field that holds a date.
func dateField(h *message.Header, name string) (time.Time, bool) {
	for _, f := range h.Fields() {
		if message.EqualName(f.Name, name) {
			return parseDate(f.Value)
		}
	}
	return time.Time{}, false
}

// parseDate accepts the three forms of RFC 9110 5.6.7, in GMT only.
func parseDate(text string) (time.Time, bool) {
	if text == "" {
		return time.Time{}, false
	}
	for _, layout := range [...]string{http.TimeFormat, "Monday, 02-Jan-06 15:04:05 GMT", time.ANSIC} {
		if t, err := time.Parse(layout, text); err == nil {
			return t, true
		}
	}
	return time.Time{}, false
}
