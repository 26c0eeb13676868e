package live

import (
	"slices"
	"time"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/control/feed"
)

// Freshness says whether a document is in use.
type Freshness string

// The states of a document.
const (
	Missing Freshness = "missing" // none has arrived
	Fresh   Freshness = "fresh"
	Stale   Freshness = "stale"   // expired, and in use while it cannot be refreshed
	Dropped Freshness = "dropped" // stale for too long
)

// DocumentStatus describes the document in force.
type DocumentStatus struct {
	State      Freshness   `json:"state"`
	Origin     feed.Origin `json:"origin,omitempty"`
	Received   time.Time   `json:"received,omitzero"`
	AgeSeconds int64       `json:"age-seconds"`
	Expires    time.Time   `json:"expires,omitzero"`
	Warnings   diag.List   `json:"warnings,omitempty"`
	// Errors are why a newer version was refused, or could not be fetched.
	Errors diag.List `json:"errors,omitempty"`
}

// Documents describes every document, by name.
func (s *System) Documents() map[string]DocumentStatus {
	state, failures := s.State(), s.Failures()
	statuses := map[string]DocumentStatus{}
	for name, doc := range state.in.documents {
		status, unreachable := DocumentStatus{State: Missing}, false
		for _, failure := range failures {
			if failure.Part == name {
				status.Errors, unreachable = append(status.Errors, failure.Errors...), unreachable || failure.Cause == byPull
			}
		}
		if v := doc.version; v != nil {
			status.State, status.Origin, status.Expires = Fresh, v.Origin, v.Expires()
			status.Received, status.AgeSeconds = v.Received, int64(time.Since(v.Received).Seconds())
			status.Warnings = state.warningsOf(v)
			if doc.expired {
				status.State = Dropped
			} else if unreachable && hasPassed(status.Expires) {
				status.State = Stale
			}
		}
		statuses[name] = status
	}
	return statuses
}

// warningsOf adds to a document's own warnings those that building on it drew.
func (s *State) warningsOf(v *feed.Version) diag.List {
	built := slices.DeleteFunc(slices.Concat(s.routerWarnings, s.cacheWarnings), func(d diag.Diagnostic) bool { return d.File != v.Name })
	return distinct(v.Warnings, built)
}
