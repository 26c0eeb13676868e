package cachenode

import (
	"strconv"
	"time"
)

// forward is why a request went to the origin, in the words of RFC 9211.
type forward string

const (
	forwardURIMiss  forward = "uri-miss"
	forwardVaryMiss forward = "vary-miss"
	forwardStale    forward = "stale"
	forwardPartial  forward = "partial"
	forwardMethod   forward = "method"
	forwardBypass   forward = "bypass"
)

// detail says more of a response. An httpcache.Refusal is one too.
type detail string

const (
	detailBadRequest        detail = "bad-request"
	detailUnknownHost       detail = "unknown-host"
	detailNoMetadata        detail = "no-metadata"
	detailDraining          detail = "draining"
	detailOverLimit         detail = "over-limit"
	detailDenied            detail = "denied"
	detailPreflight         detail = "preflight"
	detailSynthetic         detail = "synthetic"
	detailRuleFailed        detail = "rule-failed"
	detailLoop              detail = "loop"
	detailNotCached         detail = "only-if-cached"
	detailUnreachable       detail = "origin-unreachable"
	detailTimeout           detail = "origin-timeout"
	detailBadResponse       detail = "bad-response"
	detailOriginBusy        detail = "origin-busy"
	detailViewerLeft        detail = "viewer-left"
	detailInternalError     detail = "internal-error"
	detailWhileRevalidating detail = "stale-while-revalidate"
	detailIfError           detail = "stale-if-error"
)

// cacheStatus is how a request was handled. It feeds Cache-Status, the log and the metrics alike.
type cacheStatus struct {
	hit     bool
	forward forward
	// originStatus is 0 if the origin gave none.
	originStatus      int
	stored, collapsed bool
	// stale says that the response is past its lifetime, by staleFor.
	stale    bool
	staleFor time.Duration
	sentBack bool
	detail   detail
}

// isPlainHit reports whether there is nothing more to say.
func (s *cacheStatus) isPlainHit() bool { return s.hit && s.detail == "" }

// appendTo appends the parameters of this node's member of Cache-Status.
func (s *cacheStatus) appendTo(dst []byte) []byte {
	if s.hit {
		dst = append(dst, "; hit"...)
	} else if s.forward != "" {
		dst = append(append(dst, "; fwd="...), s.forward...)
	}
	if s.originStatus != 0 {
		dst = strconv.AppendInt(append(dst, "; fwd-status="...), int64(s.originStatus), 10)
	}
	if s.stale {
		dst = strconv.AppendInt(append(dst, "; ttl="...), -max(1, int64(s.staleFor/time.Second)), 10)
	}
	if s.stored {
		dst = append(dst, "; stored"...)
	}
	if s.collapsed {
		dst = append(dst, "; collapsed"...)
	}
	if s.detail != "" {
		dst = append(append(dst, "; detail="...), s.detail...)
	}
	return dst
}

// result is a cacheStatus in one word.
type result uint8

const (
	resultHit result = iota
	resultStale
	resultRevalidated
	resultCollapsed
	resultMiss
	resultPass
	resultFallback
	resultLocal
	resultCount
)

var resultNames = [resultCount]string{"hit", "stale", "revalidated", "collapsed", "miss", "pass", "fallback", "local"}

func (s *cacheStatus) result() result {
	switch {
	case s.sentBack:
		return resultFallback
	case s.stale:
		return resultStale
	case s.hit:
		return resultHit
	case s.collapsed:
		return resultCollapsed
	case s.forward == "":
		return resultLocal
	case s.forward == forwardMethod, s.forward == forwardBypass:
		return resultPass
	case s.forward == forwardStale && s.originStatus == 304:
		return resultRevalidated
	}
	return resultMiss
}
