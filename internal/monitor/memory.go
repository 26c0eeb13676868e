package monitor

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"fingerpost/internal/atomicfile"
	"fingerpost/internal/textfile"
)

const (
	memoryVersion = 1
	saveInterval  = 5 * time.Second
	// An older share says little of today's demand.
	memoryLife = 5 * time.Minute
)

// saved is the state file: the shares below 1, by dCDN and limit.
type saved struct {
	Version int                           `json:"version"`
	At      time.Time                     `json:"at"`
	Shares  map[string]map[string]float64 `json:"shares"`
}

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
	// shedding says whether the file holds any share; failing, whether the last write failed.
	shedding, failing bool
}

func recall(path string, log *slog.Logger) *memory {
	m := &memory{path: path, log: log, cancel: func() {}}
	if path == "" {
		return m
	}
	data, err := textfile.Read(path, 16<<20)
	if err == nil {
		err = json.Unmarshal(data, &m.recalled)
	}
	if err == nil && m.recalled.Version != memoryVersion {
		err = fmt.Errorf("version %d, but this program reads version %d", m.recalled.Version, memoryVersion)
	}
	if err != nil {
		m.recalled = saved{}
		if !errors.Is(err, fs.ErrNotExist) {
			log.Warn("the saved shares are not used", "file", path, "error", err)
		}
	}
	m.shedding = len(m.recalled.Shares) > 0
	return m
}

func (m *memory) resume(dcdn string, l limit) {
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
			for ctx.Err() == nil {
				sleep(ctx, saveInterval)
				m.save()
			}
		})
	})
}

func (m *memory) stop() {
	m.cancel()
	m.loop.Wait()
}

// save writes nothing while nobody is shed.
func (m *memory) save() {
	state := saved{Version: memoryVersion, At: time.Now(), Shares: map[string]map[string]float64{}}
	for _, w := range *m.watches.Load() {
		shares := map[string]float64{}
		for _, l := range w.setup.Load().limits {
			if share := l.gate.Share(); share < 1 && l.figures.Poll > 0 {
				shares[l.key] = share
				state.Shares[w.name] = shares
			}
		}
	}
	if len(state.Shares) == 0 && !m.shedding {
		return
	}
	data, err := json.Marshal(state)
	if err == nil {
		err = atomicfile.Write(m.path, data, 0o600)
	}
	if err != nil && !m.failing {
		m.log.Warn("cannot save the shares; a restart would begin by admitting everyone", "error", err)
	}
	m.failing = err != nil
	m.shedding = m.failing || len(state.Shares) > 0
}
