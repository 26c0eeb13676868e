package cachenode

import (
	"sync/atomic"

	"fingerpost/cachenode/internal/access"
	"fingerpost/cachenode/internal/usage"
)

// ucdn is the part of a node that belongs to the CDN whose content it serves: the metadata, signing keys and
// advertisement in force, the usage that is reported back, and the labels of metrics. Purges are made in its name.
type ucdn struct {
	engine *engine

	state           atomic.Pointer[State]
	metadataExpired atomic.Bool
	meter           *usage.Meter
	replays         access.Replays
	counters        *counters
}

func newUCDN(e *engine) *ucdn {
	u := &ucdn{engine: e, meter: usage.New(e.store), counters: newCounters()}
	u.state.Store(&State{})
	return u
}

func (u *ucdn) swap(s *State) {
	u.meter.Configure(s.config.Advertise, s.config.Metadata)
	u.state.Store(s)
}
