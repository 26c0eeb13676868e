package monitor

import (
	"context"
	"fmt"
	"io"
	"sync"
	"time"
)

// health is the record of one health URL.
type health struct {
	checkedAt time.Time // zero until the first check
	last      healthResult
	// against is how many checks in a row have disagreed with the verdict.
	against  int
	failures uint64
}

// healthResult is the outcome of one check.
type healthResult struct {
	err error
	// redirectedTo is the URL that passed the check, if that is not the one configured. It has no query, which may hold a secret.
	redirectedTo string
}

const redirectWarning = "the health URL redirects, so the dCDN counts as healthy whenever the page that it leads to answers, " +
	"even a maintenance page; configure a URL that answers 2xx itself"

func checkHealth(ctx context.Context, s *setup) healthResult {
	redirectedTo, err := guarded(func() (string, error) { return getHealth(ctx, s) })
	return healthResult{err, redirectedTo}
}

func getHealth(ctx context.Context, s *setup) (redirectedTo string, err error) {
	resp, err := get(ctx, s.Client, s.Health)
	if err != nil {
		return "", err
	}
	defer resp.Body.Close()
	if err := statusError(resp); err != nil {
		return "", err
	}
	// The status is the verdict. A short body is read only to keep the connection.
	if resp.ContentLength > 0 && resp.ContentLength <= 4<<10 {
		_, _ = io.Copy(io.Discard, resp.Body)
	}
	if last := resp.Request; last != nil && last.Response != nil {
		return fmt.Sprintf("%.200s", last.URL.Scheme+"://"+last.URL.Host+last.URL.EscapedPath()), nil
	}
	return "", nil
}

func (w *watch) checkHealth(ctx context.Context) {
	s := w.setup.Load()
	if s.Health == "" {
		return
	}
	result := checkHealth(ctx, s)
	w.mu.Lock()
	defer w.mu.Unlock()
	if !stopped(ctx) && w.setup.Load().Health == s.Health {
		w.recordHealth(s, result)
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
				if result := checkHealth(ctx, s); result.err == nil && w.setup.Load().Health == s.Health {
					w.restartHealth(&result)
				}
			})
		}
	}
	checks.Wait()
}

// restartHealth forgets the checks of another URL. first is the first check of the new one, or nil.
func (w *watch) restartHealth(first *healthResult) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.health = health{failures: w.health.failures}
	if s := w.setup.Load(); first != nil {
		w.recordHealth(s, *first)
	} else if s.Health == "" {
		w.state.SetHealthy(true)
	}
}

// recordHealth counts a check. The first one decides alone.
func (w *watch) recordHealth(s *setup, result healthResult) {
	h, passed := &w.health, result.err == nil
	first := h.checkedAt.IsZero()
	if result.redirectedTo != "" && h.last.redirectedTo == "" {
		w.log.Warn(redirectWarning, "to", result.redirectedTo)
	}
	h.checkedAt, h.last = time.Now(), result
	needed := s.Rise
	if !passed {
		needed = s.Fall
		h.failures++
	}
	changed := passed != w.state.Healthy()
	h.against++
	if changed && !first && h.against < needed {
		return
	}
	h.against = 0
	w.state.SetHealthy(passed)
	if !passed && (changed || first) {
		w.log.Warn("dCDN is down", "error", result.err)
	} else if changed {
		w.log.Info("dCDN is up")
	}
}
