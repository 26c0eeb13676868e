package cachenode

import (
	"errors"
	"io"
	"net/http"

	"fingerpost/cachenode/internal/compress"
	"fingerpost/cachenode/internal/fetch"
	"fingerpost/cachenode/internal/httpcache"
	"fingerpost/cachenode/internal/store"
)

// liveCoding is how a body is compressed or decoded as it is sent. The zero value does neither.
type liveCoding struct {
	encoder compress.Coding
	decoder *compress.Decoder
	// hasSlot says that the exchange is one of the engine's liveCoders, which it stays to its end.
	hasSlot bool
}

func (c *liveCoding) changesBytes() bool { return c.encoder != compress.Identity || c.decoder != nil }

// chooseCoding decodes a stored coding that the viewer refuses, or else enforces MI.AllowCompress.
func (x *exchange) chooseCoding() {
	if x.content.Record != nil {
		if decoder := compress.DecoderFor(&x.response.Header, &x.request.Header); decoder != nil {
			x.decodeWith(decoder)
			return
		}
	}
	if x.run.Policy().Compress.On() && !x.run.Overrode("Content-Encoding") {
		x.compress()
	}
}

// mayChangeCoding reports whether chooseCoding would decode or compress the cached response as it stands.
func (x *exchange) mayChangeCoding() bool {
	coding, _ := x.negotiateCoding()
	return compress.DecoderFor(&x.response.Header, &x.request.Header) != nil ||
		coding != compress.Identity && x.run.Policy().Compress.On() && compress.Qualifies(&x.response, x.content.Length)
}

func (x *exchange) decodeWith(decoder *compress.Decoder) {
	if decoder.Large && x.request.Method != http.MethodHead && !x.takeCoderSlot() {
		x.refuse(http.StatusServiceUnavailable, detail(fetch.NoRoom))
		return
	}
	x.coding.decoder, x.content.Whole = decoder, false
	compress.DescribeDecoded(&x.response.Header)
}

// compress uses a stored copy for a cached object, which is so compressed only once.
// What is for one viewer, or has no known end, is compressed as it is sent.
func (x *exchange) compress() {
	c, h := &x.content, &x.response.Header
	// What the origin says of an object without sending all of it must vary as the object does.
	if status := x.response.Status; status == http.StatusNotModified || status == http.StatusPartialContent {
		compress.Describe(h, compress.Identity)
	}
	if !compress.Qualifies(&x.response, c.Length) {
		return
	}
	coding, ignoresRange := x.negotiateCoding()
	x.ignoresRange = x.ignoresRange || ignoresRange
	switch {
	case coding == compress.Identity:
	case c.Record != nil && c.Length >= 0:
		if !x.reader.UseEncodedCopy(c, coding, x.request.Method == http.MethodGet) {
			coding = compress.Identity
		}
	case x.request.Method == http.MethodHead || x.takeCoderSlot():
		x.coding.encoder, c.Whole = coding, false
	default:
		coding = compress.Identity
	}
	compress.Describe(h, coding)
	if x.coding.changesBytes() {
		compress.Weaken(h)
	}
}

// negotiateCoding returns the viewer's choice, unless it asks for a range of the plain bytes.
// Only an entity tag in If-Range can show that a range continues encoded bytes.
func (x *exchange) negotiateCoding() (coding compress.Coding, ignoresRange bool) {
	asked := &x.request.Header
	coding = compress.Negotiate(asked.Get("Accept-Encoding"))
	if coding == compress.Identity || !asked.Has("Range") {
		return coding, false
	}
	condition := asked.Get("If-Range")
	if condition == "" || condition == x.response.Header.Get("ETag") {
		return compress.Identity, false
	}
	// Every coding has the same date, so a viewer who names a date may hold any of them.
	return coding, condition[0] != '"'
}

// takeCoderSlot reports whether there was one free.
func (x *exchange) takeCoderSlot() bool {
	select {
	case x.engine.liveCoders <- struct{}{}:
		x.coding.hasSlot = true
	default:
	}
	return x.coding.hasSlot
}

func (x *exchange) sendEncoded(w store.Sink, span httpcache.Span) error {
	if err := w.Flush(); err != nil {
		return err
	}
	out := &gate{Writer: w}
	encoder := compress.NewWriter(out, x.coding.encoder)
	err := x.reader.Send(fetch.WriterSink{To: encoder}, &x.content, span)
	// A broken body must not get the ending of a complete one.
	out.shut = err != nil
	if closeErr := encoder.Close(); err == nil {
		err = closeErr
	}
	return err
}

// gate drops what is written once it is shut.
type gate struct {
	io.Writer
	shut bool
}

func (g *gate) Write(p []byte) (int, error) {
	if g.shut {
		return len(p), nil
	}
	return g.Writer.Write(p)
}

// sendDecoded needs a second goroutine, since content is pushed to a sink and a decoder pulls from a reader.
func (x *exchange) sendDecoded(w store.Sink, span httpcache.Span) error {
	from, to := io.Pipe()
	decoded := make(chan error, 1)
	x.engine.fetcher.Go(x.content.Record.URL, func() error {
		plain, err := x.coding.decoder.Open(from)
		if err != nil {
			return err
		}
		defer plain.Close()
		_, err = io.Copy(flushingWriter{w}, plain)
		return err
	}, func(err error) {
		from.CloseWithError(err)
		decoded <- err
	})
	err := x.reader.Send(fetch.WriterSink{To: pipeSink{to}}, &x.content, span)
	to.CloseWithError(err)
	return errors.Join(err, <-decoded)
}

type pipeSink struct{ *io.PipeWriter }

func (pipeSink) Flush() error { return nil }

type flushingWriter struct{ to store.Sink }

func (w flushingWriter) Write(p []byte) (int, error) {
	n, err := w.to.Write(p)
	if err != nil {
		return n, err
	}
	return n, w.to.Flush()
}
