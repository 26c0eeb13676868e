package routerrole

import (
	"fmt"
	"regexp"
	"strings"

	"fingerpost/dnsrr"
	"fingerpost/internal/base/hostname"
	"fingerpost/internal/model/route"
)

// Explanation is a routing decision and, for DNS, the response that carries it.
type Explanation struct {
	*route.Explanation
	DNS *dnsrr.Explanation `json:"dns,omitempty"`
}

// Explain says where a client would be sent, and why. It counts nothing.
func (r *Routing) Explain(q route.Question) (Explanation, error) {
	var err error
	q.URL, err = respellHost(q.URL)
	if err != nil {
		return Explanation{}, err
	}
	decision, err := r.routes.Explain(q)
	e := Explanation{Explanation: decision}
	if err == nil && q.DNS && r.dns != nil {
		e.DNS = new(r.dns.Explain(decision.Host, decision.Target))
	}
	return e, err
}

// hostInURL cuts a URL, whose scheme may be left out, around its host. net/url would respell the path.
var hostInURL = regexp.MustCompile(`(?s)^((?:[^/?#]*://)?)([^/?#]*)(.*)$`)

// respellHost writes the host in a URL as a browser would send it.
func respellHost(url string) (string, error) {
	parts := hostInURL.FindStringSubmatch(strings.TrimSpace(url))
	scheme, written, rest := parts[1], parts[2], parts[3]
	if written == "" {
		return "", fmt.Errorf("%q names no host", url)
	}
	host, err := hostname.Parse(strings.TrimSuffix(written, ":"))
	if err != nil {
		return "", fmt.Errorf("%q is not a host: %w", written, err)
	}
	return scheme + host.Authority + rest, nil
}

func (e Explanation) String() string {
	text := strings.TrimRight(e.Explanation.String(), "\n")
	if e.DNS != nil {
		text += "\n\n" + e.DNS.String()
	}
	return text
}
