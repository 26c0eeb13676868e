package route

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"fingerpost/footprint"
	"fingerpost/geo"
	"fingerpost/internal/base/hostname"
	"fingerpost/internal/model/capacity"
	"fingerpost/internal/model/cdni"
	"fingerpost/internal/model/route/internal/compile"
	"fingerpost/mel"
)

// An inquiry is a Question, understood. It goes through the advertisements themselves, since the
// tables keep only what a decision needs.
type inquiry struct {
	host     *Host
	protocol compile.Protocol
	mode     capacity.Mode
	client   netip.Addr
	location geo.Location
	uri      string
	ids      serviceIDs
}

func (s *Snapshot) inquire(q Question) (*inquiry, error) {
	if !q.Client.IsValid() {
		return nil, errors.New("the client's address is missing")
	}
	in := &inquiry{client: q.Client.Unmap().WithZone(""), location: s.geo.Lookup(q.Client), protocol: compile.HTTP, mode: capacity.HTTP}
	named, err := in.readURL(q.URL)
	if err != nil {
		return nil, err
	}
	authority := named.Authority
	in.host = s.HTTPHost([]byte(authority))
	if q.DNS {
		in.host, in.protocol, in.mode = s.DNSHost(named.Name), compile.DNS, capacity.DNS
	}
	if in.host != nil {
		return in, nil
	}
	if _, isFallback := s.index.Fallback([]byte(authority)); isFallback {
		return nil, fmt.Errorf("%w: %q is an MI.FallbackTarget", ErrUnknownHost, authority)
	}
	if s.awaited {
		return nil, fmt.Errorf("%w: no metadata has arrived from its URL yet", ErrUnknownHost)
	}
	return nil, fmt.Errorf("%w: %q is not in the metadata%s", ErrUnknownHost, authority, s.suggestHost(authority, nil))
}

// readURL splits the URL by hand, because net/url would respell the path and the redirector does not.
func (in *inquiry) readURL(url string) (hostname.Host, error) {
	rest, _, _ := strings.Cut(strings.TrimSpace(url), "#")
	if scheme, after, ok := strings.Cut(rest, "://"); ok && !strings.ContainsAny(scheme, "/?") {
		rest = after
		if strings.EqualFold(scheme, "https") {
			in.protocol = compile.HTTPS
		} else if !strings.EqualFold(scheme, "http") {
			return hostname.Host{}, fmt.Errorf("%q is not an http or https URL", url)
		}
	}
	end := strings.IndexAny(rest+"/", "/?")
	if end == 0 {
		return hostname.Host{}, fmt.Errorf("%q names no host", url)
	}
	in.uri = "/" + strings.TrimPrefix(rest[end:], "/")
	// A URL may have a colon with no port after it.
	host, err := hostname.Parse(strings.TrimSuffix(rest[:end], ":"))
	if err != nil {
		return host, fmt.Errorf("%q is not a host: %w", rest[:end], err)
	}
	return host, nil
}

func (in *inquiry) request() (*Request, error) {
	path, _, _ := strings.Cut(in.uri, "?")
	r := &Request{Client: in.client, HTTPS: in.protocol == compile.HTTPS, Metadata: in.host.Metadata(path)}
	if !in.host.idsVary {
		return r, nil
	}
	url := in.answer(&Target{base: in.host.match.Authority})
	var err error
	r.Env, err = mel.Sample{
		Method: http.MethodGet, URL: url, Client: netip.AddrPortFrom(in.client, 0), Location: cdni.MELLocation(in.location),
	}.Env()
	return r, err
}

func (in *inquiry) answer(t *Target) string {
	if in.protocol == compile.DNS {
		return t.Name
	}
	return string(in.host.AppendLocation(nil, t, in.protocol == compile.HTTPS, []byte(in.uri)))
}

func (in *inquiry) judge(d *DCDN) Verdict {
	v := Verdict{Name: d.Name, Priority: d.Priority, Weight: d.Weight, cost: d.cost(subnetOf(in.client))}
	matches, reason := in.targets(d)
	if len(matches) == 0 {
		v.Reason = reason
		return v
	}
	best := matches[0]
	v.specificity, v.Match, v.Source = best.specificity, in.describe(best.Footprint, best.specificity), best.Place.String()
	if !in.protocol.HasTarget(best.RedirectTarget) {
		v.Reason = Hole
		return v
	}
	if in.protocol == compile.DNS {
		v.Answer = dnsAnswer(matches)
	} else {
		v.Answer = in.answer(new(newHTTPTarget(best.HTTP)))
	}
	v.Missing = in.missing(d.Advertisement, best.RedirectTarget)
	if len(v.Missing) > 0 {
		v.Reason = Unable
		return v
	}
	for _, need := range in.host.match.Preferences {
		if in.meets(d.Advertisement, need) {
			v.preferred = append(v.preferred, need.String())
		}
	}
	v.Warning = uncheckedAccess(d, in.host.match)
	v.candidate, v.Reason, v.Limits = true, d.standing(), in.limits(d)
	if v.Reason == Preferred && slices.ContainsFunc(v.Limits, func(l LimitState) bool { return !l.Admits }) {
		v.Reason = Full
	}
	return v
}

// A targetMatch is a target whose footprint holds the client.
type targetMatch struct {
	*cdni.RedirectTarget
	specificity footprint.Specificity
}

// targets returns those of d that hold for this host and client and have not been deleted: the most specific
// first, and of equals the later. If there is none, the reason says how near any came.
func (in *inquiry) targets(d *DCDN) (matches []targetMatch, reason Reason) {
	if !d.mayRead(in.host.match) {
		return nil, NotAllowed
	}
	if d.Advertisement == nil {
		return nil, NoAdvertisement
	}
	reason, withdrawn := OtherHosts, false
	for _, t := range slices.Backward(d.Advertisement.Targets) {
		switch {
		case !t.Admits(in.host.match):
		case !in.protocol.Concerns(t):
			reason = max(reason, OtherMode)
		default:
			reason = OutsideFootprint
			specificity, withdraws := t.Footprint.Match(in.client, in.location), in.protocol.Withdraws(t)
			if specificity != footprint.NoMatch && (withdraws || !withdrawn) {
				matches, withdrawn = append(matches, targetMatch{t, specificity}), withdrawn || withdraws
			}
		}
	}
	slices.SortStableFunc(matches, func(a, b targetMatch) int { return cmp.Compare(b.specificity, a.specificity) })
	return matches, reason
}

// dnsAnswer names the first target and, if that is an address, the next of the other family unless a name or a withdrawal comes between.
func dnsAnswer(matches []targetMatch) string {
	first := *matches[0].DNS
	for _, m := range matches {
		switch {
		case m.DNS == nil || !m.DNS.Addr.IsValid():
			return dnsName(first)
		case first.Addr.Is4() && m.DNS.Addr.Is6():
			return dnsName(first) + ", " + dnsName(*m.DNS)
		case first.Addr.Is6() && m.DNS.Addr.Is4():
			return dnsName(*m.DNS) + ", " + dnsName(first)
		}
	}
	return dnsName(first)
}

func (in *inquiry) meets(a *cdni.Advertisement, need cdni.Need) bool {
	return slices.ContainsFunc(a.Supports, func(s cdni.Support) bool { return s.Meets(need) && in.covers(s.Footprint) })
}

func (in *inquiry) covers(f footprint.Footprint) bool {
	return f.Match(in.client, in.location) != footprint.NoMatch
}

// describe names the value of f that gave the client this specificity.
func (in *inquiry) describe(f footprint.Footprint, specificity footprint.Specificity) string {
	l := in.location
	switch specificity {
	case footprint.Everywhere:
		return "everywhere"
	case footprint.WholeFamily:
		return netip.PrefixFrom(in.client, 0).Masked().String()
	case footprint.Country:
		return l.Country
	case footprint.Subdivision:
		inner := geo.Location{Subdivisions: [2]string{l.Subdivisions[1]}}
		if slices.ContainsFunc(f, func(s *footprint.Set) bool { return s.Match(netip.Addr{}, inner) != footprint.NoMatch }) {
			return l.Subdivisions[1]
		}
		return l.Subdivisions[0]
	case footprint.Network:
		return fmt.Sprintf("as%d", l.ASN)
	}
	return netip.PrefixFrom(in.client, int(specificity-footprint.Prefix)+1).Masked().String()
}

func (in *inquiry) missing(a *cdni.Advertisement, t *cdni.RedirectTarget) (missing []string) {
	if in.protocol.Downgrades(t) {
		missing = append(missing, "an https target (its scheme is http)")
	}
	for _, need := range slices.Concat(in.protocol.Needs(in.protocol.Secure(t)), in.host.match.Needs) {
		if a.Restricts(need.Kind) && !in.meets(a, need) && !slices.Contains(missing, need.String()) {
			missing = append(missing, need.String())
		}
	}
	return missing
}

func (in *inquiry) limits(d *DCDN) (states []LimitState) {
	for i, gate := range d.Gates {
		l := d.Advertisement.Limits[i]
		if !in.covers(l.Footprint) || !in.within(l.Scope) {
			continue
		}
		status := gate.Status()
		state := LimitState{ID: l.ID, Type: l.Type, Soft: l.Soft, Hard: l.Hard, Share: status.Share}
		state.Admits = capacity.Peek(d.Gates[i:i+1], subnetOf(in.client), in.mode).Refused == nil
		if status.HasUsage {
			state.Usage = &status.Usage
		}
		states = append(states, state)
	}
	return states
}

func (in *inquiry) within(scope *cdni.LimitScope) bool {
	if scope != nil && scope.Type == cdni.PublishedHost {
		return slices.Contains(scope.Values, in.host.Name)
	}
	return scope == nil || in.ids.in(scope)
}

// Locate returns where a client is, as a computed service id sees it.
func (s *Snapshot) Locate(client netip.Addr) mel.Location {
	return cdni.MELLocation(s.geo.Lookup(client))
}
