package cachenode

import (
	"crypto/x509"
	"slices"
	"strings"

	"fingerpost/cachenode/internal/access"
	"fingerpost/cachenode/internal/usage"
	"fingerpost/geo"
	"fingerpost/internal/base/diag"
	"fingerpost/internal/base/eventlog"
	"fingerpost/internal/base/nocopy"
	"fingerpost/internal/model/cdni"
	"fingerpost/internal/transport/httpserve"
)

// Config is what may change while a node runs. Each field may be left empty.
type Config struct {
	Metadata *cdni.HostIndex
	// Received says that the metadata was pulled or pushed, and is not the operator's own file.
	Received    bool
	Geo         *geo.DB
	SigningKeys *SigningKeys
	// Advertise is what the node tells routers. Its HTTP target says how redirected viewers name their host.
	Advertise *cdni.Advertisement
	Trust     httpserve.Trust
	AccessLog *eventlog.Log
	// OriginRoots are the authorities trusted for https sources, in place of the system's.
	OriginRoots *x509.CertPool
	// OriginWrites names the hosts for which a source's credentials go with every method, and not only with
	// GET and HEAD. Each is a name in lower case, with a port if it stands for that port alone.
	OriginWrites []string
	// OriginConnections caps the connections and fetches for each origin. The default is 1,024,
	// or an eighth of the process's limit on open files if that is less.
	OriginConnections int
}

// State is a Config that has been checked. It never changes.
type State struct {
	config Config
	gate   access.Gate
	// target is nil if no viewer comes by redirection.
	target *cdni.HTTPTarget
	// soleHost is what redirected viewers ask for if their path does not say.
	soleHost *cdni.Host
}

// Prepare checks c and returns the state to Swap in, which is nil if the list has errors.
func Prepare(c Config) (*State, diag.List) {
	var problems diag.List
	s := &State{config: c, gate: access.Gate{Geo: c.Geo, Keys: c.SigningKeys}}
	if c.Advertise != nil && len(c.Advertise.Targets) > 0 && c.Advertise.Targets[0].HTTP != nil {
		advertised := c.Advertise.Targets[0]
		s.target, s.gate.Target = advertised.HTTP, advertised.HTTP.Authority
		if !s.target.IncludeRedirectingHost {
			s.soleHost = soleHost(advertised, c.Metadata, &problems)
		}
	}
	if c.Metadata != nil {
		problems.Add(c.Metadata.CheckSupport(c.Advertise)...)
		problems.Add(c.Metadata.CheckGeo(c.Geo.Fields(), cdni.CacheNode, c.Received)...)
	}
	problems.Add(s.gate.Review(c.Metadata, c.Received)...)
	problems.Add(usage.Check(c.Advertise, c.Metadata)...)
	if problems.HasErrors() {
		return nil, problems
	}
	return s, problems
}

func soleHost(t *cdni.RedirectTarget, index *cdni.HostIndex, problems *diag.List) *cdni.Host {
	var hosts []*cdni.Host
	if index != nil {
		for _, h := range index.Hosts {
			if t.Admits(h) && (!h.IsFallback || len(t.Hosts) > 0) {
				hosts = append(hosts, h)
			}
		}
	}
	if count := max(len(hosts), len(t.Hosts)); count > 1 {
		problems.Errorf(t.Place.Position, t.Place.Element,
			"the http-target does not say which of %d hosts a viewer wants: set include-redirecting-host, or name exactly one in redirecting-hosts", count)
	}
	if len(hosts) != 1 {
		return nil
	}
	return hosts[0]
}

// mayWrite reports whether the operator lets viewers use the credentials of a host's sources for more than reading.
func (s *State) mayWrite(host *cdni.Host) bool {
	return slices.Contains(s.config.OriginWrites, host.Name) || slices.Contains(s.config.OriginWrites, host.Authority)
}

// arrival is which host a request is for, and how it said so.
type arrival struct {
	// host is nil if it is unknown.
	host *cdni.Host
	// prefix is what a redirection put before the path.
	prefix string
	// atFallback says that the request came under a fallback host, from where it is never sent on.
	atFallback bool
}

// byName finds the host that a viewer names.
func (s *State) byName(authority string) (a arrival, known bool) {
	if host := s.config.Metadata.LookupString(authority); host != nil {
		return arrival{host: host, atFallback: host.IsFallback}, true
	}
	owner, isFallback := s.config.Metadata.Fallback(nocopy.Bytes(authority))
	return arrival{host: owner, atFallback: isFallback}, isFallback
}

// resolve finds the host of a viewer who was sent by DNS, or else by redirection.
func (s *State) resolve(authority, uri string) arrival {
	if a, known := s.byName(authority); known {
		return a
	}
	if s.target == nil || !strings.HasPrefix(uri, s.target.PathPrefix) {
		return arrival{}
	}
	start := len(s.target.PathPrefix)
	if !s.target.IncludeRedirectingHost {
		return arrival{host: s.soleHost, prefix: uri[:start-1]}
	}
	segment := uri[start:]
	if end := strings.IndexAny(segment, "/?"); end >= 0 {
		segment = segment[:end]
	}
	a, known := s.byName(segment)
	if !known {
		a.host = s.config.Metadata.LookupName(nocopy.Bytes(segment))
	}
	a.prefix = uri[:start+len(segment)]
	return a
}
