package cluster

import (
	"fmt"
	"maps"
	"path/filepath"
	"sync"
	"time"

	"github.com/cespare/xxhash/v2"

	"fingerpost/internal/base/statefile"
	"fingerpost/internal/base/timing"
)

const (
	memoryFormat = 1
	// saveInterval is the least time between writes.
	saveInterval = 200 * time.Millisecond
	// partsInterval is how often the parts of limits are written, if they have moved.
	partsInterval = 2 * time.Second
)

// saved is what a member knows of its fleet when it starts. It may lag: a change or a trigger is then applied twice, which does no harm.
type saved struct {
	Version  uint64                        `json:"state-version"`
	Applied  map[string]stamp              `json:"applied"`
	Triggers stamp                         `json:"triggers"`
	Members  []card                        `json:"members"`
	Parts    map[string]map[string]float64 `json:"parts,omitempty"`
}

type memory struct {
	*Cluster
	path     string
	recalled saved
	wake     signal

	mu      sync.Mutex // held during a write
	written string
}

func recall(c *Cluster) *memory {
	o := c.options
	// Members that share a state directory must not share their place in the trigger stream.
	name := fmt.Sprintf("cluster-%s-%016x.json", o.Name, xxhash.Sum64String(o.Member))
	m := &memory{Cluster: c, path: filepath.Join(o.StateDir, name), wake: newSignal()}
	if stored, err := statefile.Read[saved](m.path, memoryFormat); err != nil {
		c.log.Warn("what was known of the cluster is not used", "error", err)
	} else if stored != nil {
		m.recalled = *stored
	}
	if m.recalled.Applied == nil {
		m.recalled.Applied = map[string]stamp{}
	}
	if o.Parts != nil {
		o.Parts.RecallParts(m.recalled.Parts)
	}
	m.written = string(encode(m.recalled))
	return m
}

func (m *memory) keepSaving() {
	for timing.SleepOrWake(m.ctx, partsInterval, m.wake) {
		m.save()
		timing.Sleep(m.ctx, saveInterval)
	}
}

func (m *memory) save() {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.frozen.Load() {
		return
	}
	state := saved{Members: m.roster.cards(), Triggers: m.recalled.Triggers}
	if m.triggers != nil {
		state.Triggers = m.triggers.finishedThrough()
	}
	if keeper := m.options.Parts; keeper != nil {
		state.Parts = keeper.Parts()
	}
	m.changes.mu.Lock()
	state.Version, state.Applied = m.changes.version, maps.Clone(m.changes.applied)
	m.changes.mu.Unlock()
	text := string(encode(state))
	if text == m.written {
		return
	}
	if err := statefile.Write(m.path, memoryFormat, state); err != nil {
		m.complain("state-dir", err)
		return
	}
	m.written = text
}
