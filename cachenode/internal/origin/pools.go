package origin

import (
	"cmp"
	"container/list"
	"crypto/tls"
	"crypto/x509"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"sync"
	"time"
)

const (
	idlePerOrigin = 256
	// A connection is closed when it has been idle for between half of this and all of it.
	idleTimeout = 60 * time.Second
	// Redirects can name any number of origins. Beyond this many, those with no connection are forgotten at once.
	rememberedOrigins = 4096
)

// pools holds the state of every origin, under one lock that is never held while waiting.
type pools struct {
	log *slog.Logger

	mu        sync.Mutex
	limits    limits
	roots     *x509.CertPool
	byAddress map[string]*pool
	// swept is when origins were last forgotten, and survivors how many were left.
	swept     time.Time
	survivors int
	// These are sums over the pools.
	busy, idle, waiting int
	// expirer runs while there are idle connections.
	expirer *time.Timer
}

// pool is the state of one origin: a name and a port, whichever sources and hosts lead there.
type pool struct {
	address   string
	port      uint16
	addresses addressBook

	// The rest is guarded by pools.mu.

	// busy are the exchanges that hold a slot, and waiting those that queue for one.
	busy    []*exchange
	waiting list.List
	// idle has the connection that was used last at the end.
	idle []*conn
	// configs are by the name in the handshake. Only connections of the same config replace each other.
	configs                map[string]*tls.Config
	used, searched, warned time.Time
}

// get returns the pool of an address. The lock is held.
func (ps *pools) get(address string, now time.Time) *pool {
	p := ps.byAddress[address]
	if p == nil {
		ps.sweep(now)
		name, digits, _ := net.SplitHostPort(address)
		port, err := strconv.ParseUint(digits, 10, 16)
		if err != nil {
			port = 0 // which cannot be dialled
		}
		p = &pool{address: address, port: uint16(port), configs: map[string]*tls.Config{}}
		p.addresses.init(name)
		ps.byAddress[address] = p
	}
	p.used = now
	return p
}

// sweep forgets the origins that are no longer asked. The lock is held.
func (ps *pools) sweep(now time.Time) {
	crowded := len(ps.byAddress) >= max(rememberedOrigins, 2*ps.survivors)
	if !crowded && now.Sub(ps.swept) < forgetAfter {
		return
	}
	for address, p := range ps.byAddress {
		if (crowded || now.Sub(p.used) > forgetAfter) && len(p.busy)+len(p.idle)+p.waiting.Len() == 0 {
			delete(ps.byAddress, address)
		}
	}
	ps.swept, ps.survivors = now, len(ps.byAddress)
}

// takeIdle returns a connection to peer that is fit for the request, or nil, and the TLS config that it needs.
func (ps *pools) takeIdle(p *pool, peer netip.Addr, out *outgoing) (*conn, *tls.Config) {
	for {
		c, config := ps.popIdle(p, peer, out)
		if c == nil || c.fitForReuse() {
			return c, config
		}
		c.close()
	}
}

func (ps *pools) popIdle(p *pool, peer netip.Addr, out *outgoing) (*conn, *tls.Config) {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	var config *tls.Config
	if out.scheme == "https" {
		config = p.config(cmp.Or(out.tlsName, p.addresses.name), ps.roots)
	}
	for i, c := range slices.Backward(p.idle) {
		if c.peer == peer && c.config == config {
			p.idle = slices.Delete(p.idle, i, i+1)
			ps.idle--
			return c, config
		}
	}
	return nil, config
}

func (p *pool) config(name string, roots *x509.CertPool) *tls.Config {
	if p.configs[name] == nil {
		p.configs[name] = &tls.Config{
			ServerName: name, RootCAs: roots, ClientSessionCache: tls.NewLRUClientSessionCache(1),
			// IIS renegotiates to ask for a client's certificate, for any path that is set up to accept one.
			// crypto/tls allows that only in the secure form (RFC 5746), and with the server's certificate unchanged.
			Renegotiation: tls.RenegotiateFreelyAsClient,
		}
	}
	return p.configs[name]
}

// keepIdle keeps a connection for another request, if there is room. The lock is held.
func (ps *pools) keepIdle(p *pool, c *conn) {
	// Keeping a connection adds none, so the cap matters here only if it has been lowered.
	if len(p.idle) >= min(idlePerOrigin, ps.limits.perOrigin) || len(p.busy) >= ps.limits.perOrigin || ps.limits.tooManyIdle(ps.idle+1, ps.busy) {
		c.close()
		return
	}
	c.idleSince, p.idle = time.Now(), append(p.idle, c)
	ps.idle++
	if ps.expirer == nil {
		ps.expirer = time.AfterFunc(idleTimeout/2, func() {
			_ = contain(ps.log, func() error {
				ps.closeIdle(idleTimeout / 2)
				return nil
			})
		})
	}
}

// makeRoom closes idle connections so that a new one stays within the limits: first the origin's own,
// to other addresses or with other TLS names, and then those of any origin.
func (ps *pools) makeRoom(p *pool) {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	for len(p.idle) > 0 && len(p.busy)+len(p.idle) > ps.limits.perOrigin {
		ps.closeOldest(p)
	}
	for _, other := range ps.byAddress {
		if !ps.limits.tooManyIdle(ps.idle, ps.busy) {
			return
		}
		if len(other.idle) > 0 {
			ps.closeOldest(other)
		}
	}
}

func (ps *pools) closeOldest(p *pool) {
	p.idle[0].close()
	p.idle = slices.Delete(p.idle, 0, 1)
	ps.idle--
}

// closeIdle closes the connections that have not been used for that long.
func (ps *pools) closeIdle(unused time.Duration) {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	for _, p := range ps.byAddress {
		for len(p.idle) > 0 && time.Since(p.idle[0].idleSince) >= unused {
			ps.closeOldest(p)
		}
	}
	if ps.idle > 0 {
		ps.expirer.Reset(idleTimeout / 2)
	} else if ps.expirer != nil {
		ps.expirer.Stop()
		ps.expirer = nil
	}
}

// trust changes the accepted authorities. Connections that the old ones vouched for are not used again.
func (ps *pools) trust(roots *x509.CertPool) {
	ps.mu.Lock()
	changed := !ps.roots.Equal(roots)
	if changed {
		ps.roots = roots
		for _, p := range ps.byAddress {
			clear(p.configs)
		}
	}
	ps.mu.Unlock()
	if changed {
		ps.closeIdle(0)
	}
}
