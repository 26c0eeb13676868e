package stages

import (
	"fingerpost/cachenode/internal/message"
	"fingerpost/internal/model/cdni"
)

// Checkpoint is a run's metadata and variables at one moment. Saving one allocates
// nothing, so every request does, though only those that fetch go on to freeze it.
type Checkpoint struct{ run Run }

// Save makes c the run's present state. It is good until the run's next Begin.
func (r *Run) Save(c *Checkpoint) {
	saved := &c.run.scope
	saved.variables = append(saved.variables[:0], r.scope.variables...)
	saved.geo, saved.allowance.Time, c.run.metadata = r.scope.geo, r.scope.allowance.Time, r.metadata
	if r.metadata == &r.overlaid {
		c.run.overlaid = r.overlaid
		c.run.metadata = &c.run.overlaid
	}
}

// Policy returns the metadata that was in force.
func (c *Checkpoint) Policy() *cdni.Metadata { return c.run.metadata }

// Frozen is a checkpoint that shares no memory with the viewer's run, and never changes.
type Frozen Run

// Freeze returns a copy that outlives the request.
func (c *Checkpoint) Freeze() *Frozen { return (*Frozen)(c.run.Fork(nil)) }

// Policy returns the metadata that was in force.
func (f *Frozen) Policy() *cdni.Metadata { return f.metadata }

// Start returns a new run of the origin's stages, which change req in place.
func (f *Frozen) Start(req *message.Request) *Run { return (*Run)(f).Fork(req) }

// UseFallback puts in force the MI.FallbackTarget that another run has come to.
func (r *Run) UseFallback(target *cdni.FallbackTarget) { r.overlay(&cdni.Metadata{Fallback: target}) }
