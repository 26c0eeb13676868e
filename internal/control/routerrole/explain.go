package routerrole

import (
	"strings"

	"fingerpost/dnsrr"
	"fingerpost/internal/model/route"
)

// Explanation is a routing decision and, for DNS, the response that carries it.
type Explanation struct {
	*route.Explanation
	DNS *dnsrr.Explanation `json:"dns,omitempty"`
}

// Explain says where a client would be sent, and why. It counts nothing.
func (r *Routing) Explain(q route.Question) (Explanation, error) {
	decision, err := r.routes.Explain(q)
	e := Explanation{Explanation: decision}
	if err == nil && q.DNS && r.dns != nil {
		e.DNS = new(r.dns.Explain(decision.Host, decision.Target))
		if decision.IPv6 != nil {
			e.DNS.Records = append(e.DNS.Records, r.dns.Explain(decision.Host, decision.IPv6).Records...)
		}
	}
	return e, err
}

func (e Explanation) String() string {
	text := strings.TrimRight(e.Explanation.String(), "\n")
	if e.DNS != nil {
		text += "\n\n" + e.DNS.String()
	}
	return text
}
