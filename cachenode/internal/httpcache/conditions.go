package httpcache

import (
	"net/http"
	"slices"
	"strings"

	"fingerpost/cachenode/internal/message"
)

// hasValidator reports whether the origin can be asked if a response has changed.
func hasValidator(response *message.Header) bool {
	return response.Has("ETag") || response.Has("Last-Modified")
}

// IsCondition reports whether a request field makes the answer depend on what the viewer holds.
func IsCondition(f message.Field) bool {
	if len(f.Name) < len("If-Match") || f.Name[2] != '-' {
		return false
	}
	return nameIn(f.Name, "If-None-Match", "If-Modified-Since", "If-Match", "If-Unmodified-Since", "If-Range")
}

// IsConditional reports whether a request has any condition.
func IsConditional(request *message.Header) bool {
	return slices.ContainsFunc(request.Fields(), IsCondition)
}

func nameIn(name string, names ...string) bool {
	for _, n := range names {
		if message.EqualName(n, name) {
			return true
		}
	}
	return false
}

// AskIfChanged makes request a validation of the stored response.
func AskIfChanged(request, stored *message.Header) {
	if tag := stored.Get("ETag"); tag != "" {
		request.Set("If-None-Match", tag)
	}
	if modified := stored.Get("Last-Modified"); modified != "" {
		request.Set("If-Modified-Since", modified)
	}
}

// Evaluate returns 304 or 412 where the conditions of a GET or HEAD call for it
// (RFC 9110 13.2.2), and otherwise 0.
func Evaluate(request, response *message.Header) int {
	if request.Has("If-Match") {
		if !listsTag(request, "If-Match", response.Get("ETag"), sameStrongTag) {
			return http.StatusPreconditionFailed
		}
	} else if since, ok := parseDate(request.Get("If-Unmodified-Since")); ok {
		if modified, ok := dateField(response, "Last-Modified"); ok && modified.After(since) {
			return http.StatusPreconditionFailed
		}
	}
	if request.Has("If-None-Match") {
		if listsTag(request, "If-None-Match", response.Get("ETag"), sameWeakTag) {
			return http.StatusNotModified
		}
	} else if since, ok := parseDate(request.Get("If-Modified-Since")); ok {
		modified, ok := dateField(response, "Last-Modified")
		if !ok {
			modified, ok = dateField(response, "Date")
		}
		if ok && !modified.After(since) {
			return http.StatusNotModified
		}
	}
	return 0
}

func listsTag(request *message.Header, name, tag string, same func(a, b string) bool) bool {
	for member := range request.Tokens(name) {
		if member == "*" || tag != "" && same(member, tag) {
			return true
		}
	}
	return false
}

func isWeak(tag string) bool         { return strings.HasPrefix(tag, "W/") }
func sameStrongTag(a, b string) bool { return a == b && !isWeak(a) }
func sameWeakTag(a, b string) bool {
	return strings.TrimPrefix(a, "W/") == strings.TrimPrefix(b, "W/")
}

// RangeApplies reports whether the request's If-Range, if it has one, names this response.
func RangeApplies(request, response *message.Header) bool {
	condition, present := request.Lookup("If-Range")
	if !present {
		return true
	}
	if _, isDate := parseDate(condition); isDate {
		return condition == response.Get("Last-Modified")
	}
	return condition != "" && sameStrongTag(condition, response.Get("ETag"))
}

// Identifiable reports whether a response has a validator that is good for
// joining bytes of separate fetches: a strong tag, or with no tag a date.
func Identifiable(response *message.Header) bool {
	if tag := response.Get("ETag"); tag != "" {
		return !isWeak(tag)
	}
	_, ok := dateField(response, "Last-Modified")
	return ok
}

// SameVersion reports whether two responses are known to carry bytes of one representation.
func SameVersion(a, b *message.Header) bool {
	if !Identifiable(a) || a.Get("ETag") != b.Get("ETag") || a.Get("Content-Encoding") != b.Get("Content-Encoding") {
		return false
	}
	// Mirrors of one file may differ in date, and a strong tag settles the matter.
	return a.Get("ETag") != "" || a.Get("Last-Modified") == b.Get("Last-Modified")
}

// Freshen updates a stored head from a 304 (RFC 9111 3.2). Fields are replaced
// as whole groups, except for those that describe the stored bytes.
func Freshen(stored, update *message.Header) {
	stored.DelFunc(func(f message.Field) bool {
		return nameIn(f.Name, "Age", "Date") || update.Has(f.Name) && !describesBytes(f.Name)
	})
	for _, f := range update.Fields() {
		if !describesBytes(f.Name) {
			stored.Add(f.Name, f.Value)
		}
	}
}

func describesBytes(name string) bool {
	return nameIn(name, "Content-Length", "Content-Encoding", "Content-Range", "Content-MD5", "Content-Digest", "ETag")
}

// DropContentFields leaves the head of a 304 or an error without the fields that
// describe a body which it does not carry.
func DropContentFields(response *message.Header) {
	response.DelFunc(func(f message.Field) bool {
		return nameIn(f.Name, "Content-Type", "Content-Encoding", "Content-Language", "Content-Range", "Content-MD5", "Content-Digest")
	})
}
