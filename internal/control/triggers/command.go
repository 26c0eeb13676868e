// Package triggers is the CDNI trigger interface of RFC 8007: a uCDN's commands to purge,
// invalidate or preposition content and metadata, and the resources that report on them.
package triggers

import (
	"encoding/json"

	"fingerpost/internal/base/jsontree"
)

// The CDNI payload types of the interface.
const (
	CommandType    = "ci-trigger-command"
	StatusType     = "ci-trigger-status"
	CollectionType = "ci-trigger-collection"
)

// Path is the collection of all status resources on the admin listener. Each lies one segment below it.
const Path = "/v1/triggers"

// MaxCommandSize is the most bytes that a command may have.
const MaxCommandSize = 4 << 20

// Command starts a trigger or cancels others.
type Command struct {
	Trigger *Spec `json:"trigger,omitempty"`
	// Cancel holds the URLs of status resources.
	Cancel []string `json:"cancel,omitempty"`
	// CDNPath holds the ids of the CDNs that have passed the command on.
	CDNPath []string `json:"cdn-path"`
}

// Type is what a trigger does.
type Type string

// The types that are supported.
const (
	Purge       Type = "purge"
	Invalidate  Type = "invalidate"
	Preposition Type = "preposition"
)

var types = []string{string(Purge), string(Invalidate), string(Preposition)}

// Spec is a Trigger Specification. It does not change once accepted.
type Spec struct {
	Type Type `json:"type"`
	Selection
	// received is the JSON that it was read from, whose unknown members must be kept.
	received string
}

// MarshalJSON gives the specification as it was received.
func (t Spec) MarshalJSON() ([]byte, error) {
	if t.received != "" {
		return []byte(t.received), nil
	}
	type members Spec
	return json.Marshal(members(t))
}

// UnmarshalJSON reads a specification that a node has accepted.
func (t *Spec) UnmarshalJSON(text []byte) error {
	root, err := jsontree.Parse("trigger", string(text))
	if err != nil {
		return err
	}
	p := parser{accepted: true}
	*t = *p.spec(root)
	return p.problems.Err()
}

// Selection is the data that a trigger acts on, or that an error is about.
type Selection struct {
	MetadataURLs     []string  `json:"metadata.urls,omitempty"`
	MetadataPatterns []Pattern `json:"metadata.patterns,omitempty"`
	ContentURLs      []string  `json:"content.urls,omitempty"`
	ContentPatterns  []Pattern `json:"content.patterns,omitempty"`
	CCIDs            []string  `json:"content.ccid,omitempty"`
}

func (s Selection) metadata() Selection {
	return Selection{MetadataURLs: s.MetadataURLs, MetadataPatterns: s.MetadataPatterns}
}

func (s Selection) content() Selection {
	return Selection{ContentURLs: s.ContentURLs, ContentPatterns: s.ContentPatterns, CCIDs: s.CCIDs}
}

// empty reports whether nothing is selected.
func (s Selection) empty() bool {
	return len(s.MetadataURLs)+len(s.MetadataPatterns)+len(s.ContentURLs)+len(s.ContentPatterns)+len(s.CCIDs) == 0
}

// Pattern is a PatternMatch.
type Pattern struct {
	Pattern       string `json:"pattern"`
	CaseSensitive bool   `json:"case-sensitive,omitempty"`
	MatchQuery    bool   `json:"match-query-string,omitempty"`
}
