package route

import (
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
)

// Router holds the live Snapshot.
type Router struct{ live atomic.Pointer[Snapshot] }

// NewRouter returns a Router with no hosts. Its counts are registered with reg, which may be nil.
func NewRouter(reg prometheus.Registerer) *Router {
	r := new(Router)
	empty, _ := Build(Input{})
	r.Swap(empty)
	if reg != nil {
		reg.MustRegister(collector{r})
	}
	return r
}

// Swap makes s the live Snapshot.
func (r *Router) Swap(s *Snapshot) { r.live.Store(s) }

// Snapshot returns the live Snapshot.
func (r *Router) Snapshot() *Snapshot { return r.live.Load() }
