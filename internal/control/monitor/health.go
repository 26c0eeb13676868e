package monitor

import (
	"context"
	"io"
	"sync"
	"time"
)

// health is the record of one health URL.
type health struct {
	checkedAt time.Time // zero until the first check
	err       error     // of the last check
	// against is how many checks in a row have disagreed with the verdict.
	against  int
	failures uint64
}

func checkHealth(ctx context.Context, s *setup) error {
	resp, err := get(ctx, s.Client, s.Health)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	if err := statusError(resp); err != nil {
		return err
	}
	// The status is the verdict. A short body is read only to keep the connection.
	if resp.ContentLength > 0 && resp.ContentLength <= 4<<10 {
		_, _ = io.Copy(io.Discard, resp.Body)
	}
	return nil
}

func (w *watch) checkHealth(ctx context.Context) {
	s := w.setup.Load()
	if s.Health == "" {
		return
	}
	err := checkHealth(ctx, s)
	w.mu.Lock()
	defer w.mu.Unlock()
	if !stopped(ctx) && w.setup.Load().Health == s.Health {
		w.recordHealth(s, err)
	}
}

// Recheck gives the dCDNs that are down another first check. It is for when the process has begun to serve:
// one that is its own dCDN cannot pass any sooner, and should not then wait for the rise count.
func (m *Monitor) Recheck(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	var checks sync.WaitGroup
	for _, w := range m.current() {
		if s := w.setup.Load(); !w.state.Healthy() {
			checks.Go(func() {
				if checkHealth(ctx, s) == nil && w.setup.Load().Health == s.Health {
					w.restartHealth(true, nil)
				}
			})
		}
	}
	checks.Wait()
}

// restartHealth forgets the checks of another URL.
func (w *watch) restartHealth(checked bool, err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.health = health{failures: w.health.failures}
	if s := w.setup.Load(); checked {
		w.recordHealth(s, err)
	} else if s.Health == "" {
		w.state.SetHealthy(true)
	}
}

// recordHealth counts a check. The first one decides alone.
func (w *watch) recordHealth(s *setup, err error) {
	h, passed := &w.health, err == nil
	first := h.checkedAt.IsZero()
	h.checkedAt, h.err = time.Now(), err
	needed := s.Rise
	if !passed {
		needed = s.Fall
		h.failures++
	}
	changed := passed != w.state.Healthy()
	if h.against++; changed && !first && h.against < needed {
		return
	}
	h.against = 0
	w.state.SetHealthy(passed)
	if !passed && (changed || first) {
		w.log.Warn("dCDN is down", "error", err)
	} else if changed {
		w.log.Info("dCDN is up")
	}
}
