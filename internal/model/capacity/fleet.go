package capacity

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"time"
)

const (
	reportVersion = 1
	// peerTimeout is the silence, in seconds, after which another router counts as cut off.
	peerTimeout = 3.0
	// partMemory is the time, in seconds, over which each router's part of the demand is averaged.
	partMemory = 2.0
	// evenPart of a limit is split evenly, so that an idle router can take its first clients.
	evenPart = 0.1
)

// Report is what one router tells the others about one gate. Send one at least every second.
type Report struct {
	Version int `json:"version"`
	// HTTP and DNS are the clients offered in the last Seconds, by hash bucket; empty if there were none.
	Seconds float64  `json:"seconds"`
	HTTP    []uint64 `json:"http,omitempty"`
	DNS     []uint64 `json:"dns,omitempty"`
	// Share is the share that this router asks for; nil if its telemetry is stale.
	Share *float64 `json:"share,omitempty"`
}

// fleet is one gate's knowledge of the other routers. Each router steers from the counts
// of all, and all apply the lowest share that any asks for, so they give the same answers.
type fleet struct {
	peers map[string]*peer

	unreported *[2]spread // nil if there were no clients
	reportedAt float64
	announced  float64 // the share in our last report; NaN if there was none

	ownRate float64
	// part is this router's part of the demand; unheard is the last known part of those cut off.
	part, unheard float64
}

type peer struct {
	heardAt float64
	rates   *[2]spread // nil if it has no clients
	share   float64    // NaN if it asks for none
	rate    float64
	part    float64
}

func (p *peer) live(now float64) bool { return now-p.heardAt <= peerTimeout }

// add records a router that has not been heard from.
func (f *fleet) add(member string) *peer {
	if f.peers == nil {
		f.peers = map[string]*peer{}
	}
	f.peers[member] = &peer{heardAt: math.Inf(-1)}
	return f.peers[member]
}

// widen turns this router's counts over the last elapsed seconds into the whole fleet's.
// Routers that are cut off are taken to have kept their part of the demand.
func (f *fleet) widen(now, elapsed float64, offered *[2]spread) {
	if *offered != ([2]spread{}) {
		if f.unreported == nil {
			f.unreported = new([2]spread)
		}
		for mode := range offered {
			f.unreported[mode].addScaled(&offered[mode], 1)
		}
	}
	blend := -math.Expm1(-elapsed / partMemory)
	f.ownRate += ((offered[HTTP].sum()+offered[DNS].sum())/elapsed - f.ownRate) * blend
	for _, p := range f.peers {
		switch {
		case !p.live(now):
		case p.rates == nil:
			p.rate -= p.rate * blend
		default:
			p.rate += (p.rates[HTTP].sum() + p.rates[DNS].sum() - p.rate) * blend
			for mode := range offered {
				offered[mode].addScaled(&p.rates[mode], elapsed)
			}
		}
	}
	f.divide(now)
	if f.unheard > 0 {
		for mode := range offered {
			offered[mode].addScaled(&offered[mode], f.unheard/(1-f.unheard))
		}
	}
}

// divide shares out, by their demand, what the routers that are cut off leave to the rest.
func (f *fleet) divide(now float64) {
	heardRate, heard := f.ownRate, 1.0
	f.unheard = 0
	for _, p := range f.peers {
		if p.live(now) {
			heardRate, heard = heardRate+p.rate, heard+1
		} else {
			f.unheard += p.part
		}
	}
	partOf := func(rate float64) float64 {
		const idle = 1e-9
		return (1 - f.unheard) * (evenPart/heard + (1-evenPart)*(rate+idle)/(heardRate+heard*idle))
	}
	f.part = partOf(f.ownRate)
	for _, p := range f.peers {
		if p.live(now) {
			p.part = partOf(p.rate)
		}
	}
}

// agree returns the share to apply, given the one that this router wants.
func (f *fleet) agree(now, own float64, stale bool) float64 {
	lowest := math.Inf(1)
	for _, p := range f.peers {
		if p.live(now) && p.share < lowest {
			lowest = p.share
		}
	}
	switch {
	case math.IsInf(lowest, 1):
		return own
	case stale:
		return lowest
	case own >= f.announced*(1-smallStep):
		// The others know only what we announced. A deep cut does not wait for them.
		return min(lowest, f.announced)
	}
	return min(lowest, own)
}

// Export returns this router's report for the time since the last one.
func (g *Gate) Export(now time.Time) Report {
	g.mu.Lock()
	defer g.mu.Unlock()
	f, at := &g.fleet, g.seconds(now)
	report := Report{Version: reportVersion, Seconds: g.tickedAt - f.reportedAt}
	if f.unreported != nil {
		report.HTTP, report.DNS = wholeCounts(&f.unreported[HTTP]), wholeCounts(&f.unreported[DNS])
	}
	f.unreported, f.reportedAt, f.announced = nil, g.tickedAt, math.NaN()
	if !g.stale(at) {
		f.announced = g.own
		report.Share = new(g.own)
	}
	return report
}

func wholeCounts(s *spread) []uint64 {
	if s.sum() == 0 {
		return nil
	}
	counts := make([]uint64, buckets)
	for i, n := range s {
		counts[i] = uint64(n)
	}
	return counts
}

// Merge takes in another router's report. One that cannot be read changes nothing.
func (g *Gate) Merge(now time.Time, member string, report Report) error {
	if err := report.check(); err != nil {
		return fmt.Errorf("capacity report of %q: %w", member, err)
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	p := g.fleet.peers[member]
	if p == nil {
		p = g.fleet.add(member)
	}
	hasClients := len(report.HTTP)+len(report.DNS) > 0
	if hasClients || !p.live(g.tickedAt) || report.Share != nil && *report.Share != p.share {
		g.resting.Store(false)
	}
	p.heardAt, p.share = g.seconds(now), math.NaN()
	if report.Share != nil {
		p.share = *report.Share
		g.inherit(p.heardAt, p.share)
	}
	if report.Seconds > 0 {
		p.rates = nil
		if hasClients {
			p.rates = new([2]spread)
		}
		for mode, counts := range [2][]uint64{HTTP: report.HTTP, DNS: report.DNS} {
			for i, n := range counts {
				p.rates[mode][i] = float64(n) / max(report.Seconds, 1e-3)
			}
		}
	}
	return nil
}

func (r Report) check() error {
	switch {
	case r.Version != reportVersion:
		return fmt.Errorf("version %d, but this program reads version %d", r.Version, reportVersion)
	case len(r.HTTP) != 0 && len(r.HTTP) != buckets, len(r.DNS) != 0 && len(r.DNS) != buckets:
		return fmt.Errorf("counts must come in %d buckets", buckets)
	case !(r.Seconds >= 0):
		return errors.New("seconds must not be negative")
	case r.Share != nil && !(*r.Share >= 0 && *r.Share <= 1):
		return errors.New("share must be from 0 to 1")
	}
	return nil
}

// SetFleet names the other routers that may be routing, and frees the parts of all others. One that has
// not reported yet counts as cut off, with its part in recalled or else an even one.
func (g *Gate) SetFleet(others []string, recalled map[string]float64) {
	g.mu.Lock()
	defer g.mu.Unlock()
	f := &g.fleet
	maps.DeleteFunc(f.peers, func(member string, _ *peer) bool { return !slices.Contains(others, member) })
	free, sharers := 1.0, 1.0
	for _, p := range f.peers {
		if p.live(g.tickedAt) {
			sharers++
		} else {
			free -= p.part
		}
	}
	var strangers []*peer
	for _, member := range others {
		if f.peers[member] != nil {
			continue
		}
		p := f.add(member)
		if part := recalled[member]; part > 0 && part < free {
			p.part, free = part, free-part
		} else {
			strangers = append(strangers, p)
		}
	}
	for _, p := range strangers {
		p.part = free / (sharers + float64(len(strangers)))
	}
	f.divide(g.tickedAt)
	g.update(g.tickedAt, 0)
}

// Parts returns each other router's part of the limit, to be given to SetFleet after a restart.
func (g *Gate) Parts() map[string]float64 {
	g.mu.Lock()
	defer g.mu.Unlock()
	if len(g.fleet.peers) == 0 {
		return nil
	}
	parts := map[string]float64{}
	for member, p := range g.fleet.peers {
		parts[member] = p.part
	}
	return parts
}
