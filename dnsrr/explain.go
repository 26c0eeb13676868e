package dnsrr

import (
	"strings"

	"fingerpost/dnsrr/internal/wire"
	"fingerpost/internal/model/route"
)

// Explanation is what the name server answers for a host.
type Explanation struct {
	// Zone is empty if no zone holds the host.
	Zone  string `json:"zone,omitempty"`
	Rcode string `json:"rcode"`
	// Records is the answer section, as lines of a zone file.
	Records []string `json:"records,omitempty"`
	Note    string   `json:"note,omitempty"`
}

// Explain tells what an address query for a routed host gets when the decision is target, which may be nil.
// Nothing is counted, signed or resolved.
func (s *State) Explain(host string, target *route.Target) Explanation {
	name, z := zoneOf(s.zones, host)
	e := Explanation{Rcode: wire.NoError.String()}
	if z != nil {
		e.Zone = hostname(z.Origin())
	}
	switch h := s.hosts[name]; {
	case h == nil && z == nil:
		e.Rcode, e.Note = notOurs.Rcode.String(), "the host lies in none of the zones"
	case h == nil:
		e.Note = "the host is not routed over DNS: the zone file answers for it"
	case target == nil:
		e.Rcode, e.Note = noTarget.Rcode.String(), noTarget.Text
	case h.flattens(target):
		e.Note = "the host is its zone's apex, so the answer is the addresses of " + target.Name
	default:
		e.Records = []string{strings.ReplaceAll(h.record(target, s.ttl).Text()[0], "\t", " ")}
	}
	return e
}

// String is the explanation as text for people.
func (e Explanation) String() string {
	text := "response  " + e.Rcode
	if e.Note != "" {
		text += " (" + e.Note + ")"
	}
	return strings.Join(append([]string{text}, e.Records...), "\n          ")
}
