package dnsrr

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/time/rate"

	"fingerpost/dnsrr/internal/dnssec"
	"fingerpost/dnsrr/internal/flatten"
	"fingerpost/dnsrr/internal/ratelimit"
	"fingerpost/dnsrr/internal/tcp"
	"fingerpost/dnsrr/internal/udp"
	"fingerpost/internal/base/eventlog"
	"fingerpost/internal/model/route"
	"fingerpost/zones"
)

// firstLookupWait is how long Swap waits for the addresses of new flattened targets.
const firstLookupWait = 2 * time.Second

// Options connects a Server to the rest of the process. Each field may be nil.
type Options struct {
	Logger     *slog.Logger
	Registerer prometheus.Registerer
	QueryLog   *eventlog.Log
}

// Server answers queries on the sockets that it is given.
type Server struct {
	live       atomic.Pointer[live]
	signatures *dnssec.Cache
	tcp        tcp.Server

	log      *slog.Logger
	queryLog *eventlog.Log
	faults   rate.Sometimes
	events   [events]atomic.Uint64
	tcpTally tally

	mu        sync.Mutex // never taken by a query
	flattener *flatten.Flattener
	rates     *ratelimit.Table
	sockets   []socket
	stopped   bool
}

// live is a State in service.
type live struct {
	*State
	flattened map[string]*flatten.Target
	rates     *ratelimit.Table
}

// addresses returns the A or AAAA records of a flattened target, or nil if they are not known.
func (l *live) addresses(target *route.Target, family zones.Type) *flatten.Addresses {
	if tracked := l.flattened[target.Name]; tracked != nil {
		return tracked.Addresses(family)
	}
	return nil
}

type socket struct {
	*udp.Worker
	// Each socket counts on its own, so that cores do not fight over cache lines.
	tally *tally
}

// New returns a server that refuses every query until Swap is called.
func New(options Options) *Server {
	s := &Server{
		signatures: dnssec.NewCache(), log: cmp.Or(options.Logger, slog.New(slog.DiscardHandler)),
		queryLog: options.QueryLog, faults: rate.Sometimes{Interval: 10 * time.Second},
	}
	s.flattener = flatten.New(flatten.Resolve, s.log)
	s.tcp.NewHandler = func() tcp.Handler { return s.newResponder(&s.tcpTally).respond }
	s.tcp.Limits = func() tcp.Limits {
		config := &s.live.Load().authority.config
		return tcp.Limits{IdleTimeout: config.TCPIdleTimeout, MaxConnections: config.TCPConnections}
	}
	s.Swap(&State{authority: &Authority{config: Config{}.withDefaults()}})
	if options.Registerer != nil {
		options.Registerer.MustRegister(collector{s})
	}
	return s
}

func (s *Server) newResponder(t *tally) *responder {
	return &responder{server: s, tally: t, overTCP: t == &s.tcpTally, tuned: runtime.GOOS == "linux"}
}

// Swap puts state in service. Signatures, flattened addresses and rate limits carry over. The old
// state serves while new targets for an apex are first resolved, so that the change fails no query.
func (s *Server) Swap(state *State) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.stopped {
		return
	}
	config := &state.authority.config
	if config.RateLimit > 0 && s.rates == nil {
		s.rates = ratelimit.New()
	}
	s.signatures.SetRate(config.SigningRate, time.Now())
	flattened := s.flattener.Track(config.Resolvers, state.flattened)
	flatten.Wait(flattened, firstLookupWait)
	s.live.Store(&live{State: state, rates: s.rates, flattened: flattened})
}

// Start serves on the sockets in the background, and closes them when it is done with them. For speed, give
// it one SO_REUSEPORT socket for each core. It may be called again with more sockets.
func (s *Server) Start(packets []*net.UDPConn, streams []net.Listener) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	var errs []error
	for _, conn := range packets {
		t := new(tally)
		worker, err := udp.Serve(conn, s.newResponder(t).respondAll)
		if errs = append(errs, err); err == nil {
			s.sockets = append(s.sockets, socket{worker, t})
		}
	}
	for _, listener := range streams {
		s.tcp.Serve(listener)
	}
	return errors.Join(errs...)
}

// Shutdown answers every query that has been read, and stops. It only closes its own descriptors, so another
// process that holds the sockets gets all that was not read.
func (s *Server) Shutdown(ctx context.Context) error {
	s.mu.Lock()
	sockets := s.sockets
	s.stopped = true
	s.mu.Unlock()
	for _, socket := range sockets {
		socket.Stop()
	}
	err := s.tcp.Shutdown(ctx)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.flattener.Close()
	return err
}

// reportFault logs what should never happen, but not once for every packet that causes it.
func (s *Server) reportFault(details ...any) {
	s.events[eventFault].Add(1)
	s.faults.Do(func() { s.log.Error("cannot answer a DNS query", details...) })
}
