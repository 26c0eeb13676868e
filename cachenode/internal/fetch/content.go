package fetch

import (
	"io"

	"fingerpost/cachenode/internal/store"
)

// Hold keeps a body readable, and tells its fill that it is still wanted. The zero value holds nothing.
type Hold struct {
	Body   *store.Body
	flight *Flight
}

func (h *Hold) release() {
	h.Body.Release()
	if h.flight != nil {
		h.flight.Leave()
	}
	*h = Hold{}
}

// Content is where the body of a response comes from. The zero value is an empty body.
type Content struct {
	// Record is set for an object that is in the cache or on its way there, under Key.
	Record *store.Record
	Key    string
	// Hold has the whole body, which may still be growing. An object without it is read in slices.
	Hold
	// firstSlice is opened before the response begins, while a failure can still be answered.
	firstSlice      Hold
	firstSliceIndex int64
	// Stream is a body for this viewer alone.
	Stream io.ReadCloser
	// Length is -1 if unknown.
	Length int64
	// Whole says that the body is known to be the whole representation, so ranges may be cut from it.
	Whole bool
}

// IsSliced reports whether all of the body must come from slices.
func (c *Content) IsSliced() bool { return c.Record != nil && c.Body == nil && c.Stream == nil }

// Release gives back all that c holds, and leaves it empty.
func (c *Content) Release() {
	c.release()
	c.firstSlice.release()
	if c.Stream != nil {
		c.Stream.Close()
	}
	*c = Content{}
}
