package origin

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net/netip"
	"sync"
	"syscall"
	"time"
)

// poolKey holds what makes two connections to one address unfit to replace each other.
type poolKey struct {
	tlsName    string // "" is the name dialled
	publicOnly bool
}

type pool struct {
	transport *transport
	used      time.Time
}

// pools holds the idle connections, in one transport for each poolKey.
type pools struct {
	ctx    context.Context
	public func(netip.Addr) bool

	mu    sync.Mutex
	roots *x509.CertPool
	byKey map[poolKey]*pool
	swept time.Time
}

func (p *pools) get(key poolKey, now time.Time) *transport {
	p.mu.Lock()
	defer p.mu.Unlock()
	found := p.byKey[key]
	if found == nil {
		p.sweep(now)
		found = &pool{transport: p.newTransport(key)}
		p.byKey[key] = found
	}
	found.used = now
	return found.transport
}

func (p *pools) sweep(now time.Time) {
	if now.Sub(p.swept) < forgetAfter {
		return
	}
	p.swept = now
	for key, old := range p.byKey {
		if now.Sub(old.used) > forgetAfter {
			old.transport.closeIdle()
			delete(p.byKey, key)
		}
	}
}

// trust changes the accepted authorities, and drops connections that the old ones vouched for.
func (p *pools) trust(roots *x509.CertPool) {
	p.mu.Lock()
	changed := !p.roots.Equal(roots)
	p.roots = roots
	p.mu.Unlock()
	if changed {
		p.close()
	}
}

func (p *pools) close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, old := range p.byKey {
		old.transport.closeIdle()
	}
	clear(p.byKey)
}

func (p *pools) newTransport(key poolKey) *transport {
	t := newTransport(p.ctx, &tls.Config{ServerName: key.tlsName, RootCAs: p.roots, ClientSessionCache: tls.NewLRUClientSessionCache(0)})
	if key.publicOnly {
		t.judge = p.refuseInternal
	}
	return t
}

// refuseInternal judges the address about to be dialled, so no DNS answer can get round it.
func (p *pools) refuseInternal(_, address string, _ syscall.RawConn) error {
	peer, err := netip.ParseAddrPort(address)
	if err != nil || !p.public(peer.Addr()) {
		return fmt.Errorf("%w: it leads from a public source to the internal address %s", ErrRedirect, address)
	}
	return nil
}
