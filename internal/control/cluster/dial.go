package cluster

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"fingerpost/internal/base/timing"
)

const (
	// A server that sends nothing for silentPings intervals is given up. The answer to a ping itself
	// may come much later, behind other data on a slow link; lostPings bounds that.
	defaultPingInterval, silentPings, lostPings = time.Second, 3, 60
	// leaveTimeout bounds each step of saying goodbye to NATS.
	leaveTimeout = time.Second
)

var errSilent = errors.New("the server has fallen silent")

// server is one way to reach NATS.
type server struct {
	url string
	// tlsFirst says that it has handshake_first: it expects TLS before it sends its greeting.
	tlsFirst bool
}

// connect tries the servers in random order, so that a fleet spreads over them.
func (c *Cluster) connect() (s *session, err error) {
	for _, i := range rand.Perm(len(c.options.Servers)) {
		var failure error
		s, failure = c.connectTo(c.options.Servers[i])
		if failure == nil {
			return s, nil
		}
		// What a server said is of more use than that another is down.
		if err == nil || !isDialFailure(failure) {
			err = failure
		}
	}
	return nil, fmt.Errorf("cannot connect: %w", err)
}

// connectTo finds out which side of the connection must speak first, unless the last attempt has shown it.
func (c *Cluster) connectTo(url string) (*session, error) {
	credentials := c.options.Credentials()
	to, known := c.servers[url]
	to.url = url
	delete(c.servers, url)
	s, err := c.openSession(to, credentials)
	if !known && errors.Is(err, os.ErrDeadlineExceeded) && !isDialFailure(err) {
		if credentials.TLS == nil {
			return nil, fmt.Errorf("the server sends no greeting; if it has handshake_first, name it with tls://: %w", err)
		}
		to.tlsFirst = true
		s, err = c.openSession(to, credentials)
	}
	if err == nil || known && isDialFailure(err) {
		c.servers[url] = to
	}
	return s, err
}

func isDialFailure(err error) bool {
	failure, ok := errors.AsType[*net.OpError](err)
	return ok && failure.Op == "dial" || errors.Is(err, nats.ErrNoServers)
}

func (c *Cluster) openSession(to server, credentials Credentials) (*session, error) {
	s := &session{server: to, began: time.Now()}
	s.ctx, s.end = context.WithCancelCause(c.ctx)
	socket := &dialer{ctx: s.ctx}
	var err error
	s.connection, err = c.dial(s, credentials, socket, nats.PingInterval(c.pingInterval), nats.FlusherTimeout(storeTimeout))
	if err != nil {
		s.end(err)
		return nil, err
	}
	go s.endWhenSilent(socket, c.pingInterval)
	return s, nil
}

// dial makes a connection that lives as long as the session, and ends the session if it breaks.
func (c *Cluster) dial(s *session, credentials Credentials, socket *dialer, more ...nats.Option) (*connection, error) {
	options := append(credentials.options(),
		nats.Name("fingerpost "+c.options.Member), nats.NoReconnect(), nats.NoEcho(),
		nats.Timeout(requestTimeout), nats.SetCustomDialer(socket), nats.SkipHostLookup(), nats.MaxPingsOutstanding(lostPings),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) { c.complain("nats", err) }),
	)
	if s.server.tlsFirst {
		options = append(options, nats.TLSHandshakeFirst())
	}
	conn, err := nats.Connect(s.server.url, append(options, more...)...)
	if err != nil {
		return nil, err
	}
	closed := func(conn *nats.Conn) {
		if err := conn.LastError(); err != nil {
			s.end(err)
		}
		s.end(nats.ErrConnectionClosed)
	}
	conn.SetClosedHandler(closed)
	if conn.IsClosed() {
		closed(conn)
	}
	// The session's work gets a moment to delete its consumers; after that, closing frees whatever is stuck.
	context.AfterFunc(s.ctx, func() { time.AfterFunc(leaveTimeout, conn.Close) })
	js, err := jetstream.New(conn, jetstream.WithDefaultTimeout(requestTimeout))
	if err != nil {
		conn.Close()
		return nil, err
	}
	return &connection{conn, js}, nil
}

// endWhenSilent counts intervals and not time, so that a process that was paused does not blame the server.
func (s *session) endWhenSilent(socket *dialer, interval time.Duration) {
	for silent := 0; timing.Sleep(s.ctx, interval); {
		silent++
		if socket.heard.Swap(false) {
			silent = 0
		}
		if silent >= silentPings {
			s.end(errSilent)
		}
	}
}

// dialer lets Close cut short an attempt to connect, and notes when bytes arrive.
type dialer struct {
	ctx   context.Context
	heard atomic.Bool
}

func (d *dialer) Dial(network, address string) (net.Conn, error) {
	conn, err := (&net.Dialer{Timeout: requestTimeout}).DialContext(d.ctx, network, address)
	if err != nil {
		return nil, err
	}
	return watchedConn{conn, &d.heard}, nil
}

type watchedConn struct {
	net.Conn
	heard *atomic.Bool
}

func (c watchedConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if n > 0 {
		c.heard.Store(true)
	}
	return n, err
}
