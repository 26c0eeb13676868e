package fetch

import (
	"net/http"
	"time"

	"fingerpost/cachenode/internal/store"
	"fingerpost/internal/model/cdni"
)

// Stored is a response that was found in the cache. Its Entry is nil after a miss.
type Stored struct {
	Entry *store.Entry
	// Body is nil if the object is kept in slices.
	Body   *store.Body
	Policy *cdni.StalePolicy
	// MustValidate says that it may not be used at all before the origin has confirmed it.
	MustValidate bool
}

// Release gives the body back, and leaves a miss.
func (s *Stored) Release() {
	s.Body.Release()
	*s = Stored{}
}

// ServesOnError reports whether the stale response may stand in for an answer of that status,
// which is 0 if no source gave one.
func (s *Stored) ServesOnError(status int, now time.Time) bool {
	if s.Entry == nil || s.MustValidate || s.Entry.Freshness.NeverStale {
		return false
	}
	if status == 0 {
		return s.ServesOnError(http.StatusBadGateway, now) || s.ServesOnError(http.StatusServiceUnavailable, now) ||
			s.ServesOnError(http.StatusGatewayTimeout, now)
	}
	if s.Policy != nil && s.Policy.IfError.Has(status) {
		return true
	}
	isError := status >= http.StatusInternalServerError && status <= http.StatusGatewayTimeout && status != http.StatusNotImplemented
	return isError && -s.Entry.Freshness.Remaining(now) < s.Entry.Freshness.IfError
}

// rest leaves the origin alone after a failed revalidation, for as long as the policy says.
func (s *Stored) rest(now time.Time) {
	if s.Entry != nil && s.Policy != nil && s.Policy.RetryAfter > 0 {
		s.Entry.RetryAt.Store(now.Add(s.Policy.RetryAfter).UnixNano())
	}
}

// IsResting reports whether a revalidation has failed so lately that the origin is not to be asked again.
func (s *Stored) IsResting(now time.Time) bool {
	return s.Entry != nil && now.UnixNano() < s.Entry.RetryAt.Load()
}
