package cachenode

import (
	"cmp"
	"errors"
	"io"
	"net/http"
	"os"
	"strings"

	"fingerpost/cachenode/internal/fetch"
	"fingerpost/cachenode/internal/message"
	"fingerpost/cachenode/internal/origin"
	"fingerpost/cachenode/internal/stages"
	"fingerpost/internal/model/cors"
	"fingerpost/internal/transport/httpserve"
)

// The responses that the node makes itself.

var (
	errorFields = []message.Field{
		{Name: "Content-Type", Value: "text/plain; charset=utf-8"},
		{Name: "X-Content-Type-Options", Value: "nosniff"},
		{Name: "Cache-Control", Value: "no-store"},
	}
	redirectFields = []message.Field{{Name: "Cache-Control", Value: "no-store"}}
)

// answer replaces whatever response there was.
func (x *exchange) answer(status int, why detail, fields []message.Field, body string) next {
	x.content.Release()
	if body != "" {
		x.content = fetch.Content{Stream: io.NopCloser(strings.NewReader(body)), Length: int64(len(body))}
	}
	x.response.Status = status
	x.response.Header.Share(fields)
	x.made, x.hasNodeFields, x.status.detail = true, false, why
	return answered
}

// fail answers with an error that the client-response stage may dress up.
func (x *exchange) fail(status int, why detail) next {
	return x.answer(status, why, errorFields, http.StatusText(status)+" ("+string(why)+")\n")
}

// refuse answers with an error that stands as it is.
func (x *exchange) refuse(status int, why detail) next {
	x.final = true
	return x.fail(status, why)
}

// deny lets a preflight pass, since browsers send it without the viewer's cookies.
func (x *exchange) deny() next {
	if x.answerPreflight() == answered {
		return answered
	}
	if status := x.visit.Denial.Status(); status != http.StatusForbidden {
		return x.refuse(status, detailBadRequest)
	}
	x.denied = true
	return x.fail(http.StatusForbidden, detailDenied)
}

// failRule answers for an expression that failed, and shows the viewer nothing of it.
func (x *exchange) failRule(err error) next {
	x.failure = err
	x.engine.warn("an expression failed", x.host.Authority+x.uri, err)
	return x.refuse(http.StatusInternalServerError, detailRuleFailed)
}

func (x *exchange) synthesize(s *stages.Synthetic) next {
	if s.Denied {
		return x.deny()
	}
	if x.denied {
		return x.answer(s.Status, detailDenied, s.Fields, s.Body) // It is still logged as a denial, whatever its page.
	}
	x.status.sentBack = false
	return x.answer(s.Status, detailSynthetic, s.Fields, s.Body)
}

// isPreflight reports whether the request is a preflight, and there is a policy to answer it by.
func (x *exchange) isPreflight() bool {
	h := &x.request.Header
	return x.run.Policy().CrossOrigin != nil && cors.IsPreflight(x.request.Method, h.Get("Origin"), h.Get("Access-Control-Request-Method"))
}

func (x *exchange) answerPreflight() next {
	if !x.isPreflight() {
		return goOn
	}
	x.final = x.visit.Denial != 0
	return x.preflight(nil)
}

// preflight answers by the policy in force, beginning with these fields.
func (x *exchange) preflight(fields []message.Field) next {
	x.answer(0, detailPreflight, fields, "")
	x.response.Status = cors.Preflight(x.run.Policy().CrossOrigin, x.request.Header.Get("Origin"), x.setCORSField)
	return answered
}

// canSendBack reports whether the viewer has somewhere else to go.
func (x *exchange) canSendBack() bool { return x.run.Policy().Fallback != nil && !x.atFallback }

// sendBack redirects the viewer to the MI.FallbackTarget with its original path, or else answers with status.
func (x *exchange) sendBack(status int, why detail) next {
	if x.answerPreflight() == answered {
		return answered // Browsers follow no redirect of a preflight.
	}
	if !x.canSendBack() {
		return x.fail(status, why)
	}
	target := x.run.Policy().Fallback
	x.answer(http.StatusTemporaryRedirect, why, redirectFields, "")
	if x.isRead() {
		x.response.Status = http.StatusFound
	}
	x.response.Header.Add("Location", cmp.Or(target.Scheme, x.request.Scheme())+"://"+target.Authority+x.visit.FallbackURI())
	x.status.sentBack = true
	return answered
}

// statusViewerLeft is what the log says of a request whose viewer left before the answer, as nginx's does.
const statusViewerLeft = 499

// failFetch answers when the origin has given nothing to pass on.
func (x *exchange) failFetch(err error) next {
	x.failure = err
	status, why := http.StatusBadGateway, detailUnreachable
	switch {
	case errors.Is(err, origin.ErrBusy):
		status, why = http.StatusServiceUnavailable, detailOriginBusy
	case errors.Is(err, origin.ErrTimeout):
		status, why = http.StatusGatewayTimeout, detailTimeout
	}
	switch rule, isRule := errors.AsType[fetch.RuleError](err); {
	case isRule:
		return x.failRule(rule.Err)
	case errors.Is(err, fetch.ErrPanic):
		return x.refuse(http.StatusInternalServerError, detailInternalError)
	case errors.Is(err, origin.ErrAbandoned):
		return x.refuse(statusViewerLeft, detailViewerLeft)
	case errors.Is(err, httpserve.ErrBodyTooLarge):
		return x.fail(http.StatusRequestEntityTooLarge, detailBadRequest)
	case errors.Is(err, origin.ErrUpload) && errors.Is(err, os.ErrDeadlineExceeded):
		return x.fail(http.StatusRequestTimeout, detailBadRequest)
	case errors.Is(err, origin.ErrPath), errors.Is(err, origin.ErrUpload), errors.Is(err, origin.ErrRefused):
		return x.fail(http.StatusBadRequest, detailBadRequest)
	case !errors.Is(err, origin.ErrUnreachable):
		x.engine.warn("cannot use the origin's response", x.host.Authority+x.uri, err)
		return x.fail(status, detailBadResponse)
	case x.guard != nil && x.canSendBack() && (x.isRead() || !errors.Is(err, origin.ErrUnrepeatable)):
		return x.sendBack(status, why)
	}
	return x.fail(status, why)
}
