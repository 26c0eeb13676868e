package fetch

import (
	"errors"

	"fingerpost/cachenode/internal/httpcache"
	"fingerpost/cachenode/internal/message"
	"fingerpost/cachenode/internal/origin"
	"fingerpost/cachenode/internal/stages"
	"fingerpost/cachenode/internal/store"
	"fingerpost/internal/model/cdni"
)

// Kind is how a fetch ended.
type Kind uint8

// The kinds of outcome.
const (
	// LookAgain means that the upstream was not asked, because the cache has changed.
	LookAgain Kind = iota
	// Shared means that the response is stored, or is on its way there.
	Shared
	// Private means that the response is only for the viewer who asked. Others must ask for themselves.
	Private
	// Answered means that origin-request made the response, or denied the viewer.
	Answered
	// AskAsViewer means that the cache cannot help, and the viewer's request must be relayed as it is.
	AskAsViewer
	// StaleServes means that a revalidation failed, and the stale response stays in use.
	StaleServes
	// Failed means that there is no response.
	Failed
)

// Outcome is what came of a fetch, as all who waited for it see it.
type Outcome struct {
	Kind Kind
	// Status is the upstream's, or 0 if it gave none.
	Status int
	// Err is set for Failed and StaleServes.
	Err error
	// StalePolicy is the one by which the stale response serves.
	StalePolicy *cdni.StalePolicy

	// Record is the Shared response, which is stored under Key.
	Record *store.Record
	Key    string
	body   *store.Body
	// varyNames and variant say which requests it answers.
	varyNames, variant string
	// rangeIgnored says that the upstream sent the whole where a range was asked for.
	rangeIgnored bool
}

// Result is what came of a fetch, as the viewer who started it sees it.
type Result struct {
	Outcome
	// Run is as the origin's stages left it. It is nil if the viewer left before they had ended.
	Run *stages.Run
	// Synthetic is the response of Answered.
	Synthetic *stages.Synthetic
	// Response is the head of a Private response, and Refusal says why that is not stored.
	Response *message.Response
	Refusal  httpcache.Refusal
	// ErrorKept says that a Private error is kept for requests like this one.
	ErrorKept bool
	// Withheld are the fields of a Shared response that only this viewer gets.
	Withheld []message.Field
	// Content is the body of a Shared or Private response. The viewer releases it.
	Content Content
}

// The reasons not to store that are the node's own.
const (
	Bypassed     httpcache.Refusal = "bypass"
	NoRoom       httpcache.Refusal = "no-room"
	RequestError httpcache.Refusal = "request-error"
)

// RuleError is the runtime error of an expression in one of the origin's stages.
type RuleError struct{ Err error }

func (e RuleError) Error() string { return e.Err.Error() }

var (
	errFragment    = errors.New("the origin sent part of an object where the whole was asked for")
	errUnasked304  = errors.New("the origin answered 304 to a request with no condition")
	errErrorStatus = errors.New("the origin answered with an error")
)

// OriginFailed reports whether err is the origin's fault.
func OriginFailed(err error) bool {
	return errors.Is(err, origin.ErrUnreachable) || errors.Is(err, origin.ErrRedirect) || errors.Is(err, errFragment) ||
		errors.Is(err, errUnasked304)
}
