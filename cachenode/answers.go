package cachenode

import (
	"cmp"
	"errors"
	"io"
	"net/http"
	"os"
	"strings"

	"fingerpost/cachenode/internal/message"
	"fingerpost/cachenode/internal/origin"
	"fingerpost/cachenode/internal/stages"
	"fingerpost/internal/model/cors"
	"fingerpost/internal/transport/httpserve"
)

// The responses that the node makes itself. Those that return a Boolean return false, which ends a step.

var (
	errorFields = []message.Field{
		{Name: "Content-Type", Value: "text/plain; charset=utf-8"},
		{Name: "X-Content-Type-Options", Value: "nosniff"},
		{Name: "Cache-Control", Value: "no-store"},
	}
	redirectFields = []message.Field{{Name: "Cache-Control", Value: "no-store"}}
)

// answer replaces whatever response there was.
func (x *exchange) answer(status int, why detail, fields []message.Field, body string) {
	x.content.release()
	if body != "" {
		x.content = content{stream: io.NopCloser(strings.NewReader(body)), length: int64(len(body))}
	}
	x.response.Status = status
	x.response.Header.Share(fields)
	x.made, x.status.detail = true, why
}

// fail answers with an error that the client-response stage may dress up.
func (x *exchange) fail(status int, why detail) {
	x.answer(status, why, errorFields, http.StatusText(status)+" ("+string(why)+")\n")
}

// refuse answers with an error that stands as it is.
func (x *exchange) refuse(status int, why detail) bool {
	x.fail(status, why)
	x.final = true
	return false
}

// deny lets a preflight pass, since browsers send it without the viewer's cookies.
func (x *exchange) deny() bool {
	return !x.answerPreflight() && x.refuse(http.StatusForbidden, detailDenied)
}

// failRule answers for an expression that failed, and shows the viewer nothing of it.
func (x *exchange) failRule(err error) bool {
	x.failure = err
	x.node.warn("an expression failed", x.host.Authority+x.uri, err)
	return x.refuse(http.StatusInternalServerError, detailRuleFailed)
}

func (x *exchange) synthesize(s *stages.Synthetic) bool {
	if s.Denied {
		return x.deny()
	}
	x.answer(s.Status, detailSynthetic, s.Fields, s.Body)
	return false
}

// answerPreflight reports whether the request is a preflight that a policy has answered.
func (x *exchange) answerPreflight() bool {
	policy, h := x.run.Policy().CrossOrigin, &x.request.Header
	if policy == nil || !cors.IsPreflight(x.request.Method, h.Get("Origin"), h.Get("Access-Control-Request-Method")) {
		return false
	}
	x.answer(0, detailPreflight, nil, "")
	x.response.Status = cors.Preflight(policy, h.Get("Origin"), x.setCORSField)
	x.final = x.visit.Denial != 0
	return true
}

// canSendBack reports whether the viewer has somewhere else to go.
func (x *exchange) canSendBack() bool { return x.run.Policy().Fallback != nil && !x.atFallback }

// sendBack redirects the viewer to the MI.FallbackTarget with its original path, or else answers with status.
func (x *exchange) sendBack(status int, why detail) bool {
	if x.answerPreflight() {
		return false // Browsers follow no redirect of a preflight.
	}
	if !x.canSendBack() {
		return x.refuse(status, why)
	}
	target, scheme := x.run.Policy().Fallback, "http"
	if x.request.HTTPS {
		scheme = "https"
	}
	x.answer(http.StatusTemporaryRedirect, why, redirectFields, "")
	if x.isRead() {
		x.response.Status = http.StatusFound
	}
	x.response.Header.Add("Location", cmp.Or(target.Scheme, scheme)+"://"+target.Authority+x.visit.URI())
	x.final, x.status.sentBack = true, true
	return false
}

// failFetch answers when the origin has given nothing to pass on.
func (x *exchange) failFetch(err error) {
	x.failure = err
	status, why := http.StatusBadGateway, detailUnreachable
	if errors.Is(err, origin.ErrTimeout) {
		status, why = http.StatusGatewayTimeout, detailTimeout
	}
	switch rule, isRule := errors.AsType[ruleError](err); {
	case isRule:
		x.failRule(rule.error)
	case errors.Is(err, httpserve.ErrBodyTooLarge):
		x.fail(http.StatusRequestEntityTooLarge, detailBadRequest)
	case errors.Is(err, origin.ErrUpload) && errors.Is(err, os.ErrDeadlineExceeded):
		x.fail(http.StatusRequestTimeout, detailBadRequest)
	case errors.Is(err, origin.ErrPath), errors.Is(err, origin.ErrUpload):
		x.fail(http.StatusBadRequest, detailBadRequest)
	case !errors.Is(err, origin.ErrUnreachable):
		x.node.warn("cannot use the origin's response", x.host.Authority+x.uri, err)
		x.fail(status, detailBadResponse)
	case x.guard != nil && x.canSendBack() && (x.isRead() || !errors.Is(err, origin.ErrUnrepeatable)):
		x.sendBack(status, why)
	default:
		x.fail(status, why)
	}
}
