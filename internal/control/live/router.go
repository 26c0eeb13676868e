package live

import (
	"time"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/control/config"
	"fingerpost/internal/control/monitor"
	"fingerpost/internal/model/cdni"
	"fingerpost/internal/model/route"
)

func (b builder) buildRouter(s *State) diag.List {
	in, c := s.in, s.in.config.Router
	watched := make([]monitor.DCDN, len(c.DCDNs))
	for i, d := range c.DCDNs {
		name := AdvertisementOf(d.Name)
		watched[i] = monitor.DCDN{
			Name: d.Name, Client: in.credentials.clients[name], Advertisement: in.documents[name].advertisement(),
			Health: string(d.Health), Telemetry: string(d.Telemetry), Poll: d.Poll, Rise: d.Rise, Fall: d.Fall,
		}
		if p := d.Prometheus; p != nil {
			watched[i].Prometheus.URL, watched[i].Prometheus.Queries, watched[i].Prometheus.Client = string(p.URL), p.Queries, in.credentials.prometheus[name]
		}
	}
	var ttl time.Duration
	if c.DNS != nil {
		ttl = c.DNS.TTL
	}
	s.plan = b.monitor.Prepare(watched, ttl)

	input := route.Input{Hosts: in.documents[RouterMetadata].hosts(), Geo: in.geo, DNS: c.DNS != nil, Previous: s.Routes}
	for _, d := range c.DCDNs {
		doc := in.documents[AdvertisementOf(d.Name)]
		input.DCDNs = append(input.DCDNs, route.DCDNInput{
			Name: d.Name, Priority: d.Priority, Weight: d.Weight, State: s.plan.State(d.Name), Gates: s.plan.Gates(d.Name),
			Advertisement: doc.advertisement(), Remote: doc.received(), MayRead: mayRead(d),
		})
	}
	var problems, found diag.List
	if s.Routes, problems = route.Build(input); s.Routes != nil && c.DNS != nil {
		s.DNS, found = in.authority.Prepare(s.Routes)
	}
	return append(problems, found...)
}

// HostFilter returns the test for the hosts that a dCDN's list covers. Each entry is a name or "*.suffix".
func HostFilter(allowed config.HostPatterns) func(*cdni.Host) bool {
	return func(host *cdni.Host) bool { return allowed.Covers(host.Name, host.Authority) }
}

// mayRead picks the hosts whose metadata a dCDN is allowed. It is nil if that is all.
func mayRead(d config.DCDN) func(*cdni.Host) bool {
	if !d.Has("hosts") {
		return nil
	}
	return HostFilter(d.Hosts)
}
