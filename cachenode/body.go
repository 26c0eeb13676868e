package cachenode

import (
	"errors"
	"io"
	"sync"

	"fingerpost/cachenode/internal/httpcache"
	"fingerpost/cachenode/internal/store"
)

// sendSpan sends bytes of the content. A span that ends at store.ToEnd takes all there is.
func (x *exchange) sendSpan(w store.Sink, span httpcache.Span) error {
	c := &x.content
	var err error
	if c.needsSlices(span.From) {
		if span.From, err = x.sendSlices(w, span); err == nil || !errors.Is(err, errNoSlices) && !cacheFailed(err) {
			return err
		}
	}
	switch {
	case c.stream != nil:
		return copySpan(w, c.stream, 0, span)
	case c.body != nil:
		if span.From, err = c.body.Send(w, span.From, span.To); !cacheFailed(err) {
			return err
		}
		if rest := c.body.TakeRest(); rest != nil {
			defer rest.Close()
			offset, _ := c.body.Size()
			return copySpan(w, rest, offset, span)
		}
	}
	if c.record == nil {
		return err
	}
	return x.resume(w, span)
}

// cacheFailed reports whether the origin can make up for err.
func cacheFailed(err error) bool {
	return errors.Is(err, store.ErrNoRoom) || errors.Is(err, store.ErrDamaged) || errors.Is(err, errUnwatched)
}

// resume gets the rest of a span straight from the origin, when the cache has failed part of the way.
func (x *exchange) resume(w store.Sink, span httpcache.Span) error {
	c, f := &x.content, x.newFetch()
	identifiable := httpcache.Identifiable(headerOf(c.record.SourceHead().Fields))
	var wanted httpcache.Span
	if identifiable && c.length >= 0 {
		wanted = span
	}
	offset, err := f.askAgain(c.key, c.record, wanted)
	if err != nil {
		return err
	}
	defer f.closeBody()
	if !identifiable {
		// With no validator, only the bytes that the viewer has had can show that this is the same object.
		if offset, err = c.body.SkipSame(f.body, span.From); err != nil {
			return errChanged
		}
	}
	return copySpan(w, f.body, offset, span)
}

var copyBuffers = sync.Pool{New: func() any { return new([32 << 10]byte) }}

// copySpan sends a span from r, whose next byte is at offset, as the bytes arrive.
func copySpan(w store.Sink, r io.Reader, offset int64, span httpcache.Span) error {
	buffer := copyBuffers.Get().(*[32 << 10]byte)
	defer copyBuffers.Put(buffer)
	if err := w.Flush(); err != nil {
		return err
	}
	for offset < span.To {
		n, err := r.Read(buffer[:min(int64(len(buffer)), span.To-offset)])
		if wanted := buffer[min(max(span.From-offset, 0), int64(n)):n]; len(wanted) > 0 {
			if _, err := w.Write(wanted); err != nil {
				return err
			}
			if err := w.Flush(); err != nil {
				return err
			}
		}
		switch offset += int64(n); {
		case !errors.Is(err, io.EOF) && err != nil:
			return err
		case err != nil && span.To == store.ToEnd:
			return nil
		case err != nil && offset < span.To:
			return io.ErrUnexpectedEOF
		}
	}
	return nil
}
