package origin

import (
	"context"
	"errors"
	"io"
	"math"
	"sync/atomic"
	"time"
)

// exchange is one request and its response, of which it is the body. It holds one of its origin's
// slots until that body has been read to its end or closed.
type exchange struct {
	transport *transport
	// timeout runs only while the node waits for the origin, never while it waits for a viewer.
	timeout time.Duration
	slot

	conn   *conn
	upload *upload
	framing
	err error

	released, reclaimed atomic.Bool
}

// run sends the request over c, and reads the head of the response.
func (x *exchange) run(c *conn, out *outgoing) (Response, error) {
	x.conn = c
	c.request, c.input.left = out.appendHead(c.request[:0]), maxHeaderBytes
	c.socket.awaitHead(out.wanted, x.timeout, out.body == nil)
	resp, err := x.sendAndReceive(out)
	if !c.socket.endWait() {
		return Response{}, ErrAbandoned
	}
	if err != nil {
		return Response{}, err
	}
	c.input.left, resp.Body = math.MaxInt64, x
	if x.framed == nil && x.left == 0 {
		x.stop(io.EOF)
	} else {
		x.beginViewerWait()
	}
	return resp, nil
}

func (x *exchange) sendAndReceive(out *outgoing) (resp Response, err error) {
	if _, err := x.conn.stream.Write(x.conn.request); err != nil {
		return Response{}, err
	}
	if out.body != nil {
		x.upload = startUpload(x, out.body, out.length)
		defer x.upload.answered()
	}
	resp, x.framing, err = x.conn.input.readHead(out.method)
	return resp, err
}

// Read reads the response's body.
func (x *exchange) Read(p []byte) (n int, err error) {
	if x.err != nil {
		return 0, x.err
	}
	x.endViewerWait()
	if x.framed != nil {
		x.conn.socket.allow(x.timeout)
		n, err = x.framed.Read(p)
	} else {
		n, err = x.readCounted(p[:min(int64(len(p)), x.left)])
	}
	if err != nil {
		x.stop(err)
	} else {
		x.beginViewerWait()
	}
	return n, x.err
}

func (x *exchange) readCounted(p []byte) (n int, err error) {
	c := x.conn
	if c.input.Buffered() == 0 {
		c.socket.allow(x.timeout)
		n, err = c.stream.Read(p)
	} else {
		n, _ = c.input.Read(p)
		if n < len(p) && c.config == nil {
			// What came with the head joins what has come since, so that a file is written in one piece.
			more, _ := c.socket.readArrived(p[n:])
			n += more
		}
	}
	x.left -= int64(n)
	switch {
	case x.left == 0:
		return n, io.EOF
	case errors.Is(err, io.EOF):
		return n, io.ErrUnexpectedEOF
	}
	return n, err
}

// stop ends the body with err, which is io.EOF if it was whole.
func (x *exchange) stop(err error) {
	if !errors.Is(err, io.EOF) {
		x.err = x.explain(err)
		x.release(false)
		return
	}
	x.err = err
	x.release(x.reusable && x.conn.input.Buffered() == 0 && (x.upload == nil || x.upload.isWhole()))
}

// release gives back the slot, and keeps or closes the connection. Any goroutine may call it, and only the first call counts.
func (x *exchange) release(keep bool) {
	if x.released.Swap(true) {
		return
	}
	if !keep && x.conn != nil {
		x.conn.close()
	}
	x.transport.pools.giveBack(x, keep)
}

// Close ends the exchange. When it returns, the request's body is no longer being read.
func (x *exchange) Close() error {
	x.release(false)
	if x.upload != nil {
		x.upload.stop()
	}
	return nil
}

// explain replaces the error of a connection with its cause, where that is known.
func (x *exchange) explain(err error) error {
	switch cause := context.Cause(x.transport.ctx); {
	case cause != nil:
		return cause
	case x.reclaimed.Load():
		return errReclaimed
	case isTimeout(err):
		return ErrTimeout
	}
	return err
}
