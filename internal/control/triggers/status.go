package triggers

import (
	"slices"
	"strings"
)

// State is a Trigger Status.
type State string

// The states. The RFC spells the last two both ways; these are the spellings of its section 4.3 and its grammar.
const (
	Pending  State = "pending"
	Active   State = "active"
	Complete State = "complete"
	// Processed says that the rest will be done with no further report, as by a node that is down.
	Processed  State = "processed"
	Failed     State = "failed"
	Cancelling State = "cancelling"
	Cancelled  State = "cancelled"
)

// Finished reports whether the state is final.
func (s State) Finished() bool { return s != Pending && s != Active && s != Cancelling }

// collection names the filtered collection that holds triggers in this state.
func (s State) collection() State {
	switch s {
	case Cancelling:
		return Active
	case Processed:
		return Complete
	case Cancelled:
		return Failed
	}
	return s
}

// Status is a Trigger Status Resource. Its times are Unix seconds.
type Status struct {
	Trigger  *Spec   `json:"trigger"`
	Created  int64   `json:"ctime"`
	Modified int64   `json:"mtime"`
	State    State   `json:"status"`
	Errors   []Error `json:"errors,omitempty"`
	// WaitingFor is an addition to the RFC: the nodes of a fleet that have not finished.
	WaitingFor []string `json:"fingerpost-waiting-for,omitempty"`
	// Warnings is an addition too: what the sender should know of a trigger that did not fail for it.
	Warnings []Warning `json:"fingerpost-warnings,omitempty"`
}

// Code is an Error Code.
type Code string

// The error codes.
const (
	EMeta        Code = "emeta"
	EContent     Code = "econtent"
	EPerm        Code = "eperm"
	EReject      Code = "ereject"
	ECDN         Code = "ecdn"
	ECanceled    Code = "ecanceled"
	EUnsupported Code = "eunsupported"
)

// Error is an Error Description.
type Error struct {
	Code Code `json:"error"`
	Selection
	Description string `json:"description,omitempty"`
}

// String gives the error for people, with what it is about on the lines below.
func (e Error) String() string { return e.listUnder(e.Description + " (" + string(e.Code) + ")") }

// Warning says that a part of a trigger may have covered less, or more, than its sender expects.
type Warning struct {
	Selection
	Description string `json:"description"`
}

// String gives the warning for people, with what it is about on the lines below.
func (w Warning) String() string { return w.listUnder(w.Description) }

func (s Selection) listUnder(heading string) string {
	lines := slices.Concat([]string{heading}, s.MetadataURLs, s.ContentURLs, s.CCIDs)
	for _, p := range slices.Concat(s.MetadataPatterns, s.ContentPatterns) {
		lines = append(lines, p.Pattern)
	}
	return strings.Join(lines, "\n\t")
}

// Collection is a Trigger Collection.
type Collection struct {
	Triggers []string `json:"triggers"`
	// Kept is how many seconds a finished trigger stays.
	Kept     int64  `json:"staleresourcetime"`
	All      string `json:"coll-all"`
	Pending  string `json:"coll-pending"`
	Active   string `json:"coll-active"`
	Complete string `json:"coll-complete"`
	Failed   string `json:"coll-failed"`
	CDNID    string `json:"cdn-id"`
}
