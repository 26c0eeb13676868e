package cdni

import (
	"net/netip"
	"slices"
	"strings"

	"fingerpost/footprint"
	"fingerpost/geo"
)

// maxWithdrawalSteps bounds the search for targets that an empty one deletes. It only finds warnings.
const maxWithdrawalSteps = 1_000_000

// withdrawals indexes the empty targets that follow some point of an advertisement.
type withdrawals struct {
	// byHost has those for all hosts under "". The nearest comes last.
	byHost map[string][]*RedirectTarget
	// forSomeHosts has those that name any host.
	forSomeHosts []*RedirectTarget
	steps        int
}

// checkWithdrawals warns of each target that a later, empty one deletes although the empty one is no more specific.
// An empty target inside a wider one is the ordinary way to leave a part out, and draws no warning.
func (p *parser) checkWithdrawals(a *Advertisement) {
	later := withdrawals{byHost: map[string][]*RedirectTarget{}}
	for _, t := range slices.Backward(a.Targets) {
		if later.steps > maxWithdrawalSteps {
			p.reportAt(true, t.Place, "this target and those before it were not compared with the empty targets that follow: there are too many")
			return
		}
		if w, clients := later.deleting(t); w != nil {
			p.reportAt(true, t.Place, "the empty target on line %d deletes this one for %s: to keep this one, put it after the empty one",
				w.Place.Line, clients)
		}
		if t.WithdrawsDNS() || t.WithdrawsHTTP() {
			later.add(t)
		}
	}
}

func (ws *withdrawals) add(t *RedirectTarget) {
	if len(t.Hosts) == 0 {
		ws.byHost[""] = append(ws.byHost[""], t)
		return
	}
	ws.forSomeHosts = append(ws.forSomeHosts, t)
	for _, host := range t.Hosts {
		ws.byHost[host.Name] = append(ws.byHost[host.Name], t)
	}
}

// deleting finds a withdrawal that covers some value of t's footprint, and says which clients those are.
func (ws *withdrawals) deleting(t *RedirectTarget) (withdrawal *RedirectTarget, clients string) {
	if len(ws.byHost) == 0 || t.DNS == nil && t.HTTP == nil {
		return nil, ""
	}
	lists := [][]*RedirectTarget{ws.byHost[""]}
	if len(t.Hosts) == 0 {
		lists = append(lists, ws.forSomeHosts)
	}
	for _, host := range t.Hosts {
		lists = append(lists, ws.byHost[host.Name])
	}
	for _, list := range lists {
		for _, w := range slices.Backward(list) {
			ws.steps++
			if ws.steps > maxWithdrawalSteps {
				return nil, ""
			}
			sameMode := t.DNS != nil && w.WithdrawsDNS() || t.HTTP != nil && w.WithdrawsHTTP()
			if !sameMode {
				continue
			}
			if clients := ws.covered(t, w); clients != "" {
				return w, clients
			}
		}
	}
	return nil, ""
}

// covered names clients of t that w holds no more closely than t does, or returns "".
func (ws *withdrawals) covered(t, w *RedirectTarget) string {
	switch {
	case len(t.Footprint) == 0 && (len(w.Footprint) > 0 || len(w.Hosts) > 0 && len(t.Hosts) == 0):
		return ""
	case len(w.Footprint) == 0 && len(w.Hosts) > 0 && len(t.Hosts) == 0:
		return w.Hosts[0].String()
	case len(w.Footprint) == 0:
		return "all its clients"
	}
	for _, set := range t.Footprint {
		if value := ws.coveredValue(set, w.Footprint); value != "" {
			return value
		}
	}
	// Only a geo database knows whether a network lies in a country, and the parser has none.
	needs := w.Footprint.Needs()
	if needs != 0 && closest(t.Footprint) > closest(w.Footprint) && closest(t.Footprint) >= footprint.Network {
		return "any of its clients in that footprint"
	}
	return ""
}

func (ws *withdrawals) coveredValue(set *footprint.Set, by footprint.Footprint) string {
	for prefix := range set.Prefixes() {
		ws.steps++
		match := by.Match(prefix.Addr(), geo.Location{})
		if match == footprint.WholeFamily || match >= footprint.Prefix && int(match-footprint.Prefix) < prefix.Bits() {
			return prefix.String()
		}
	}
	for _, kind := range []footprint.Type{footprint.CountryCode, footprint.SubdivisionCode} {
		for code := range set.Values(kind) {
			ws.steps++
			country, _, _ := strings.Cut(code, "-")
			if by.Match(netip.Addr{}, geo.Location{Country: country, Subdivisions: [2]string{code}}) != footprint.NoMatch {
				return code
			}
		}
	}
	return ""
}

// closest is the most specific kind of value in f.
func closest(f footprint.Footprint) footprint.Specificity {
	for _, set := range f {
		for range set.Prefixes() {
			return footprint.Prefix
		}
	}
	if f.Needs()&geo.ASN != 0 {
		return footprint.Network
	}
	return footprint.Country
}
