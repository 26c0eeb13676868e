package cachenode

import (
	"net/http"

	"fingerpost/cachenode/internal/compress"
	"fingerpost/cachenode/internal/httpcache"
	"fingerpost/cachenode/internal/message"
	"fingerpost/internal/model/cors"
)

// deliver fits the response to this viewer and sends it. None of its steps changes what is stored.
// Each step after the stage leaves alone a field that a rule has deleted or replaced.
func (x *exchange) deliver() {
	x.clientResponseStage()
	x.answerLatePreflight()
	x.expressCachePolicy()
	x.addCORS()
	x.sparing("Set-Cookie", (*exchange).renewToken)
	x.sparing("Vary", (*exchange).chooseCoding)
	x.account(x.send())
}

func (x *exchange) clientResponseStage() {
	if x.final {
		return
	}
	shown := x.prepareClientResponse()
	stage := x.run.ClientResponse
	if x.denied {
		stage = x.run.ClientResponseToDenial
	}
	synthetic, err := stage(&x.response)
	if err == nil {
		err = x.identify()
	}
	switch {
	case err != nil && x.denied:
		x.failRule(err)
		x.refuse(http.StatusForbidden, detailDenied)
	case err != nil:
		x.failRule(err)
	case synthetic != nil:
		x.synthesize(synthetic)
	case shown != x.run.ShownStatus():
		// A rule has seen a 206 or a 304, and has asked for another status.
		x.ignoresRange, x.ignoresConditions = true, true
	}
}

// prepareClientResponse lets the rules read what is otherwise settled only as the response is written.
// It returns the status that they see in place of 200, or 0.
func (x *exchange) prepareClientResponse() (shown int) {
	d := x.run.Policy().Delivery()
	if d == nil {
		return 0
	}
	if d.ReadsNodeFields {
		x.addNodeFields()
	}
	if !d.ReadsStatus {
		return 0
	}
	if status := x.foreseeStatus(); status != 0 && d.Shows(status) {
		shown = status
	}
	x.run.ShowStatus(shown)
	return shown
}

// foreseeStatus returns the status that send will make of a 200 for the viewer's conditions or range, or 0 for none.
func (x *exchange) foreseeStatus() int {
	asked := &x.request.Header
	if x.response.Status != http.StatusOK || x.made || !x.isRead() || !asked.Has("Range") && !httpcache.IsConditional(asked) {
		return 0
	}
	// Conditions are about the coding that will be sent, which has an entity tag of its own.
	sent, coding, decoded := &x.foreseen, compress.Identity, false
	sent.Share(x.response.Header.Fields())
	defer sent.Reset()
	switch {
	case x.content.Record != nil && compress.DecoderFor(sent, asked) != nil:
		decoded = true
		compress.DescribeDecoded(sent)
	case x.run.Policy().Compress.On() && compress.Qualifies(&x.response, x.content.Length):
		coding, _ = x.negotiateCoding()
		compress.Describe(sent, coding)
	}
	switch status := httpcache.Evaluate(asked, sent); {
	case status != 0:
		return status
	case decoded:
		return 0
	case coding == compress.Identity:
		return x.foreseeRange()
	case asked.Has("Range") && x.content.Record != nil && x.request.Method == http.MethodGet && asked.Get("If-Range") == sent.Get("ETag"):
		return http.StatusPartialContent
	}
	return 0
}

func (x *exchange) foreseeRange() int {
	if _, growing := x.awaitGrowingRange(); growing {
		return http.StatusPartialContent
	}
	var buffer [4]httpcache.Span
	switch spans, ranged := x.spansWanted(buffer[:0]); {
	case !ranged:
		return 0
	case len(spans) == 0:
		return http.StatusRequestedRangeNotSatisfiable
	}
	return http.StatusPartialContent
}

// sparing runs a step that may add to a field, and undoes that if a rule has deleted or replaced the field.
func (x *exchange) sparing(name string, step func(*exchange)) {
	if !x.run.Overrode(name) {
		step(x)
		return
	}
	h, ruled := &x.response.Header, make([]string, 0, 4)
	for _, f := range h.Fields() {
		if message.EqualName(f.Name, name) {
			ruled = append(ruled, f.Value)
		}
	}
	step(x)
	h.Del(name)
	for _, value := range ruled {
		h.Add(name, value)
	}
}

// answerLatePreflight answers a preflight by a policy that came into force after client-request.
// Of the response so far, only the fields that rules have written remain.
func (x *exchange) answerLatePreflight() {
	if x.request.Method != http.MethodOptions || !x.isPreflight() ||
		x.final || x.status.detail == detailPreflight || x.status.detail == detailSynthetic {
		return
	}
	x.response.Header.DelFunc(func(f message.Field) bool { return !x.run.Wrote(f.Name) })
	x.status.sentBack = false
	x.preflight(x.response.Header.Clone())
}

func (x *exchange) addCORS() {
	if policy := x.run.Policy().CrossOrigin; policy != nil && x.status.detail != detailPreflight {
		x.response.Header.DelFunc(func(f message.Field) bool { return cors.Owns(f.Name) && !x.run.Wrote(f.Name) })
		cors.Response(policy, x.request.Header.Get("Origin"), x.setCORSField)
	}
}

// setCORSField yields to a rule's field, unless the rule has only added to a list.
func (x *exchange) setCORSField(name, value string) {
	switch {
	case x.run.Overrode(name):
	case name == cors.Vary:
		x.response.Header.AddToken(name, value)
	case name == "Access-Control-Expose-Headers" || !x.run.Wrote(name):
		x.response.Header.Add(name, value)
	}
}

func (x *exchange) renewToken() {
	if x.guard != nil && !x.denied {
		x.visit.Renew(&x.response)
	}
}
