package origin

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/netip"
	"slices"
	"time"
)

// headStart is how long one address has to itself before the next is dialled beside it (RFC 8305).
const headStart = 300 * time.Millisecond

// connect opens a connection to the first of addresses that accepts one. If one did, its address is
// returned even with an error, which is then that of the TLS handshake.
func (t *transport) connect(p *pool, addresses []netip.Addr, config *tls.Config, out *outgoing) (*conn, netip.Addr, error) {
	ctx, cancel := context.WithTimeout(t.ctx, out.connectTimeout())
	defer cancel()
	if out.wanted != nil {
		defer context.AfterFunc(out.wanted, cancel)()
	}
	var won dialled
	switch {
	case len(addresses) == 1:
		won = p.dial(ctx, addresses[0])
	case out.choice.isPinned(addresses[0]):
		// Another address may hold other bytes, so one lost packet is no reason to go there.
		won = t.race(ctx, p, addresses, out.connectTimeout()/2)
	default:
		won = t.race(ctx, p, addresses, min(headStart, out.connectTimeout()/2))
	}
	if won.err != nil {
		return nil, netip.Addr{}, won.err
	}
	c, err := newConn(ctx, t.ctx, won.tcp, won.peer, config)
	return c, won.peer, err
}

type dialled struct {
	peer netip.Addr
	tcp  *net.TCPConn
	err  error
}

func (p *pool) dial(ctx context.Context, peer netip.Addr) dialled {
	var dialer net.Dialer
	tcp, err := dialer.DialTCP(ctx, "tcp", netip.AddrPort{}, netip.AddrPortFrom(peer, p.port))
	return dialled{peer, tcp, err}
}

// race dials addresses in turn, two at a time at most. Those that fail, or are overtaken, are rested.
func (t *transport) race(ctx context.Context, p *pool, addresses []netip.Addr, delay time.Duration) dialled {
	results, over := make(chan dialled), make(chan struct{})
	defer close(over)
	var pending []netip.Addr
	var firstErr error
	for len(addresses) > 0 || len(pending) > 0 {
		if len(addresses) > 0 && len(pending) < 2 {
			go t.runInRace(ctx, p, addresses[0], results, over)
			pending, addresses = append(pending, addresses[0]), addresses[1:]
		}
		select {
		case <-time.After(delay):
		case result := <-results:
			place := slices.Index(pending, result.peer)
			if result.err == nil {
				if place > 0 {
					p.addresses.fail(pending[0], t.now())
				}
				return result
			}
			if errors.Is(ctx.Err(), context.Canceled) {
				return result
			}
			p.addresses.fail(result.peer, t.now())
			pending, firstErr = slices.Delete(pending, place, place+1), cmp.Or(firstErr, result.err)
			if ctx.Err() != nil {
				addresses = nil
			}
		}
	}
	return dialled{err: firstErr}
}

func (t *transport) runInRace(ctx context.Context, p *pool, peer netip.Addr, results chan<- dialled, over <-chan struct{}) {
	result := dialled{peer: peer}
	result.err = contain(t.log, func() error {
		result = p.dial(ctx, peer)
		return result.err
	})
	select {
	case results <- result:
	case <-over:
		if result.tcp != nil {
			result.tcp.Close()
		}
	}
}
