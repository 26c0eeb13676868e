package route

import (
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"fingerpost/footprint"
	"fingerpost/geo"
	"fingerpost/internal/model/capacity"
	"fingerpost/internal/model/cdni"
	"fingerpost/mel"
)

// An inquiry is a Question, understood. It goes through the advertisements themselves, since the
// tables keep only what a decision needs.
type inquiry struct {
	host     *Host
	way      way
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
	in := &inquiry{client: q.Client.Unmap().WithZone(""), location: s.geo.Lookup(q.Client), way: byHTTP, mode: capacity.HTTP}
	// The URL is split by hand because net/url would respell the path, and the redirector does not.
	rest, _, _ := strings.Cut(strings.TrimSpace(q.URL), "#")
	if scheme, after, ok := strings.Cut(rest, "://"); ok && !strings.ContainsAny(scheme, "/?") {
		if rest = after; strings.EqualFold(scheme, "https") {
			in.way = byHTTPS
		} else if !strings.EqualFold(scheme, "http") {
			return nil, fmt.Errorf("%q is not an http or https URL", q.URL)
		}
	}
	end := strings.IndexAny(rest+"/", "/?")
	authority := rest[:end]
	in.uri = "/" + strings.TrimPrefix(rest[end:], "/")
	if authority == "" {
		return nil, fmt.Errorf("%q names no host", q.URL)
	}
	in.host = s.HTTPHost([]byte(authority))
	if q.DNS {
		name, _, _ := strings.Cut(strings.ToLower(authority), ":")
		in.host, in.way, in.mode = s.DNSHost(strings.TrimSuffix(name, ".")), byDNS, capacity.DNS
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

func (in *inquiry) request() (*Request, error) {
	path, _, _ := strings.Cut(in.uri, "?")
	r := &Request{Client: in.client, HTTPS: in.way == byHTTPS, Metadata: in.host.Metadata(path)}
	if !in.host.readsRequest() {
		return r, nil
	}
	url := in.answer(&Target{base: in.host.match.Authority})
	var err error
	r.Env, err = mel.Sample{Method: http.MethodGet, URL: url, Client: netip.AddrPortFrom(in.client, 0)}.Env()
	return r, err
}

func (in *inquiry) answer(t *Target) string {
	if in.way == byDNS {
		return t.Name
	}
	return string(in.host.AppendLocation(nil, t, in.way == byHTTPS, []byte(in.uri)))
}

func (in *inquiry) judge(d *DCDN) Verdict {
	v := Verdict{Name: d.Name, Priority: d.Priority, Weight: d.Weight, cost: d.cost(subnetOf(in.client))}
	speaker := in.speaker(d, &v)
	if speaker == nil {
		return v
	}
	v.Match, v.Source = in.describe(speaker.Footprint, v.specificity), speaker.Place.String()
	if !in.way.hasTarget(speaker) {
		v.Reason = Hole
		return v
	}
	if in.way == byDNS {
		v.Answer = dnsName(*speaker.DNS)
	} else {
		v.Answer = in.answer(new(newHTTPTarget(speaker.HTTP)))
	}
	if v.Missing = in.missing(d.Advertisement, speaker); len(v.Missing) > 0 {
		v.Reason = Unable
		return v
	}
	v.Warning = uncheckedAccess(d, in.host.match)
	v.candidate, v.Reason, v.Limits = true, d.standing(), in.limits(d)
	if v.Reason == Preferred && slices.ContainsFunc(v.Limits, func(l LimitState) bool { return !l.Admits }) {
		v.Reason = Full
	}
	return v
}

// speaker returns the target that speaks for d, or nil with v.Reason saying how near any came.
func (in *inquiry) speaker(d *DCDN, v *Verdict) (speaker *cdni.RedirectTarget) {
	if v.Reason = NotAllowed; !d.mayRead(in.host.match) {
		return nil
	}
	if v.Reason = NoAdvertisement; d.Advertisement == nil {
		return nil
	}
	v.Reason = OtherHosts
	for _, t := range d.Advertisement.Targets {
		switch {
		case !t.Admits(in.host.match):
		case !in.way.heeds(t):
			v.Reason = max(v.Reason, OtherMode)
		default:
			v.Reason = OutsideFootprint
			if match := t.Footprint.Match(in.client, in.location); match != footprint.NoMatch && match >= v.specificity {
				speaker, v.specificity = t, match
			}
		}
	}
	return speaker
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
	if in.way.downgrades(t) {
		missing = append(missing, "an https target (its scheme is http)")
	}
	for _, need := range in.way.needs(in.host.match.Needs, t) {
		met := func(s cdni.Support) bool { return s.Meets(need) && in.covers(s.Footprint) }
		if a.Restricts(need.Kind) && !slices.ContainsFunc(a.Supports, met) && !slices.Contains(missing, need.String()) {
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
