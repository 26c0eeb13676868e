package live

import (
	"errors"
	"strings"

	"fingerpost/dnsrr"
	"fingerpost/internal/route"
)

// Explanation is a routing decision and, for DNS, the answer that carries it.
type Explanation struct {
	*route.Explanation
	Reply *dnsrr.Explanation `json:"reply,omitempty"`
}

// Explain says where a client would be sent, and why. It counts nothing.
func (s *State) Explain(q route.Question) (Explanation, error) {
	if s.Routes == nil {
		return Explanation{}, errors.New("the configuration has no router section")
	}
	decision, err := s.Routes.Explain(q)
	return Explanation{Explanation: decision}, err
}

func (e Explanation) String() string {
	return strings.TrimRight(e.Explanation.String(), "\n")
}
