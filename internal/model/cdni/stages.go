package cdni

import (
	"slices"

	"fingerpost/mel"
)

// Stage is one of the four points at which rules run.
type Stage uint8

// The stages, in the order that a miss passes them.
const (
	ClientRequest Stage = iota
	OriginRequest
	OriginResponse
	ClientResponse
	stageCount
)

var stageNames = [stageCount]string{"client-request", "origin-request", "origin-response", "client-response"}

// String returns the stage's name in MI.ProcessingStages.
func (s Stage) String() string { return stageNames[s] }

// Stages holds the groups of each stage. Every group runs, in order.
type Stages [stageCount][]Group

// Group is a list of rules of which the first that matches runs.
// A rule of MI.ProcessingStages is a group of one.
type Group []Rule

// Rule is MI.StageRules.
type Rule struct {
	// Match is nil for a rule that always runs.
	Match *Expr
	// Actions apply in order.
	Actions []StageMetadata
	// leadsGuard is GuardsByURI of the group whose first rule this is.
	leadsGuard bool
}

// Restricts reports whether the rule brings in access rules, or answers with a 4xx.
func (r *Rule) Restricts() bool {
	return slices.ContainsFunc(r.Actions, func(action StageMetadata) bool {
		t := action.Response
		return action.Metadata != nil && action.Metadata.HasAccessRules() ||
			t != nil && (t.Status.Code/100 == 4 || t.Synthetic != nil && t.Synthetic.Status.Code/100 == 4)
	})
}

// GuardsByURI reports whether the URI may decide if a viewer is kept out by the group.
func (g Group) GuardsByURI() bool { return g[0].leadsGuard }

// noteGuard works GuardsByURI out, so that no request has to.
func (g Group) noteGuard() {
	readsURI := false
	for i := range g {
		readsURI = readsURI || g[i].Match != nil && g[i].Match.ReadsURI
		g[0].leadsGuard = g[0].leadsGuard || readsURI && g[i].Restricts()
	}
}

// StageMetadata is what a rule does. Its parts apply in the order of the fields, and each may be nil.
type StageMetadata struct {
	Variables []SetVariable
	// Metadata is to be laid over that in force. It has no Stages.
	Metadata *Metadata
	// Request is set only in the request stages.
	Request *RequestTransform
	// Response, in a request stage, is for the eventual response, unless it is synthetic.
	Response *ResponseTransform
}

// SetVariable is MI.SetVariable.
type SetVariable struct {
	Name  string
	Value Text
}

// RequestTransform is MI.RequestTransform.
type RequestTransform struct {
	Headers HeaderTransform
	// URI is nil to leave it alone. A literal starts with a slash.
	URI *Text
}

// ResponseTransform is MI.ResponseTransform.
type ResponseTransform struct {
	Headers HeaderTransform
	Status  Status
	// Synthetic, if set, overrides the other fields.
	Synthetic *SyntheticResponse
}

// SyntheticResponse is MI.SyntheticResponse.
type SyntheticResponse struct {
	Headers []Header
	Status  Status
	Body    Text
}

// HeaderTransform is MI.HeaderTransform. It names no field that frames a message.
type HeaderTransform struct {
	Add, Replace []Header
	Delete       []string
}

// Header is MI.HTTPHeader. The name is a token, and a literal value has no control character.
type Header struct {
	Name  string
	Value Text
}

// Status is a status code from 200 to 599 other than 206, or an expression for one. The zero value is neither.
type Status struct {
	Code int
	Expr *Expr
}

// Text is a literal, or else an expression if Expr is set.
type Text struct {
	Literal string
	Expr    *Expr
}

// Expr is a compiled expression and its place, which runtime errors are logged with.
type Expr struct {
	mel.Program
	Place Place
	// ReadsURI says that it reads req.uri, or a part of that.
	ReadsURI bool
	// Parts is the result of RequestParts, which a hit would otherwise allocate.
	Parts []*mel.Program
}
