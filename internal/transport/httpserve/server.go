// Package httpserve serves viewers. One fasthttp handler answers HTTP/1.1 and, through net/http, HTTP/2,
// with or without TLS and the PROXY protocol, under the same timeouts and caps.
package httpserve

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/valyala/fasthttp"
	"golang.org/x/time/rate"

	"fingerpost/internal/transport/listen"
)

// Limits are the timeouts and caps of a server. A zero field takes its default.
type Limits struct {
	// HeaderTimeout bounds the TLS handshake, and a request's head from its first byte.
	HeaderTimeout time.Duration
	// IdleTimeout bounds the wait between requests.
	IdleTimeout time.Duration
	// StallTimeout bounds the time that a body, in either direction, may make no progress.
	StallTimeout   time.Duration
	MaxHeaderSize  int
	MaxBodySize    int64
	MaxConnections int
}

// WithDefaults fills in the zero fields.
func (l Limits) WithDefaults() Limits {
	return Limits{
		HeaderTimeout:  cmp.Or(l.HeaderTimeout, 10*time.Second),
		IdleTimeout:    cmp.Or(l.IdleTimeout, 75*time.Second),
		StallTimeout:   cmp.Or(l.StallTimeout, 60*time.Second),
		MaxHeaderSize:  cmp.Or(l.MaxHeaderSize, 32<<10),
		MaxBodySize:    cmp.Or(l.MaxBodySize, 1<<30),
		MaxConnections: cmp.Or(l.MaxConnections, 65536),
	}
}

// Settings are what may change while a server runs.
type Settings struct {
	// ProxyProtocolFrom lists the peers that may open a connection with a PROXY header.
	ProxyProtocolFrom Trust
	// TLS supplies the certificates of listeners served by ServeTLS.
	TLS *tls.Config
	// ErrorFields are "Name: value\r\n" lines for the responses of Error, which include
	// the server's own to requests that never reach the handler.
	ErrorFields string
}

// Server serves one handler on any number of listeners.
type Server struct {
	handler   fasthttp.RequestHandler
	limits    Limits
	log       *slog.Logger
	exchanges sync.Pool
	http2     *http.Server
	handoff   *handoff
	settings  atomic.Pointer[Settings]
	stopping  atomic.Bool

	room      *listen.Room
	admitting sync.Mutex
	// Clients can cause these warnings at will, so each is logged only now and then.
	fullWarning, proxyWarning rate.Sometimes

	mu        sync.Mutex
	listeners []net.Listener
	sockets   map[*socket]struct{}
	accepting int
}

// New returns a server that has no listeners yet.
func New(handler fasthttp.RequestHandler, limits Limits, log *slog.Logger) *Server {
	s := &Server{handler: handler, limits: limits.WithDefaults(), log: log, sockets: map[*socket]struct{}{}}
	s.room = viewersRoom()
	s.fullWarning.Interval, s.proxyWarning.Interval = time.Minute, time.Second
	s.settings.Store(&Settings{})
	s.exchanges.New = func() any { return s.newExchange() }
	s.startHTTP2()
	return s
}

// Update applies settings to connections made from now on.
func (s *Server) Update(settings Settings) {
	if settings.TLS != nil {
		settings.TLS = settings.TLS.Clone()
		settings.TLS.NextProtos = []string{"h2", "http/1.1"}
	}
	s.settings.Store(&settings)
}

// Serve starts to accept plain connections from listener, until it is closed.
func (s *Server) Serve(listener net.Listener) { s.start(listener, false) }

// ServeTLS is Serve for HTTPS.
func (s *Server) ServeTLS(listener net.Listener) { s.start(listener, true) }

func (s *Server) start(listener net.Listener, secure bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.listeners = append(s.listeners, listener)
	s.accepting++
	go func() {
		s.accept(listener, secure)
		s.mu.Lock()
		defer s.mu.Unlock()
		s.accepting--
	}()
}

func (s *Server) accept(listener net.Listener, secure bool) {
	for {
		c, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			// Usually out of file descriptors, which passes.
			s.log.Warn("cannot accept a connection", "listener", listener.Addr().String(), "error", err)
			time.Sleep(250 * time.Millisecond)
			continue
		}
		if sock := newSocket(s, c); s.admit(sock) {
			go s.serve(sock, secure)
		} else {
			c.Close()
		}
	}
}

func (s *Server) serve(sock *socket, secure bool) {
	settings := s.settings.Load()
	sock.allowReading(s.limits.HeaderTimeout)
	if settings.ProxyProtocolFrom.contains(sock.peer.Addr()) {
		if err := sock.readProxyHeader(); err != nil {
			if _, inHeader := errors.AsType[*proxyError](err); inHeader {
				s.proxyWarning.Do(func() { s.log.Warn("cannot read a PROXY header", "proxy", sock.peer.String(), "error", err) })
			}
			sock.Close()
			return
		}
	}
	var transport net.Conn = sock
	if secure {
		session := tls.Server(sock, settings.TLS)
		if session.Handshake() != nil {
			sock.Close()
			return
		}
		if session.ConnectionState().NegotiatedProtocol == "h2" {
			sock.multiplexed()
			s.handoff.give(session)
			return
		}
		transport = session
	}
	(&http1Conn{Conn: transport, socket: sock, secure: secure}).serve()
}

// idleGrace is how long a stopping server keeps an idle connection. Closing one at once would race with
// its next request; in this time a busy client sends it, and is told with the answer to reconnect.
const idleGrace = time.Second

// Shutdown stops accepting, finishes the requests under way, and cuts off what is left when ctx ends.
func (s *Server) Shutdown(ctx context.Context) {
	s.stopping.Store(true)
	s.mu.Lock()
	for _, listener := range s.listeners {
		listener.Close()
	}
	s.mu.Unlock()
	tick := time.NewTicker(10 * time.Millisecond)
	defer tick.Stop()
	stopHTTP2 := sync.OnceFunc(s.stopHTTP2)
	defer stopHTTP2()
	for start := time.Now(); ; <-tick.C {
		// Not at once: a connection that is still in its handshake could no longer be served.
		late := time.Since(start) > idleGrace
		if late {
			stopHTTP2()
		}
		s.mu.Lock()
		for sock := range s.sockets {
			if ctx.Err() != nil || late && sock.idle.Load() {
				sock.cut()
			}
		}
		done := len(s.sockets) == 0 && s.accepting == 0
		s.mu.Unlock()
		if done || ctx.Err() != nil {
			return
		}
	}
}
