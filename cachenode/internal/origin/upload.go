package origin

import (
	"bufio"
	"errors"
	"io"
	"net/http"
	"net/http/httputil"
	"sync"
	"sync/atomic"
	"time"
)

const uploadPieceBytes = 32 << 10

var errBodyLength = errors.New("it is not as long as its Content-Length")

// upload sends a request's body from a goroutine of its own, because the origin may answer before it has all.
type upload struct {
	exchange *exchange
	// drained says that the body has been read to its end. done is closed once it has been written, or has failed.
	drained atomic.Bool
	done    chan struct{}
	sent    bool

	// reading is held while the body is read. After stop it is left alone, since the server reuses its buffers.
	reading sync.Mutex
	body    io.Reader

	mu      sync.Mutex
	hasHead bool
	// err is a failure to read the body, as opposed to one to write it.
	err error
}

// startUpload sends length bytes of body, or all of it in chunks if length is -1.
func startUpload(x *exchange, body io.Reader, length int64) *upload {
	u := &upload{exchange: x, body: body, done: make(chan struct{})}
	go func() {
		defer close(u.done)
		err := contain(x.transport.log, func() error { return u.send(length) })
		if errors.Is(err, errPanicked) {
			u.fail(err)
		}
		u.sent = err == nil
	}()
	return u
}

func (u *upload) send(length int64) error {
	// The buffer joins a chunk with its size line.
	wire := bufio.NewWriterSize(u.exchange.conn.stream, uploadPieceBytes+32)
	chunks, piece := httputil.NewChunkedWriter(wire), make([]byte, uploadPieceBytes)
	for total, ended := int64(0), false; !ended; {
		n, err := u.read(piece)
		total, ended = total+int64(n), errors.Is(err, io.EOF)
		if length >= 0 && (total > length || ended && total < length) {
			err, ended = errBodyLength, false
		}
		if err != nil && !ended {
			u.fail(err)
			return err
		}
		u.drained.Store(ended || total == length)
		// Errors in writing stick, and Flush reports them.
		if length >= 0 {
			_, _ = wire.Write(piece[:n])
		} else {
			_, _ = chunks.Write(piece[:n])
		}
		if length < 0 && ended {
			_, _ = wire.WriteString("0\r\n\r\n")
		}
		if err := wire.Flush(); err != nil {
			return err
		}
	}
	return nil
}

func (u *upload) read(p []byte) (int, error) {
	u.reading.Lock()
	defer u.reading.Unlock()
	if u.body == nil {
		return 0, http.ErrBodyReadAfterClose
	}
	u.exchange.beginViewerWait()
	u.setDeadline(time.Time{})
	n, err := u.body.Read(p)
	u.setDeadline(time.Now().Add(u.exchange.timeout))
	u.exchange.endViewerWait()
	return n, err
}

// setDeadline applies to the wait for the head as well. Once that has come, its reader sets the deadline for reading.
func (u *upload) setDeadline(deadline time.Time) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.hasHead {
		_ = u.exchange.conn.socket.SetWriteDeadline(deadline)
	} else {
		_ = u.exchange.conn.socket.SetDeadline(deadline)
	}
}

func (u *upload) answered() {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.hasHead = true
}

// fail closes the connection, so that the origin cannot take part of a body for the whole.
// A failure that comes after the exchange has ended is not the cause of anything.
func (u *upload) fail(err error) {
	if u.exchange.released.Load() {
		return
	}
	u.mu.Lock()
	u.err = err
	u.mu.Unlock()
	u.exchange.conn.close()
}

func (u *upload) failure() error {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.err
}

// isWhole reports whether all of the body has been sent. The answer can overtake the end of the
// goroutine that sent it, so that gets a moment to finish.
func (u *upload) isWhole() bool {
	if !u.drained.Load() {
		return false
	}
	select {
	case <-u.done:
		return u.sent
	case <-time.After(50 * time.Millisecond):
		return false
	}
}

// stop waits for a read of the body that is under way, and prevents any more.
func (u *upload) stop() {
	u.reading.Lock()
	defer u.reading.Unlock()
	u.body = nil
}
