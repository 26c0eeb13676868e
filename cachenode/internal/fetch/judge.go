package fetch

import (
	"fingerpost/cachenode/internal/httpcache"
	"fingerpost/cachenode/internal/message"
	"fingerpost/cachenode/internal/store"
	"fingerpost/internal/model/cdni"
)

// judgement says whether a response is stored, and as what.
type judgement struct {
	// record is nil if there is a refusal.
	record  *store.Record
	refusal httpcache.Refusal
	// withheld are the fields that the record leaves out.
	withheld []message.Field
}

// judge decides on the response as origin-response has left it.
func (c *call) judge(label store.Label) judgement {
	m, h := c.run.Policy(), &c.response.Header
	if m.Bypass.On() {
		return judgement{refusal: Bypassed}
	}
	policy, ceiling := httpcache.PolicyFor(m, c.frozen.Rules.Policy().CachePolicy, c.response.Status)
	if !policy.Internal.Force {
		ceiling.Internal = httpcache.Shorter(ceiling.Internal, c.ceiling)
	}
	verdict := httpcache.Judge(httpcache.Fetch{
		Response: &c.response, Authorized: c.frozen.isAuthorized(), Sent: c.sent, Received: c.received,
		Policy: policy.Internal, Ceiling: ceiling.Internal,
	})
	if verdict.Refusal != "" {
		return judgement{refusal: verdict.Refusal}
	}
	r := &store.Record{Label: label, Version: store.NewVersion(), Length: c.length, Freshness: verdict.Freshness, Rules: c.run.Matched()}
	if m.Grouping != nil {
		r.Collection = m.Grouping.CCID
	}
	r.Endpoint = c.route.keptFor(c.length)
	// A redirect that must be asked for each time may lead each viewer elsewhere.
	if !policy.Internal.Force && c.ceiling.Mode == cdni.MaxAge && c.ceiling.TTL == 0 {
		r.Freshness.NeverStale = true
	}
	isWithheld := func(field message.Field) bool {
		return verdict.Withholds(field) || message.EqualName(field.Name, "Age")
	}
	headOf := func(status int, fields []message.Field) store.Head {
		kept := headerOf(fields)
		kept.DelFunc(isWithheld)
		return store.NewHead(status, kept.Fields())
	}
	r.Head = headOf(c.response.Status, h.Fields())
	if added, intact := h.Appended(); !c.synthetic && (!intact || len(added) > 0 || c.source.Status != r.Status) {
		r.Source = headOf(c.source.Status, c.source.Fields)
	}
	j := judgement{record: r}
	for _, field := range h.Fields() {
		if isWithheld(field) {
			j.withheld = append(j.withheld, field)
		}
	}
	return j
}
