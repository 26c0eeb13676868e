package origin

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"fingerpost/internal/model/cdni"
	"fingerpost/internal/test/testkit"
)

// eventually waits for what another goroutine is about to bring about.
func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("never happened: %s", what)
		}
	}
}

// fakeClock gives c a clock that only the returned function moves.
func fakeClock(c *Client) (advance func(time.Duration)) {
	var elapsed atomic.Int64
	start := time.Now()
	c.now = func() time.Time { return start.Add(time.Duration(elapsed.Load())) }
	return func(d time.Duration) { elapsed.Add(int64(d)) }
}

// measuredClient also returns a reader of its metrics, by what follows "fingerpost_cache_origin_" and any label's value.
func measuredClient(t *testing.T) (*Client, func(name string) int) {
	registry := prometheus.NewRegistry()
	c := NewClient(t.Context(), Options{Registerer: registry})
	t.Cleanup(c.Close)
	return c, func(want string) int {
		families, err := registry.Gather()
		testkit.Must(t, err)
		for _, family := range families {
			for _, m := range family.GetMetric() {
				name := strings.TrimPrefix(family.GetName(), "fingerpost_cache_origin_")
				for _, label := range m.GetLabel() {
					name += " " + label.GetValue()
				}
				if name == want {
					return int(m.GetCounter().GetValue() + m.GetGauge().GetValue())
				}
			}
		}
		t.Fatalf("no metric %s", want)
		return 0
	}
}

// heldOrigin answers /ok at once, begins an endless body for /endless, and holds other requests until it is opened.
type heldOrigin struct {
	source                 *cdni.Source
	open                   chan struct{}
	arrived, accepted, now atomic.Int64
}

func newHeldOrigin(t *testing.T) *heldOrigin {
	o := &heldOrigin{open: make(chan struct{})}
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		o.arrived.Add(1)
		_, _ = io.Copy(io.Discard, r.Body)
		if r.URL.Path == "/endless" {
			_, _ = io.WriteString(w, "begun")
			w.(http.Flusher).Flush()
		}
		if r.URL.Path != "/ok" {
			select {
			case <-o.open:
			case <-r.Context().Done():
			}
		}
	}))
	server.Config.ConnState = func(_ net.Conn, state http.ConnState) {
		switch state {
		case http.StateNew:
			o.accepted.Add(1)
			o.now.Add(1)
		case http.StateClosed:
			o.now.Add(-1)
		}
	}
	server.Start()
	t.Cleanup(server.Close)
	o.source = sourceAt(server.Listener.Addr().String())
	o.source.Timeout = time.Minute
	return o
}

// impatiently is the same origin, for a request that is not meant to outlast its wait.
func (o *heldOrigin) impatiently() *cdni.Source {
	source := *o.source
	source.Timeout = impatient
	return &source
}

func TestFetchesBeyondTheCapQueueAndAreAllServed(t *testing.T) {
	c, metric := measuredClient(t)
	c.SetMaxConnections(4)
	o := newHeldOrigin(t)
	var fetches sync.WaitGroup
	for range 30 {
		fetches.Go(func() { expect(t, c, metadata(o.source), get("/held"), "200 ") })
	}
	eventually(t, "4 fetch and 26 wait", func() bool { return o.arrived.Load() == 4 && metric("fetches_waiting") == 26 })
	if metric("fetches_active") != 4 || metric("connection_limit") != 4 {
		t.Errorf("%d active, under a limit of %d", metric("fetches_active"), metric("connection_limit"))
	}
	c.SetMaxConnections(6)
	eventually(t, "a higher cap lets more in", func() bool { return o.arrived.Load() == 6 })
	close(o.open)
	fetches.Wait()
	if o.accepted.Load() != 6 || metric("fetches_active")+metric("fetches_waiting") != 0 {
		t.Errorf("%d connections; %d still active", o.accepted.Load(), metric("fetches_active"))
	}
}

func TestWaitForASlotIsBoundedAndBlamesNobody(t *testing.T) {
	c, metric := measuredClient(t)
	c.SetMaxConnections(1)
	o := newHeldOrigin(t)
	var fetches sync.WaitGroup
	fetches.Go(func() { expect(t, c, metadata(o.source), get("/held"), "200 ") })
	eventually(t, "the slot is taken", func() bool { return o.arrived.Load() == 1 })
	_, err := outcome(c, metadata(o.impatiently()), get("/ok"))
	if !errors.Is(err, ErrBusy) || !errors.Is(err, ErrUnreachable) {
		t.Errorf("got %v", err)
	}
	post := &Request{Method: http.MethodPost, URI: "/", Body: strings.NewReader("x"), ContentLength: 1}
	expect(t, c, metadata(o.impatiently(), sourceAt(says(t, 200, "spare"))), post, "200 spare")
	if metric("attempts_total busy") != 2 || len(c.rests.failing) != 0 {
		t.Errorf("%d busy attempts; failing: %v", metric("attempts_total busy"), c.rests.failing)
	}
	close(o.open)
	fetches.Wait()
}

func TestSilentOriginsNeitherStarveAnotherNorTakeAllDescriptors(t *testing.T) {
	c, metric := measuredClient(t)
	c.transport.pools.setLimits(limitsFor(0, 16)) // 8 each, 16 overall, and 1 beyond that
	ctx, leave := context.WithCancel(t.Context())
	var fetches sync.WaitGroup
	for i, want := range []int{8, 16, 17, 18} {
		silent := newHeldOrigin(t)
		for range 10 {
			req := get("/held")
			req.Context = ctx
			fetches.Go(func() { expectError(t, c, metadata(silent.source), req, ErrAbandoned) })
		}
		eventually(t, "the silent origin has its share", func() bool {
			return metric("fetches_active") == want && metric("fetches_waiting") == 10*(i+1)-want
		})
	}
	expect(t, c, metadata(sourceAt(says(t, 200, "well"))), get("/"), "200 well")
	leave()
	fetches.Wait()
	if metric("fetches_active")+metric("fetches_waiting") != 0 || metric("fetches_abandoned_total") != 40 {
		t.Errorf("%d active, %d abandoned", metric("fetches_active"), metric("fetches_abandoned_total"))
	}
}

func TestManyOriginsCostBoundedConnectionsAndMemory(t *testing.T) {
	c, o := newClient(t), newHeldOrigin(t)
	c.transport.pools.setLimits(limitsFor(0, 16))
	useFakeDNS(c, first)
	for i := range 50 {
		expect(t, c, metadata(&cdni.Source{Endpoints: []cdni.Endpoint{{Name: fmt.Sprintf("o%d.test", i), Port: o.source.Endpoints[0].Port}}}), get("/ok"), "200 ")
	}
	eventually(t, "no more than the overall limit stay open", func() bool { return o.now.Load() == 16 })

	ps := &c.transport.pools
	for i := range 3 * rememberedOrigins {
		ps.get(fmt.Sprintf("gone%d.test:80", i), time.Now())
	}
	if len(ps.byAddress) > rememberedOrigins {
		t.Errorf("%d origins are remembered", len(ps.byAddress))
	}
}

func TestIdleConnectionsCountTowardsTheCap(t *testing.T) {
	c, origin := newClient(t), newMirrors(t)
	c.SetMaxConnections(2)
	useFakeDNS(c, first, second, third)
	for range 30 {
		answerOf(t, c, origin.metadata, "/", "")
		if idle := c.transport.pools.idle; idle < 1 || idle > 2 {
			t.Fatalf("%d connections are open", idle)
		}
	}
}

func TestDefaultCapFollowsTheDescriptorLimit(t *testing.T) {
	for descriptors, want := range map[int]int{1: 1, 256: 128, 2048: 1024, 1 << 18: 1024} {
		if got := limitsFor(0, descriptors); got.perOrigin != want || got.overall != max(2, descriptors) {
			t.Errorf("%d descriptors: %+v", descriptors, got)
		}
	}
}

func TestSlowestViewerGivesUpItsSlotOnlyWhenItIsNeeded(t *testing.T) {
	c, metric := measuredClient(t)
	advance := fakeClock(c)
	c.SetMaxConnections(2)
	o := newHeldOrigin(t)
	var bodies [2]io.ReadCloser
	for i := range bodies {
		resp, err := c.Fetch(metadata(o.source), *get("/endless"))
		testkit.Must(t, err)
		defer resp.Body.Close()
		bodies[i] = resp.Body
	}
	expectError(t, c, metadata(o.impatiently()), get("/ok"), ErrBusy)

	advance(slowViewer)
	_, err := bodies[0].Read(make([]byte, 1))
	testkit.Must(t, err)
	expect(t, c, metadata(o.source), get("/ok"), "200 ")
	expect(t, c, metadata(o.source), get("/ok"), "200 ")
	if _, err := io.ReadAll(bodies[1]); !errors.Is(err, errReclaimed) || metric("fetches_reclaimed_total") != 1 {
		t.Errorf("the stalled body ended with %v; %d were reclaimed", err, metric("fetches_reclaimed_total"))
	}
	close(o.open)
	if rest, err := io.ReadAll(bodies[0]); string(rest) != "egun" || err != nil {
		t.Errorf("the body that was being read ended with %q, %v", rest, err)
	}
}

func TestStalledUploadGivesUpItsSlot(t *testing.T) {
	c := newClient(t)
	advance := fakeClock(c)
	c.SetMaxConnections(1)
	o := newHeldOrigin(t)
	reading, resume := make(chan struct{}), make(chan struct{})
	body := readerFunc(func([]byte) (int, error) {
		close(reading)
		<-resume
		return 0, io.EOF
	})
	var fetches sync.WaitGroup
	fetches.Go(func() {
		expectError(t, c, metadata(o.source), &Request{Method: http.MethodPost, URI: "/ok", Body: body, ContentLength: -1}, errReclaimed)
	})
	<-reading
	advance(slowViewer)
	expect(t, c, metadata(o.source), get("/ok"), "200 ")
	close(resume)
	fetches.Wait()
}

func TestAbandonedFetchClosesItsConnectionAndBlamesNobody(t *testing.T) {
	for _, method := range []string{http.MethodGet, http.MethodPost} {
		c, metric := measuredClient(t)
		o, spare := newHeldOrigin(t), newHeldOrigin(t)
		ctx, leave := context.WithCancel(t.Context())
		req := &Request{Method: method, URI: "/held", Context: ctx}
		if method == http.MethodPost {
			req.Body, req.ContentLength = strings.NewReader("x"), 1
		}
		go func() {
			eventually(t, "the request arrives", func() bool { return o.arrived.Load() == 1 })
			leave()
		}()
		m := metadata(o.source, spare.source)
		expectError(t, c, m, req, ErrAbandoned)
		eventually(t, "the connection closes", func() bool { return o.now.Load() == 0 })
		expectError(t, c, m, req, ErrAbandoned)
		if o.accepted.Load()+spare.accepted.Load() != 1 || len(c.rests.failing) != 0 || metric("attempts_total error") != 0 {
			t.Errorf("%s: %d and %d connections; failing: %v", method, o.accepted.Load(), spare.accepted.Load(), c.rests.failing)
		}
	}
}

func TestContextHasNoEffectOnTheBody(t *testing.T) {
	proceed := make(chan struct{})
	source := sourceAt(serve(t, func(w http.ResponseWriter, _ *http.Request) {
		time.Sleep(2 * watchAfter) // so that the context is being watched when the head comes
		w.(http.Flusher).Flush()
		<-proceed
		_, _ = io.WriteString(w, "whole")
	}))
	ctx, leave := context.WithCancel(t.Context())
	req := get("/")
	req.Context = ctx
	resp, err := newClient(t).Fetch(metadata(source), *req)
	leave()
	close(proceed)
	testkit.Must(t, err)
	if body, err := io.ReadAll(resp.Body); string(body) != "whole" || err != nil {
		t.Errorf("got %q, %v", body, err)
	}
}
