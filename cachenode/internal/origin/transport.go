package origin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"runtime/debug"
	"time"

	"fingerpost/cachenode/internal/message"
)

const (
	maxHeaderBytes = 256 << 10

	// These apply to a source without timeout-ms.
	defaultConnectTimeout = 5 * time.Second
	defaultReadTimeout    = 30 * time.Second
)

// outgoing is a request as it goes to one origin.
type outgoing struct {
	// address is the origin: a name or an IP address, and a port.
	method, scheme, address, host, uri string
	// tlsName is the name in the handshake, if it is not the one in address.
	tlsName string
	header  message.Header
	// body is nil if there is none, and length -1 if that is unknown.
	body   io.Reader
	length int64
	// timeout is the source's, or 0.
	timeout time.Duration
	// wanted ends when nobody waits for the head any more. It may be nil.
	wanted context.Context
	// impatient says that the request has waited for another origin's slot, and does not wait again.
	impatient bool
	choice    addressChoice
}

func (o *outgoing) connectTimeout() time.Duration { return cmp.Or(o.timeout, defaultConnectTimeout) }
func (o *outgoing) readTimeout() time.Duration    { return cmp.Or(o.timeout, defaultReadTimeout) }
func (o *outgoing) isAbandoned() bool             { return o.wanted != nil && o.wanted.Err() != nil }

// abandonment is closed when the request is abandoned.
func (o *outgoing) abandonment() <-chan struct{} {
	if o.wanted == nil {
		return nil
	}
	return o.wanted.Done()
}

// contact is how far a request got, whether or not it was answered.
type contact struct {
	// peer is the address that was asked, or that was tried first.
	peer netip.Addr
	// connected says that the origin may have received the request.
	connected bool
	// alternatives says that the origin's name has other addresses.
	alternatives bool
}

// transport speaks HTTP/1.1 to origins, in the caller's goroutine. http.Transport passes each request
// between three goroutines, which is a good part of the cost of a miss. It also cannot be told which
// address of a name to use, and hides the Connection field of a response that closes its connection.
type transport struct {
	// ctx ends every request.
	ctx     context.Context
	log     *slog.Logger
	metrics *metrics
	pools   pools

	// Tests replace these.
	now    func() time.Time
	lookUp func(ctx context.Context, network, name string) ([]netip.Addr, error)
	public func(netip.Addr) bool
}

// ask sends a request, and reads the head of its response.
func (t *transport) ask(out *outgoing) (resp Response, reached contact, err error) {
	if out.isAbandoned() {
		return Response{}, contact{}, ErrAbandoned
	}
	if err := out.prepare(); err != nil {
		return Response{}, contact{}, err
	}
	x := &exchange{transport: t, timeout: out.readTimeout()}
	if err := t.takeSlot(x, out); err != nil {
		return Response{}, contact{}, err
	}
	defer func() {
		// Deferred, so that not even a panic loses the slot.
		if resp.Body == nil {
			_ = x.Close()
		}
	}()
	resp, reached, err = t.askWithSlot(x, out)
	if err != nil {
		return Response{}, reached, t.diagnose(x, out, reached, err)
	}
	return resp, reached, nil
}

func (t *transport) askWithSlot(x *exchange, out *outgoing) (Response, contact, error) {
	addresses, err := t.resolve(&x.pool.addresses, out)
	if err != nil {
		return Response{}, contact{}, err
	}
	reached := contact{peer: addresses.choose(out.choice, t.now), alternatives: len(addresses.list) > 1}
	kept, config := t.pools.takeIdle(x.pool, reached.peer, out)
	if kept != nil {
		resp, err := x.run(kept, out)
		// The origin may have closed the connection just as the request left.
		raced := err != nil && !kept.hasAnswered() && !isTimeout(err) && !out.isAbandoned()
		if !raced || out.body != nil || !idempotent(out.method) {
			reached.connected = true
			return resp, reached, err
		}
		kept.close()
	}
	t.pools.makeRoom(x.pool)
	fresh, accepted, err := t.connect(x.pool, addresses.startingAt(reached.peer, t.now()), config, out)
	if accepted.IsValid() {
		reached.peer = accepted
	} else {
		reached.alternatives = false // They have been dialled too.
	}
	if err != nil {
		return Response{}, reached, err
	}
	reached.connected = true
	resp, err := x.run(fresh, out)
	return resp, reached, err
}

// diagnose finds the cause of a failed request, and holds it against the address if that is to blame.
func (t *transport) diagnose(x *exchange, out *outgoing, reached contact, err error) error {
	_ = x.Close()
	switch {
	case x.upload != nil && x.upload.failure() != nil:
		return fmt.Errorf("%w: %w", ErrUpload, x.upload.failure())
	case out.isAbandoned():
		return ErrAbandoned
	case reached.peer.IsValid() && !x.reclaimed.Load():
		x.pool.addresses.fail(reached.peer, t.now())
	}
	return x.explain(err)
}

// isTimeout is true of every kind of timeout: a deadline's, the dialer's and the resolver's.
func isTimeout(err error) bool {
	netErr, ok := errors.AsType[net.Error](err)
	return ok && netErr.Timeout()
}

var errPanicked = errors.New("internal error")

// contain runs a job that has a goroutine to itself, where a panic would end the process.
func contain(log *slog.Logger, job func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			log.Error("a fetch from an origin panicked", "panic", cause, "stack", string(debug.Stack()))
			err = errPanicked
		}
	}()
	return job()
}
