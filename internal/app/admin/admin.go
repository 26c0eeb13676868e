// Package admin is the HTTP API for operators and for other CDNs, with the metrics and the dashboard.
package admin

import (
	"context"
	"crypto/tls"
	"log/slog"
	"net"
	"net/http"
	"net/http/pprof"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"fingerpost/internal/transport/listen"
)

const (
	headerTimeout  = 10 * time.Second
	requestTimeout = 2 * time.Minute // to read a body, or to write an answer
	idleTimeout    = time.Minute
	maxHeaderSize  = 32 << 10
)

// Phase is where the process is in its life.
type Phase int32

// The phases, in order.
const (
	Starting Phase = iota
	Serving
	Stopping
)

// Server is the admin listener.
type Server struct {
	Backend
	log   *slog.Logger
	mux   *http.ServeMux
	http  *http.Server
	phase atomic.Int32

	listeners []net.Listener
	room      *listen.Room
	// serving counts the listeners and the connections that are open.
	serving sync.WaitGroup

	// published spares serialising the metadata for every dCDN that polls it.
	published publications
	pushes    turns

	// nodeDrain makes a change of the cache node's drain come wholly before a handover, or be refused.
	nodeDrain   sync.Mutex
	handingOver bool
}

// New returns a server, in the phase Starting, that has no listeners yet.
func New(backend Backend, metrics prometheus.Gatherer, log *slog.Logger) *Server {
	s := &Server{Backend: backend, log: log, mux: http.NewServeMux(), room: newRoom()}
	s.pushes.most = int32(max(1, s.room.Size()/4))
	s.http = &http.Server{
		Handler: keepingSeat(s.dispatch), ConnContext: withSeat,
		ReadHeaderTimeout: headerTimeout, ReadTimeout: requestTimeout, WriteTimeout: requestTimeout,
		IdleTimeout: idleTimeout, MaxHeaderBytes: maxHeaderSize,
		ConnState: s.countConnection, ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelDebug),
	}
	s.route("GET /healthz", anyone, s.health)
	s.route("GET /metrics", operators, promhttp.HandlerFor(metrics, promhttp.HandlerOpts{}).ServeHTTP)
	s.route("GET /debug/pprof/", operators, pprof.Index)
	s.route("GET /debug/pprof/profile", operators, pprof.Profile)
	s.route("GET /debug/pprof/trace", operators, pprof.Trace)
	s.route("POST /v1/reload", operators, s.reload)
	s.route("GET /v1/status", operators, s.status)
	s.route("GET /v1/metadata", dCDNs, s.getMetadata)
	s.routeTaking(takes{parameters: []string{"role"}, body: true}, "PUT /v1/metadata", operators, s.putMetadata)
	s.routeDashboard()
	if s.Router != nil {
		s.routeRouter()
	}
	if s.Cache != nil {
		s.routeCache()
	}
	if s.Cluster != nil {
		s.routeCluster()
	}
	return s
}

// SetPhase changes what /healthz says.
func (s *Server) SetPhase(phase Phase) { s.phase.Store(int32(phase)) }

// Serve starts to serve socket, with TLS if the configuration has it.
func (s *Server) Serve(socket net.Listener) {
	l := listener{Listener: socket, room: s.room}
	if s.State.AdminTLS() != nil {
		l.settings = &tls.Config{GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) {
			return s.State.AdminTLS(), nil
		}}
	}
	s.listeners = append(s.listeners, l)
	s.serving.Go(func() { _ = s.http.Serve(l) })
}

func (s *Server) countConnection(_ net.Conn, state http.ConnState) {
	switch state {
	case http.StateNew:
		s.serving.Add(1)
	case http.StateClosed, http.StateHijacked:
		s.serving.Done()
	}
}

// Shutdown answers the connections that it has accepted, and cuts off what is left when ctx ends.
// That of net/http would drop one whose request has yet to arrive, and so lose health checks in a handover.
func (s *Server) Shutdown(ctx context.Context) {
	for _, l := range s.listeners {
		l.Close()
	}
	s.http.SetKeepAlivesEnabled(false)
	done := make(chan struct{})
	go func() {
		s.serving.Wait()
		close(done)
	}()
	select {
	case <-done:
	case <-ctx.Done():
		s.http.Close()
	}
}

func (s *Server) dispatch(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Cache-Control", "no-store")
	handler, pattern := s.mux.Handler(r)
	switch {
	case Phase(s.phase.Load()) == Starting:
		unavailable(w, "starting")
	case pattern != "":
		s.mux.ServeHTTP(w, r)
	default:
		// The mux knows whether this is a 404 or a 405, and which methods to allow.
		verdict := &headerOnly{header: http.Header{}}
		handler.ServeHTTP(verdict, r)
		if allow := verdict.header.Get("Allow"); allow != "" {
			w.Header().Set("Allow", allow)
			problem(w, http.StatusMethodNotAllowed, "this route takes "+strings.ReplaceAll(allow, ", ", " or "))
		} else {
			problem(w, http.StatusNotFound, "no such route in the roles that this process runs")
		}
	}
}

type headerOnly struct{ header http.Header }

func (s *headerOnly) Header() http.Header       { return s.header }
func (*headerOnly) Write(p []byte) (int, error) { return len(p), nil }
func (*headerOnly) WriteHeader(int)             {}

func (s *Server) draining() bool { return s.Cache != nil && s.Cache.Draining() }

func (s *Server) health(w http.ResponseWriter, _ *http.Request) {
	if Phase(s.phase.Load()) != Serving || s.draining() {
		unavailable(w, "draining")
		return
	}
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	_, _ = w.Write([]byte("ok\n"))
}
