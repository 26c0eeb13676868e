package capacity

import "sync/atomic"

// DCDN holds the live flags of one dCDN. The zero value is healthy and in service.
type DCDN struct {
	down, drained atomic.Bool
}

// Healthy reports whether the dCDN passes its health checks.
func (d *DCDN) Healthy() bool { return !d.down.Load() }

// Drained reports whether the operator has taken the dCDN out of service.
func (d *DCDN) Drained() bool { return d.drained.Load() }

// SetHealthy records the verdict of the health checks.
func (d *DCDN) SetHealthy(healthy bool) { d.down.Store(!healthy) }

// SetDrained takes the dCDN out of service, or puts it back.
func (d *DCDN) SetDrained(drained bool) { d.drained.Store(drained) }
