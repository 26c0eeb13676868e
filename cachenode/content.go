package cachenode

import (
	"io"

	"fingerpost/cachenode/internal/store"
)

// hold keeps a body readable, and tells its fill that it is still wanted. The zero value holds nothing.
type hold struct {
	body   *store.Body
	flight *flight
}

func (h *hold) release() {
	h.body.Release()
	if h.flight != nil {
		h.flight.leave()
	}
	*h = hold{}
}

// content is where the body of a response comes from. The zero value is an empty body.
type content struct {
	// record is set for an object that is in the cache or on its way there, under key.
	record *store.Record
	key    string
	// hold has the whole body, which may still be growing. An object without it is read in slices.
	hold
	// firstSlice is opened before the response begins, while a failure can still be answered.
	firstSlice      hold
	firstSliceIndex int64
	// stream is a body for this viewer alone.
	stream io.ReadCloser
	// length is -1 if unknown.
	length int64
	// whole says that the body is known to be the whole representation, so ranges may be cut from it.
	whole bool
}

func (c *content) release() {
	c.hold.release()
	c.firstSlice.release()
	if c.stream != nil {
		c.stream.Close()
	}
	*c = content{}
}
