package route

import (
	"cmp"
	"errors"
	"net/netip"
	"slices"

	"fingerpost/footprint"
	"fingerpost/internal/model/cdni"
)

// ErrUnknownHost is the error of a Question about a host that is not routed.
var ErrUnknownHost = errors.New("host is not routed")

// Question asks where a client would be sent.
type Question struct {
	Client netip.Addr
	// URL is http or https. A bare host name, with or without a path, means http.
	URL string
	// DNS asks for the answer to a query with Client as its ECS address.
	DNS bool
}

// Explanation is a decision with its reasons.
type Explanation struct {
	Client       netip.Addr `json:"client"`
	Country      string     `json:"country,omitempty"`
	Subdivisions []string   `json:"subdivisions,omitempty"`
	ASN          uint32     `json:"asn,omitempty"`
	Host         string     `json:"host"`
	Mode         string     `json:"mode"`

	Outcome Outcome `json:"outcome"`
	DCDN    string  `json:"dcdn,omitempty"`
	Reason  Reason  `json:"reason"`
	// Answer is the Location over HTTP, and the name or address over DNS.
	Answer string `json:"answer,omitempty"`
	// Scope is the ECS scope prefix length, over DNS.
	Scope  *int    `json:"scope,omitempty"`
	Target *Target `json:"-"`
	// IPv6 is the answer to an AAAA query, where the dCDN has an address of each family. Answer then has both.
	IPv6 *Target `json:"-"`

	// DCDNs has the candidates in the order in which they are tried, and then the rest.
	DCDNs []Verdict `json:"dcdns"`
}

// Verdict says why one dCDN won or lost.
type Verdict struct {
	Name     string `json:"name"`
	Priority int    `json:"priority"`
	Weight   int    `json:"weight"`
	Chosen   bool   `json:"chosen"`
	Reason   Reason `json:"reason"`
	// Detail is the reason as a sentence.
	Detail string `json:"detail"`
	// Match is the footprint value that holds the client most closely, and Source is where the
	// dCDN's target for this client stands.
	Match   string       `json:"match,omitempty"`
	Source  string       `json:"source,omitempty"`
	Answer  string       `json:"answer,omitempty"`
	Missing []string     `json:"missing,omitempty"`
	Limits  []LimitState `json:"limits,omitempty"`
	// Warning says that this candidate may not enforce the host's access rules.
	Warning string `json:"warning,omitempty"`

	candidate   bool
	specificity footprint.Specificity
	// preferred names what the host prefers and this dCDN has.
	preferred []string
	cost      float64
}

// LimitState is a capacity limit that applies to the client.
type LimitState struct {
	ID     string         `json:"id,omitempty"`
	Type   cdni.LimitType `json:"type"`
	Soft   int64          `json:"soft"`
	Hard   int64          `json:"hard"`
	Usage  *float64       `json:"usage,omitempty"`
	Share  float64        `json:"share"`
	Admits bool           `json:"admits"`
}

// Explain answers q from the live health and capacity. It counts nothing.
func (s *Snapshot) Explain(q Question) (*Explanation, error) {
	in, err := s.inquire(q)
	if err != nil {
		return nil, err
	}
	e := &Explanation{
		Client: in.client, Country: in.location.Country, ASN: in.location.ASN,
		Subdivisions: slices.DeleteFunc(slices.Clone(in.location.Subdivisions[:]), func(s string) bool { return s == "" }),
		Host:         in.host.Name, Mode: modeNames[in.mode], DCDNs: []Verdict{},
	}
	var d Decision
	if q.DNS {
		in.ids = evaluateIDs(in.host.match.Metadata, nil)
		subnet := netip.PrefixFrom(in.client, in.client.BitLen())
		d = in.host.PeekDNS(in.client, subnet)
		if aaaa := in.host.decideDNS(&selection{wantsIPv6: true}, in.client, subnet); aaaa.DCDN == d.DCDN && aaaa.Target != d.Target {
			e.IPv6 = aaaa.Target
		}
		e.Scope = new(int(d.Scope))
	} else {
		r, err := in.request()
		if err != nil {
			return nil, err
		}
		in.ids = evaluateIDs(r.Metadata, r.Env)
		d = in.host.decideHTTP(r, false)
	}
	e.Outcome, e.Reason, e.Target = d.Outcome(), d.Reason, d.Target
	if d.Target != nil {
		e.Answer = in.answer(d.Target)
	}
	if e.IPv6 != nil {
		e.Answer += ", " + e.IPv6.Name
	}
	if d.DCDN != nil {
		e.DCDN = d.DCDN.Name
	}
	for _, dcdn := range s.dcdns {
		e.DCDNs = append(e.DCDNs, in.judge(dcdn))
	}
	e.rank()
	return e, nil
}

// rank puts the verdicts in order and words them, which takes knowing the winner.
func (e *Explanation) rank() {
	slices.SortStableFunc(e.DCDNs, func(a, b Verdict) int {
		switch {
		case a.candidate && b.candidate:
			return cmp.Or(cmp.Compare(a.Priority, b.Priority), cmp.Compare(b.specificity, a.specificity),
				len(b.preferred)-len(a.preferred), cmp.Compare(a.cost, b.cost))
		case a.candidate:
			return -1
		case b.candidate:
			return 1
		}
		return 0
	})
	var winner Verdict
	for i := range e.DCDNs {
		v := &e.DCDNs[i]
		v.Chosen = v.Name == e.DCDN
		switch {
		case v.Chosen && i == 0:
			v.Reason, winner = Preferred, *v
		case v.Chosen:
			v.Reason, winner = NextInLine, *v
		case v.Reason == Preferred:
			v.Reason = Standby
		}
		v.Detail = v.detail(e, &winner)
	}
}
