package cachenode

import (
	"fingerpost/cachenode/internal/message"
	"fingerpost/internal/model/cors"
)

// deliver fits the response to this viewer and sends it. None of its steps changes what is stored.
func (x *exchange) deliver() {
	x.clientResponseStage()
	x.expressCachePolicy()
	x.addCORS()
	x.renewToken()
	x.chooseCoding()
	x.account(x.send())
}

func (x *exchange) clientResponseStage() {
	if x.final {
		return
	}
	synthetic, err := x.run.ClientResponse(&x.response)
	if err == nil {
		err = x.identify()
	}
	if err != nil {
		x.failRule(err)
	} else if synthetic != nil {
		x.synthesize(synthetic)
	}
}

func (x *exchange) addCORS() {
	if policy := x.run.Policy().CrossOrigin; policy != nil && x.status.detail != detailPreflight {
		x.response.Header.DelFunc(func(f message.Field) bool { return cors.Owns(f.Name) && !x.run.Wrote(f.Name) })
		cors.Response(policy, x.request.Header.Get("Origin"), x.setCORSField)
	}
}

// setCORSField yields to a rule's field, unless that is a list to which both can add.
func (x *exchange) setCORSField(name, value string) {
	switch {
	case name == cors.Vary:
		x.response.Header.AddToken(name, value)
	case name == "Access-Control-Expose-Headers" || !x.run.Wrote(name):
		x.response.Header.Add(name, value)
	}
}

func (x *exchange) renewToken() {
	if x.guard != nil {
		x.visit.Renew(&x.response)
	}
}
