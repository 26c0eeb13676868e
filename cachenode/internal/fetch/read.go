package fetch

import (
	"errors"
	"io"
	"sync"

	"fingerpost/cachenode/internal/httpcache"
	"fingerpost/cachenode/internal/store"
	"fingerpost/internal/base/nocopy"
)

// Reader reads content for one viewer, and fetches what the cache lacks of it. It keeps its buffer from one Begin to the next.
type Reader struct {
	fetcher *Fetcher
	viewer  Viewer
	key     []byte
}

// Begin readies the reader for a viewer.
func (r *Reader) Begin(f *Fetcher, viewer Viewer) { r.fetcher, r.viewer = f, viewer }

// keyOfPart returns a key that is good until the next call.
func (r *Reader) keyOfPart(of *store.Record, kind partKind, number int64) string {
	r.key = appendPartKey(r.key[:0], of, kind, number)
	return nocopy.String(r.key)
}

// SeparateBody returns the body of an object whose layout is store.Separate, or nil. The caller releases it.
func (r *Reader) SeparateBody(of *store.Record) *store.Body {
	if part := r.fetcher.Store.Get(r.keyOfPart(of, wholePart, 0)); part != nil {
		return part.Body
	}
	return nil
}

// Send sends bytes of the content. A span that ends at store.ToEnd takes all there is.
func (r *Reader) Send(w store.Sink, c *Content, span httpcache.Span) error {
	var err error
	if c.needsSlices(span.From) {
		span.From, err = r.SendSlices(w, c, span)
		if !errors.Is(err, errNoSlices) && !cacheFailed(err) {
			return err
		}
	}
	switch {
	case c.Stream != nil:
		return copySpan(w, c.Stream, 0, span)
	case c.Body != nil:
		span.From, err = c.Body.Send(w, span.From, span.To)
		if !cacheFailed(err) {
			return err
		}
		if rest := c.Body.TakeRest(); rest != nil {
			defer rest.Close()
			offset, _ := c.Body.Size()
			return copySpan(w, rest, offset, span)
		}
	}
	if c.Record == nil {
		return err
	}
	return r.fetcher.shield(c.Record.URL, func() error { return r.resume(w, c, span) })
}

// cacheFailed reports whether the origin can make up for err.
func cacheFailed(err error) bool {
	return err != nil && (errors.Is(err, store.ErrNoRoom) || errors.Is(err, store.ErrDamaged) || errors.Is(err, errUnwatched))
}

// resume gets the rest of a span straight from the origin, when the cache has failed part of the way.
func (r *Reader) resume(w store.Sink, content *Content, span httpcache.Span) error {
	c := new(call)
	c.begin(r.fetcher, r.viewer.Frozen())
	c.ctx = contextOf(r.viewer)
	defer c.closeBody()
	identifiable := httpcache.Identifiable(headerOf(content.Record.SourceHead().Fields))
	var wanted httpcache.Span
	if identifiable && content.Record.Length >= 0 {
		wanted = span
	}
	offset, err := c.askForMore(content.Key, content.Record, wanted)
	if err != nil {
		return err
	}
	if identifiable {
		return copySpan(w, c.body, offset, span)
	}
	// With no validator, only the bytes that the viewer has had can show that this is the same object.
	rest, offset, err := content.Body.Continue(c.body, span.From)
	if err != nil {
		return ErrChanged
	}
	return copySpan(w, rest, offset, span)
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
		offset += int64(n)
		switch {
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
