package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"fingerpost/internal/base/timing"
)

const (
	// requestTimeout bounds one question to JetStream, and storeTimeout all attempts to store one message.
	requestTimeout = 2 * time.Second
	storeTimeout   = 4 * time.Second
	// A server that leaves this many pings in a row unanswered is given up.
	pingInterval, lostPings = time.Second, 3
	firstRetry, lastRetry   = 100 * time.Millisecond, time.Second
)

// session is one connection. The library's own reconnecting is off: it would hold a refused
// change back and send it later, and after any break every stream must be checked anyway.
type session struct {
	conn  *nats.Conn
	js    jetstream.JetStream
	began time.Time
	ctx   context.Context // ends with the connection
}

func (c *Cluster) stayConnected() {
	for retry := newBackoff(); ; {
		s, err := c.connect()
		if err == nil {
			c.link.setSession(s, false)
			c.serve(s)
			err = fmt.Errorf("the connection was lost: %w", cmp.Or(s.conn.LastError(), nats.ErrConnectionClosed))
			if time.Since(s.began) > lastRetry {
				retry.Reset()
			}
		}
		c.noteHealth(err)
		c.link.setSession(nil, s == nil)
		if !retry.Wait(c.ctx) {
			return
		}
	}
}

func (c *Cluster) connect() (*session, error) {
	ctx, end := context.WithCancel(c.ctx)
	options := append(c.options.Credentials().options(),
		nats.Name("fingerpost "+c.options.Member), nats.NoReconnect(), nats.NoEcho(),
		nats.Timeout(requestTimeout), nats.SetCustomDialer(dialer{ctx}), nats.SkipHostLookup(),
		nats.PingInterval(pingInterval), nats.MaxPingsOutstanding(lostPings), nats.FlusherTimeout(storeTimeout),
		nats.ClosedHandler(func(*nats.Conn) { end() }),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) { c.complain("nats", err) }),
	)
	conn, err := nats.Connect(strings.Join(c.options.Servers, ","), options...)
	if err != nil {
		end()
		return nil, fmt.Errorf("cannot connect: %w", err)
	}
	context.AfterFunc(ctx, conn.Close)
	js, err := jetstream.New(conn, jetstream.WithDefaultTimeout(requestTimeout))
	if err != nil {
		end()
		return nil, err
	}
	return &session{conn: conn, js: js, began: time.Now(), ctx: ctx}, nil
}

// dialer lets Close cut short an attempt to connect.
type dialer struct{ ctx context.Context }

func (d dialer) Dial(network, address string) (net.Conn, error) {
	return (&net.Dialer{Timeout: requestTimeout}).DialContext(d.ctx, network, address)
}

// serve returns when the connection has ended.
func (c *Cluster) serve(s *session) {
	var work sync.WaitGroup
	work.Go(func() { c.follow(s, c.changes.tail) })
	work.Go(func() { c.changes.keepSweeping(s) })
	work.Go(func() { c.follow(s, c.roster.tail) })
	work.Go(func() { c.roster.keepEnrolled(s) })
	work.Go(func() { c.roster.keepBeating(s) })
	for role, sharer := range c.options.Roles {
		work.Go(func() { c.keepSharing(s, role, sharer) })
	}
	if c.triggers != nil {
		work.Go(func() { c.follow(s, c.triggers.tail) })
		work.Go(func() { c.triggers.keepReporting(s) })
	}
	work.Wait()
	s.conn.Close()
}

// store returns a message's sequence number once JetStream has it. However many attempts
// that takes, id makes sure that it is stored only once.
func (s *session) store(ctx context.Context, subject, id string, data []byte) (uint64, error) {
	ctx, cancel := context.WithTimeout(ctx, storeTimeout)
	defer cancel()
	defer context.AfterFunc(s.ctx, cancel)()
	for retry := newBackoff(); ; {
		attempt, done := context.WithTimeout(ctx, requestTimeout)
		ack, err := s.js.Publish(attempt, subject, data, jetstream.WithMsgID(id))
		done()
		switch {
		case err == nil:
			return ack.Sequence, nil
		case errors.Is(err, nats.ErrMaxPayload):
			return 0, err
		case !retry.Wait(ctx):
			return 0, fmt.Errorf("%w: JetStream has not confirmed the change, which may yet take effect: %w", ErrUnavailable, err)
		}
	}
}

// listen hands over the plain messages of one kind.
func (c *Cluster) listen(s *session, kind string, handle func(data []byte) error) {
	received := c.traffic.WithLabelValues(kind, "received")
	_, err := s.conn.Subscribe(c.subject(kind), func(m *nats.Msg) {
		received.Add(float64(len(m.Data)))
		if err := handle(m.Data); err != nil {
			c.complain(kind, fmt.Errorf("a message is skipped: %w", err))
		}
	})
	if err != nil {
		s.conn.Close()
	}
}

// say sends a plain message, unless a successor speaks for this member or it has taken its leave.
func (c *Cluster) say(s *session, kind string, data []byte) {
	if c.replaced.Load() || c.roster.leaving.Load() {
		return
	}
	if err := s.conn.Publish(c.subject(kind), data); err == nil {
		c.traffic.WithLabelValues(kind, "sent").Add(float64(len(data)))
	} else if !s.conn.IsClosed() {
		c.complain(kind, fmt.Errorf("cannot send: %w", err))
	}
}

func newBackoff() *timing.Backoff { return &timing.Backoff{First: firstRetry, Longest: lastRetry} }
