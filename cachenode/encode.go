package cachenode

import (
	"io"
	"net/http"
	"os"

	"fingerpost/cachenode/internal/compress"
	"fingerpost/cachenode/internal/httpcache"
	"fingerpost/cachenode/internal/store"
)

// encoders bounds the compressors that run at once, each of which takes a few MiB.
type encoders struct{ storing, live chan struct{} }

func newEncoders() encoders {
	return encoders{storing: make(chan struct{}, 4), live: make(chan struct{}, 16)}
}

// encoding is how a body is compressed as it is sent, if it is.
type encoding struct {
	coding compress.Coding
	live   bool
}

// compress enforces MI.AllowCompress. A cached object is compressed once and the copy is kept.
// What is for one viewer, or has no known end, is compressed as it is sent.
func (x *exchange) compress() {
	c, asked := &x.content, &x.request.Header
	if !x.run.Policy().Compress.On() {
		return
	}
	// What the origin says of an object without sending all of it must vary as the object does.
	if status := x.response.Status; status == http.StatusNotModified || status == http.StatusPartialContent {
		compress.Describe(&x.response.Header, compress.Identity)
	}
	if !compress.Qualifies(&x.response, c.length) {
		return
	}
	coding := compress.Negotiate(asked.Get("Accept-Encoding"))
	// Only an entity tag in If-Range can show that a range continues encoded bytes.
	if coding != compress.Identity && asked.Has("Range") {
		switch condition := asked.Get("If-Range"); {
		case condition == "" || condition == x.response.Header.Get("ETag"):
			coding = compress.Identity
		case condition[0] != '"':
			asked.Del("Range") // Every coding has the same date, so the viewer may hold any of them.
		}
	}
	switch {
	case coding == compress.Identity:
	case c.record != nil && c.length >= 0:
		if c.body == nil || !x.useEncodedCopy(coding) {
			coding = compress.Identity
		}
	case x.request.Method == http.MethodHead || x.takeEncoder():
		x.encoding, c.whole = encoding{coding, true}, false
	default:
		coding = compress.Identity
	}
	if compress.Describe(&x.response.Header, coding); x.encoding.live {
		compress.Weaken(&x.response.Header)
	}
}

// takeEncoder reports whether there was one free. The exchange keeps it to its end.
func (x *exchange) takeEncoder() bool {
	select {
	case x.node.encoders.live <- struct{}{}:
		x.hasEncoder = true
	default:
	}
	return x.hasEncoder
}

// useEncodedCopy replaces the content with its copy in a coding, and reports whether it could.
func (x *exchange) useEncodedCopy(coding compress.Coding) bool {
	n, c := x.node, &x.content
	key := x.keyOfPart(c.record, encodedPart, int64(coding))
	encoded := n.storedPart(key)
	if encoded.body == nil {
		if _, err := c.body.Wait(); err != nil {
			return false
		}
		var err error
		if encoded, err = awaitPart(n.startPart(key, c.record, func() producer { return n.encoderOf(c.body, coding) })); err != nil {
			return false
		}
	}
	length, err := encoded.body.Wait()
	if err != nil {
		encoded.release()
		return false
	}
	c.release()
	*c = content{hold: encoded, length: length, whole: true}
	return true
}

// encoderOf returns the producer of a complete body's copy in a coding.
func (n *Node) encoderOf(body *store.Body, coding compress.Coding) producer {
	body.Acquire()
	return func() (io.ReadCloser, int64, error) {
		r, w := io.Pipe()
		n.encoders.storing <- struct{}{}
		go func() {
			defer func() { <-n.encoders.storing }()
			defer body.Release()
			encoder := compress.NewWriter(w, coding)
			_, err := body.Send(encoderSink{encoder}, 0, store.ToEnd)
			if closeErr := encoder.Close(); err == nil {
				err = closeErr
			}
			w.CloseWithError(err)
		}()
		return r, -1, nil
	}
}

func (x *exchange) sendEncoded(w store.Sink, coding compress.Coding, span httpcache.Span) error {
	if err := w.Flush(); err != nil {
		return err
	}
	out := &gate{Writer: w}
	encoder := compress.NewWriter(out, coding)
	err := x.sendSpan(encoderSink{encoder}, span)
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

// encoderSink sends a body into a compressor.
type encoderSink struct{ compress.Writer }

func (s encoderSink) SendFile(f *os.File, offset, n int64, _ bool) error {
	_, err := io.CopyN(s.Writer, io.NewSectionReader(f, offset, n), n)
	return err
}
