package cachenode

import (
	"slices"
	"strings"

	"fingerpost/cachenode/internal/fetch"
	"fingerpost/cachenode/internal/message"
	"fingerpost/cachenode/internal/store"
	"fingerpost/internal/model/cdni"
	"fingerpost/internal/transport/httpserve"
)

// An exchange is a fetch.Viewer: these two methods are all that a fetch sees of it.

// Frozen returns the request as client-request left it, whatever later stages have done since.
func (x *exchange) Frozen() *fetch.Request {
	if x.frozen != nil {
		return x.frozen
	}
	r := &fetch.Request{Message: x.request.Detach(), Rules: x.requested.Freeze(), Label: x.label(), MayWrite: x.state.mayWrite(x.host)}
	r.GuardsPaths = x.guardsPaths(r.Rules.Policy())
	r.Message.Header.DelFunc(func(f message.Field) bool { return x.host.HidesField(f.Name) })
	_, r.ViewerQuery, _ = strings.Cut(r.Label.URL, "?")
	if x.ctx != nil && r.Rules.Policy().Stages != nil {
		var sent message.Request
		sent.Load(&x.ctx.Request.Header)
		r.ViewerFields = sent.Header.Clone()
	}
	x.frozen = r
	return r
}

// guardsPaths reports whether a PathMatch, a token or a rule may keep the viewer from a path beside this one.
func (x *exchange) guardsPaths(m *cdni.Metadata) bool {
	for stage := cdni.ClientRequest; stage <= cdni.ClientResponse; stage++ {
		if slices.ContainsFunc(m.Rules(stage), cdni.Group.GuardsByURI) {
			return true
		}
	}
	return x.host.GuardsPaths || m.URISigning != nil || m.Authorization != nil
}

// Gone is closed when the viewer has left.
func (x *exchange) Gone() <-chan struct{} {
	if x.ctx == nil {
		return nil
	}
	return httpserve.Gone(x.ctx)
}

// label returns what purges will find the response by.
func (x *exchange) label() store.Label {
	if x.frozen != nil {
		return x.frozen.Label
	}
	url := x.host.Authority + x.uri
	label := store.Label{URL: url, Key: url}
	if x.key != url {
		label.Key = strings.Clone(x.key)
	}
	if grouping := x.requested.Policy().Grouping; grouping != nil {
		label.Collection = grouping.CCID
	}
	return label
}
