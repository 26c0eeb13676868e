// Package inputs holds all that the process has read from files and peers, and reads the files.
package inputs

import (
	"maps"

	"fingerpost/dnsrr"
	"fingerpost/internal/base/diag"
	"fingerpost/internal/base/watch"
	"fingerpost/internal/control/config"
	"fingerpost/internal/control/feed"
	"fingerpost/internal/transport/httpserve"
)

// Set is one version of the inputs. One that is live does not change: a change works on a Clone.
type Set struct {
	Config *config.Config
	// Offline is for check and explain, which use no network and write nothing.
	Offline     bool
	Geo         Geo
	Credentials *Credentials
	// Zones is nil without a name server.
	Zones *dnsrr.Authority
	// Documents has an entry for each document that the configuration calls for.
	Documents map[feed.Name]Document

	configWarnings diag.List
	// parts is by the name of a Part.
	parts map[string]partState
}

// partState is what the last reading of a Part left behind.
type partState struct {
	stamps   watch.Stamps
	problems diag.List
}

// Empty returns the Set of a process that has read nothing yet.
func Empty() *Set {
	return &Set{Documents: map[feed.Name]Document{}, parts: map[string]partState{}}
}

// Clone returns a copy that may be changed. It is cheap: the two share every document.
func (s *Set) Clone() *Set {
	next := *s
	next.Documents, next.parts = maps.Clone(s.Documents), maps.Clone(s.parts)
	return &next
}

// SameSettings reports whether the two sets agree in the inputs that every role is built from.
func (s *Set) SameSettings(other *Set) bool {
	return s.Config == other.Config && s.Geo.DB == other.Geo.DB && s.Credentials == other.Credentials
}

// Problems lists the errors and warnings of the configuration and of all that was read for it.
func (s *Set) Problems() diag.List {
	if s.Config == nil {
		return nil
	}
	lists := []diag.List{s.configWarnings}
	for _, part := range s.Parts() {
		lists = append(lists, s.parts[part.Name].problems)
		if part.IsDocument() && s.Documents[part.slot.Name].Version != nil {
			lists = append(lists, s.Documents[part.slot.Name].Version.Warnings)
		}
	}
	return diag.Distinct(lists...)
}

// Trust lists the proxies that may say who a viewer is.
func (s *Set) Trust() (trust httpserve.Trust) {
	for _, prefix := range s.Config.TrustedProxies {
		trust = append(trust, prefix.Prefix)
	}
	return trust
}

func texts[T ~string](values []T) []string {
	plain := make([]string, len(values))
	for i, value := range values {
		plain[i] = string(value)
	}
	return plain
}
