package cluster

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"fingerpost/internal/base/timing"
)

const firstRetry, lastRetry = 100 * time.Millisecond, time.Second

// session is a stay with one server. The library's own reconnecting is off: it would hold a refused
// change back and send it later, and after any break every stream must be checked anyway.
type session struct {
	// The main connection carries only small messages, so that a drain is never queued behind a large one.
	*connection
	server server
	began  time.Time
	// ctx ends when either connection breaks.
	ctx context.Context
	end context.CancelCauseFunc

	dialing sync.Mutex
	second  atomic.Pointer[connection] // see [Cluster.bulk]
}

func (c *Cluster) stayConnected() {
	for retry := newBackoff(); ; {
		s, err := c.connect()
		if err == nil {
			c.link.setSession(s, false)
			c.serve(s)
			err = fmt.Errorf("the connection was lost: %w", context.Cause(s.ctx))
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

// serve returns when the session has ended.
func (c *Cluster) serve(s *session) {
	var work sync.WaitGroup
	work.Go(func() { c.follow(s, s.connection, c.changes.tail) })
	work.Go(func() { c.changes.keepSweeping(s) })
	work.Go(func() { c.follow(s, s.connection, c.roster.tail) })
	work.Go(func() { c.roster.keepEnrolled(s) })
	work.Go(func() { c.roster.keepBeating(s) })
	for role, sharer := range c.options.Roles {
		work.Go(func() { c.keepSharing(s, role, sharer) })
	}
	if c.triggers != nil {
		work.Go(func() { c.follow(s, c.triggerConnection(s), c.triggers.tail) })
		work.Go(func() { c.triggers.keepReporting(s) })
	}
	<-s.ctx.Done()
	if errors.Is(context.Cause(s.ctx), errSilent) {
		s.close() // nothing more can be said to this server
	}
	work.Wait()
	s.close()
}

func (s *session) close() {
	s.conn.Close()
	if second := s.second.Load(); second != nil {
		second.conn.Close()
	}
}

// within returns a context that also ends with the session.
func (s *session) within(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	stop := context.AfterFunc(s.ctx, cancel)
	return ctx, func() {
		stop()
		cancel()
	}
}

// bulk returns the connection for large messages, which it makes at first need. If the server allows no second one, it returns the main one.
func (c *Cluster) bulk(s *session) *connection {
	s.dialing.Lock()
	defer s.dialing.Unlock()
	if second := s.second.Load(); second != nil {
		return second
	}
	second, err := c.dial(s, c.options.Credentials(), &dialer{ctx: s.ctx}, nats.PingInterval(c.pingInterval), nats.FlusherTimeout(chunkTimeout))
	if err != nil {
		if s.ctx.Err() == nil {
			c.complain("connections", fmt.Errorf("large messages may delay drains, since they have no connection of their own: %w", err))
		}
		return s.connection
	}
	s.second.Store(second)
	return second
}

// triggerConnection keeps triggers, which may be large, out of the way of a router's drains.
func (c *Cluster) triggerConnection(s *session) *connection {
	if c.options.Roles[Router] != nil {
		return c.bulk(s)
	}
	return s.connection
}

// store is [connection.store] on the connection that suits the message's size.
func (c *Cluster) store(ctx context.Context, s *session, subject, id string, data []byte) (uint64, error) {
	ctx, cancel := s.within(ctx)
	defer cancel()
	if len(data) > 2*smallDocument {
		return c.bulk(s).store(ctx, subject, id, data)
	}
	return s.store(ctx, subject, id, data)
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
