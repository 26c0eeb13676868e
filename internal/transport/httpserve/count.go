package httpserve

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/valyala/fasthttp"
)

// CountBytes adds this response's bytes to total as they leave, so that a long transfer counts while it lasts.
func CountBytes(ctx *fasthttp.RequestCtx, total *atomic.Int64) {
	w := writerOf(ctx)
	w.totals = append(w.totals, total)
}

func (w *Writer) count(n int) {
	w.sent += int64(n)
	for _, total := range w.totals {
		total.Add(int64(n))
	}
}

// memberships are the gauges that count one connection. HTTP/2 streams share them.
type memberships struct {
	mu     sync.Mutex
	gauges []*atomic.Int64
	closed bool
}

// CountConnection adds 1 to gauge until the request's connection closes, unless gauge counts it already.
func CountConnection(ctx *fasthttp.RequestCtx, gauge *atomic.Int64) {
	m := writerOf(ctx).memberships
	m.mu.Lock()
	defer m.mu.Unlock()
	if !m.closed && !slices.Contains(m.gauges, gauge) {
		m.gauges = append(m.gauges, gauge)
		gauge.Add(1)
	}
}

// ConnectionCounted reports whether gauge counts the request's connection.
func ConnectionCounted(ctx *fasthttp.RequestCtx, gauge *atomic.Int64) bool {
	m := writerOf(ctx).memberships
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Contains(m.gauges, gauge)
}

func (m *memberships) close() {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, gauge := range m.gauges {
		gauge.Add(-1)
	}
	m.gauges, m.closed = nil, true
}
