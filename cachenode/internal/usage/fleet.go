package usage

import (
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"time"

	"fingerpost/internal/model/capacity"
)

const reportVersion = 1

// report is what one node tells the others of its fleet.
type report struct {
	Version int `json:"version"`
	capacity.Usage
}

// peer is another node that the same limits cover.
type peer struct {
	capacity.Usage
	// After silentAt the peer may be cut off and still serving, so it keeps the parts that it had.
	silentAt time.Time
	// parts are by the name of the figure that is limited.
	parts map[string]float64
}

// Export returns this node's own figures, for the other nodes of its fleet.
func (m *Meter) Export() []byte {
	m.mu.Lock()
	defer m.mu.Unlock()
	r := report{reportVersion, capacity.Usage{Routers: routersOf(m.onward())}}
	for _, metric := range m.plan.Load().metrics {
		if a := metric.account; m.own(a, metric.kind) > 0 {
			r.Figures = append(r.Figures, capacity.Figure{Type: capacity.Types[metric.kind], Scope: a.scope, Value: math.Ceil(m.own(a, metric.kind))})
		}
	}
	text, _ := json.Marshal(r) // the figures are finite
	return text
}

// Merge takes in another node's Export. With no newer one after validFor, that node counts as
// cut off, and keeps its part of each limit. One that cannot be read changes nothing.
func (m *Meter) Merge(member string, text []byte, validFor time.Duration) error {
	var r report
	if err := json.Unmarshal(text, &r); err != nil {
		return fmt.Errorf("usage report of %q: %w", member, err)
	}
	if r.Version != reportVersion {
		return fmt.Errorf("usage report of %q: version %d, but this program reads version %d", member, r.Version, reportVersion)
	}
	for _, f := range r.Figures {
		if f.Value < 0 || f.Value > math.MaxInt64 {
			return fmt.Errorf("usage report of %q: %v is no amount of %.40q", member, f.Value, f.Type)
		}
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	p := m.peer(member)
	p.Usage, p.silentAt = r.Usage, time.Now().Add(validFor)
	return nil
}

func (m *Meter) peer(member string) *peer {
	if m.peers[member] == nil {
		m.peers[member] = &peer{parts: map[string]float64{}}
	}
	return m.peers[member]
}

// SetFleet names the other nodes that may be serving, and forgets all others.
func (m *Meter) SetFleet(others []string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	peers := map[string]*peer{}
	for _, member := range others {
		peers[member] = m.peer(member)
	}
	m.peers = peers
}

// Parts returns, for each other node, the part of each limit that it was last known to take.
func (m *Meter) Parts() map[string]map[string]float64 {
	m.mu.Lock()
	defer m.mu.Unlock()
	parts := map[string]map[string]float64{}
	for member, p := range m.peers {
		if len(p.parts) > 0 {
			parts[member] = maps.Clone(p.parts)
		}
	}
	return parts
}

// RecallParts takes the Parts of an earlier process. Each node keeps them until it is heard or forgotten.
func (m *Meter) RecallParts(parts map[string]map[string]float64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for member, recalled := range parts {
		for figure, part := range recalled {
			m.peer(member).parts[figure] = min(max(part, 0), 1)
		}
	}
}

// ofPeers returns what the rest of the fleet was last known to use. The caller holds mu.
func (m *Meter) ofPeers(a *account, kind capacity.Kind) (total float64) {
	for _, p := range m.peers {
		total += p.Of(kind, a.scope)
	}
	return total
}

// allowance returns how much this node may use of a limit on the whole fleet: all that
// the others leave, or when together they use too much, its proportion. Several nodes may reach
// for what is left at once, so it also returns the part that is this node's alone. The caller holds mu.
func (m *Meter) allowance(a *account, kind capacity.Kind, own, limit float64) (most, part float64) {
	if math.IsInf(limit, 1) || limit == 0 {
		return limit, limit
	}
	now, key := time.Now(), string(capacity.Types[kind])+scopeName(a.scope)
	free, total, heard, strangers := 1.0, own, 1.0, 0.0
	for _, p := range m.peers {
		if now.Before(p.silentAt) {
			total, heard = total+p.Of(kind, a.scope), heard+1
		} else if taken, known := p.parts[key]; known {
			free -= taken
		} else {
			strangers++
		}
	}
	shared := limit * max(free, 0) * heard / (heard + strangers)
	scale, spare := 1.0, max(0, shared-total)
	if total > shared {
		scale = shared / total
	}
	for _, p := range m.peers {
		if now.Before(p.silentAt) {
			p.parts[key] = (p.Of(kind, a.scope)*scale + spare/heard) / limit
		}
	}
	return own*scale + spare, own*scale + spare/heard
}
