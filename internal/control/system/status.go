package system

import (
	"crypto/tls"
	"slices"
	"time"

	"fingerpost/geo"
	"fingerpost/internal/base/diag"
	"fingerpost/internal/control/callback"
	"fingerpost/internal/control/config"
	"fingerpost/internal/control/feed"
	"fingerpost/internal/control/inputs"
	"fingerpost/internal/control/journal"
	"fingerpost/internal/control/live"
	"fingerpost/internal/model/cdni"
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

// Config returns the configuration in force.
func (s *System) Config() *config.Config { return s.live.Inputs().Config }

// Geo returns the geo databases in force, or nil.
func (s *System) Geo() *geo.DB { return s.live.Inputs().Geo.DB }

// AdminTLS returns the admin listener's certificates, or nil if it speaks plain HTTP.
func (s *System) AdminTLS() *tls.Config { return s.live.Inputs().Credentials.Admin }

// MetadataNames says which documents a role means; see [inputs.Set.MetadataNames].
func (s *System) MetadataNames(role string) []feed.Name { return s.live.Inputs().MetadataNames(role) }

// Metadata returns a HostIndex, or nil if it has not arrived.
func (s *System) Metadata(name feed.Name) *cdni.HostIndex {
	return s.live.Inputs().Documents[name].Hosts()
}

// Warnings lists all that is doubtful in the live state.
func (s *System) Warnings() diag.List { return s.live.State().Warnings() }

// Failures lists the refused changes that still stand, of the parts that are still configured.
func (s *System) Failures() []journal.Failure {
	in := s.live.Inputs()
	return slices.DeleteFunc(s.journal.Failures(), func(f journal.Failure) bool {
		return !in.HasPart(f.Part) && f.Part != configPart && f.Part != callback.Part
	})
}

// Documents describes every document, by name.
func (s *System) Documents() map[string]DocumentStatus {
	state, failures := s.live.State(), s.journal.Failures()
	statuses := map[string]DocumentStatus{}
	for name, doc := range state.Inputs.Documents {
		statuses[name.String()] = describe(state, name, doc, failures)
	}
	return statuses
}

func describe(state *live.State, name feed.Name, doc inputs.Document, failures []journal.Failure) DocumentStatus {
	status, unreachable := DocumentStatus{State: Missing}, false
	for _, failure := range failures {
		if failure.Part == name.String() {
			status.Errors = append(status.Errors, failure.Errors...)
			unreachable = unreachable || failure.Cause == journal.ByPull
		}
	}
	v := doc.Version
	if v == nil {
		return status
	}
	status.Origin, status.Expires = v.Origin, v.Expires()
	status.Received, status.AgeSeconds = v.Received, int64(time.Since(v.Received).Seconds())
	status.Warnings = diag.Distinct(v.Warnings, buildWarningsIn(state, v.Name))
	switch {
	case doc.Expired:
		status.State = Dropped
	case unreachable && !status.Expires.IsZero() && !time.Now().Before(status.Expires):
		status.State = Stale
	default:
		status.State = Fresh
	}
	return status
}

// buildWarningsIn lists the warnings of the builds that point into one file or document.
func buildWarningsIn(state *live.State, file string) diag.List {
	return slices.DeleteFunc(state.BuildWarnings(), func(d diag.Diagnostic) bool { return d.File != file })
}
