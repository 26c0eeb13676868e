package live

import (
	"errors"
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
func (s *State) Explain(q route.Question) (Explanation, error) {
	if s.Routes == nil {
		return Explanation{}, errors.New("the configuration has no router section")
	}
	decision, err := s.Routes.Explain(q)
	e := Explanation{Explanation: decision}
	if err == nil && q.DNS && s.DNS != nil {
		e.DNS = new(s.DNS.Explain(decision.Host, decision.Target))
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
