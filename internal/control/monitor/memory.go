package monitor

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"fingerpost/internal/base/statefile"
	"fingerpost/internal/base/timing"
	"fingerpost/internal/model/capacity"
)

const (
	memoryFormat = 1
	saveInterval = 5 * time.Second
	// An older share says little of today's demand.
	memoryLife = 5 * time.Minute
)

// saved is the state file. Its maps are by dCDN and limit.
type saved struct {
	At time.Time `json:"at"`
	// Shares holds those below 1.
	Shares map[string]map[string]float64 `json:"shares"`
	// Parts holds the other routers' parts, which do not expire.
	Parts map[string]map[string]map[string]float64 `json:"parts,omitempty"`
}

func (s saved) empty() bool { return len(s.Shares)+len(s.Parts) == 0 }

// memory carries shares over a restart or an upgrade. Without it a new process
// would admit everyone until late telemetry told it otherwise.
type memory struct {
	path     string
	log      *slog.Logger
	recalled saved
	watches  atomic.Pointer[[]*watch]

	start  sync.Once
	cancel context.CancelFunc
	loop   sync.WaitGroup
	// written says whether the file holds anything; failing, whether the last write failed.
	written, failing bool
}

func recall(path string, log *slog.Logger) *memory {
	m := &memory{path: path, log: log, cancel: func() {}}
	if path == "" {
		return m
	}
	if state, err := statefile.Read[saved](path, memoryFormat); err != nil {
		log.Warn("the saved shares are not used", "error", err)
	} else if state != nil {
		m.recalled, m.written = *state, !state.empty()
	}
	return m
}

func (m *memory) resume(dcdn string, l *limit) {
	if share, ok := m.recalled.Shares[dcdn][l.key]; ok && time.Since(m.recalled.At) < memoryLife {
		l.gate.Resume(share)
	}
}

// keep saves the shares of watches from now on.
func (m *memory) keep(watches []*watch) {
	if m.path == "" {
		return
	}
	m.watches.Store(&watches)
	m.start.Do(func() {
		var ctx context.Context
		ctx, m.cancel = context.WithCancel(context.Background())
		m.loop.Go(func() {
			timing.Every(ctx, saveInterval, m.save)
			m.save()
		})
	})
}

func (m *memory) stop() {
	m.cancel()
	m.loop.Wait()
}

// save writes nothing while a router is alone and sheds nobody.
func (m *memory) save() {
	state := saved{At: time.Now(), Shares: map[string]map[string]float64{}, Parts: map[string]map[string]map[string]float64{}}
	for _, w := range *m.watches.Load() {
		shares, parts := map[string]float64{}, map[string]map[string]float64{}
		for _, l := range w.setup.Load().limits {
			if share := l.gate.Share(); share < 1 && l.figures.Poll > 0 {
				shares[l.key], state.Shares[w.name] = share, shares
			}
			usesParts := l.figures.Poll > 0 || l.figures.Kind == capacity.Requests
			if !usesParts {
				continue
			}
			if others := l.gate.Parts(); len(others) > 0 {
				parts[l.key], state.Parts[w.name] = others, parts
			}
		}
	}
	if state.empty() && !m.written {
		return
	}
	err := statefile.Write(m.path, memoryFormat, state)
	if err != nil && !m.failing {
		m.log.Warn("cannot save the shares; a restart would begin by admitting everyone", "error", err)
	}
	m.failing = err != nil
	m.written = m.failing || !state.empty()
}
