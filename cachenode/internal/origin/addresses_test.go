package origin

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"fingerpost/internal/model/cdni"
	"fingerpost/internal/test/testkit"
)

// fakeDNS gives every name the same answer.
type fakeDNS struct {
	mu      sync.Mutex
	list    []netip.Addr
	err     error
	lookups int
}

func useFakeDNS(c *Client, addresses ...string) *fakeDNS {
	dns := new(fakeDNS)
	dns.answer(nil, addresses...)
	c.transport.lookUp = func(context.Context, string, string) ([]netip.Addr, error) {
		dns.mu.Lock()
		defer dns.mu.Unlock()
		dns.lookups++
		return dns.list, dns.err
	}
	return dns
}

func (d *fakeDNS) answer(err error, addresses ...string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.list, d.err = nil, err
	for _, address := range addresses {
		d.list = append(d.list, netip.MustParseAddr(address))
	}
}

func (d *fakeDNS) count() int {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.lookups
}

// awaitLookups waits for those that run in the background.
func awaitLookups(c *Client) {
	for _, p := range c.transport.pools.byAddress {
		p.addresses.mu.Lock()
		done := p.addresses.lookup
		p.addresses.mu.Unlock()
		if done != nil {
			<-done
		}
	}
}

const first, second, third, nobody = "127.0.0.1", "127.0.0.2", "127.0.0.3", "127.0.0.4"

// mirrors is a name on one port of first, second and third. Each says its address, unless it is the broken one.
type mirrors struct {
	metadata *cdni.Metadata
	port     uint16
	broken   atomic.Value
	// hangUps counts the requests that the broken one got.
	hangUps atomic.Int64
}

func newMirrors(t *testing.T) *mirrors {
	m := new(mirrors)
	server := &http.Server{ReadHeaderTimeout: time.Minute, Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		address := r.Context().Value(http.LocalAddrContextKey).(*net.TCPAddr).IP.String()
		if m.broken.Load() == address {
			m.hangUps.Add(1)
			panic(http.ErrAbortHandler)
		}
		if r.URL.Path == "/moved" {
			http.Redirect(w, r, "/", http.StatusFound)
			return
		}
		_, _ = io.WriteString(w, address)
	})}
	t.Cleanup(func() { server.Close() })
	for _, address := range []string{second, third, first} {
		listener, err := net.Listen("tcp", fmt.Sprintf("%s:%d", address, m.port))
		if err != nil && m.port == 0 {
			t.Skip("this system has only one loopback address")
		} else if err != nil {
			return newMirrors(t) // The port is taken at this address.
		}
		m.port = listener.Addr().(*net.TCPAddr).AddrPort().Port()
		go func() { _ = server.Serve(listener) }()
	}
	m.metadata = metadata(&cdni.Source{Endpoints: []cdni.Endpoint{{Name: "origin.test", Port: m.port}}, FollowRedirects: true})
	return m
}

// answerOf returns the body and the name of the endpoint.
func answerOf(t *testing.T, c *Client, m *cdni.Metadata, uri, pin string) (body, endpoint string) {
	t.Helper()
	req := get(uri)
	req.Endpoint = pin
	resp, err := c.Fetch(m, *req)
	testkit.Must(t, err)
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	testkit.Must(t, err)
	return string(text), resp.Endpoint
}

func TestNewAddressIsUsedWithinAMinute(t *testing.T) {
	for _, gap := range []time.Duration{2 * time.Second, 19 * time.Second, 59 * time.Second} {
		c, m := newClient(t), newMirrors(t).metadata
		advance, dns := fakeClock(c), useFakeDNS(c, first)
		expect(t, c, m, get("/"), "200 "+first)
		dns.answer(nil, second)
		for elapsed := gap; elapsed < 2*time.Minute; elapsed += gap {
			advance(gap)
			if got, _ := answerOf(t, c, m, "/", ""); got != second && elapsed >= staleAfter {
				t.Fatalf("with a miss every %v, the old address still answers after %v", gap, elapsed)
			}
			awaitLookups(c)
		}
		if dns.count() > 7 {
			t.Errorf("%d lookups in two minutes", dns.count())
		}
	}
}

func TestFetchesSpreadOverAllAddresses(t *testing.T) {
	c, m, answers := newClient(t), newMirrors(t).metadata, map[string]int{}
	useFakeDNS(c, first, second, third, nobody)
	for range 300 {
		got, _ := answerOf(t, c, m, "/", "")
		answers[got]++
	}
	if min(answers[first], answers[second], answers[third]) < 50 {
		t.Errorf("answers came from %v", answers)
	}
}

func TestBrokenAddressCostsNoViewerAndIsRested(t *testing.T) {
	c, origin := newClient(t), newMirrors(t)
	advance := fakeClock(c)
	useFakeDNS(c, first, second)
	origin.broken.Store(first)
	for round := range int64(2) {
		for range 40 {
			expect(t, c, origin.metadata, get("/"), "200 "+second)
		}
		if got := origin.hangUps.Load(); got != round+1 {
			t.Fatalf("the broken address was asked %d times in %d rests", got, round+1)
		}
		advance(addressRest)
	}
}

// blackHole makes an address ignore new connections, by filling the queue of a listener that accepts none.
func blackHole(t *testing.T, at netip.AddrPort) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM, 0)
	testkit.Must(t, err)
	t.Cleanup(func() { unix.Close(fd) })
	testkit.Must(t, unix.Bind(fd, &unix.SockaddrInet4{Addr: at.Addr().As4(), Port: int(at.Port())}))
	testkit.Must(t, unix.Listen(fd, 0))
	filler, err := net.Dial("tcp", at.String())
	testkit.Must(t, err)
	t.Cleanup(func() { filler.Close() })
}

func TestAddressThatDropsPacketsIsOvertakenOrAbandoned(t *testing.T) {
	c, origin := newClient(t), newMirrors(t)
	origin.metadata.Sources.List[0].Timeout = time.Hour
	hole := netip.AddrPortFrom(netip.MustParseAddr(nobody), origin.port)
	blackHole(t, hole)
	useFakeDNS(c, first, nobody)
	for range 20 {
		expect(t, c, origin.metadata, get("/"), "200 "+first)
	}

	source, req := sourceAt(hole.String()), get("/")
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	source.Timeout, req.Context = time.Hour, ctx
	expectError(t, c, metadata(source), req, ErrAbandoned)
}

func TestAddressesOutlastAnOutageOfDNSButNotTheirName(t *testing.T) {
	c, m := newClient(t), newMirrors(t).metadata
	advance, dns := fakeClock(c), useFakeDNS(c, first)
	fetchAfter := func(wait time.Duration) error {
		advance(wait)
		_, _ = outcome(c, m, get("/"))
		awaitLookups(c)
		_, err := outcome(c, m, get("/"))
		return err
	}
	testkit.Must(t, fetchAfter(0))
	dns.answer(&net.DNSError{Err: "server misbehaving", IsTemporary: true})
	testkit.Must(t, fetchAfter(outlastOutage/2))
	if err := fetchAfter(outlastOutage / 2); err == nil || !strings.Contains(err.Error(), "misbehaving") {
		t.Errorf("after a long outage: %v", err)
	}
	dns.answer(nil, first)
	testkit.Must(t, fetchAfter(retryAfter))
	dns.answer(&net.DNSError{Err: "no such host", IsNotFound: true})
	if err := fetchAfter(staleAfter); err == nil {
		t.Error("a name that is gone still has an address")
	}
}

func TestNameIsLookedUpAgainWhenAllItsAddressesFail(t *testing.T) {
	c, m := newClient(t), newMirrors(t).metadata
	advance, dns := fakeClock(c), useFakeDNS(c, nobody)
	expectError(t, c, m, get("/"), ErrUnreachable)
	dns.answer(nil, second)
	advance(retryAfter)
	expect(t, c, m, get("/"), "200 "+second)
}

func TestPinnedRequestStaysWithItsAddressAcrossRestarts(t *testing.T) {
	c, origin, names := newClient(t), newMirrors(t), map[string]string{}
	useFakeDNS(c, first, second, third)
	for len(names) < 3 {
		body, name := answerOf(t, c, origin.metadata, "/moved", "")
		if known, met := names[body]; met && known != name {
			t.Fatalf("%s is called %s and %s", body, known, name)
		}
		names[body] = name
	}
	restarted := newClient(t)
	useFakeDNS(restarted, third, second, first)
	for address, pin := range names {
		for range 10 {
			if body, name := answerOf(t, restarted, origin.metadata, "/", pin); body != address || name != pin {
				t.Fatalf("pinned to %s (%s), but %s (%s) answered", address, pin, body, name)
			}
		}
	}
	origin.broken.Store(second)
	if body, name := answerOf(t, restarted, origin.metadata, "/", names[second]); body == second || name != names[body] {
		t.Errorf("in place of a broken address, %s (%s) answered", body, name)
	}
}

func TestPinnedRequestStaysWithItsSource(t *testing.T) {
	address := saysURI(t)
	preferred, spare := sourceAt(address), sourceAt(address)
	preferred.Webroot, spare.Webroot = "/preferred", "/spare"
	c := newClient(t)
	_, pin := answerOf(t, c, metadata(spare), "/a", "")
	for _, test := range []struct {
		m         *cdni.Metadata
		pin, want string
	}{
		{metadata(preferred, spare), pin, "/spare/a"},
		{metadata(preferred), pin, "/preferred/a"},
		{metadata(preferred, spare), "not a name of ours", "/preferred/a"},
	} {
		if got, _ := answerOf(t, c, test.m, "/a", test.pin); got != test.want {
			t.Errorf("pinned to %q among %d sources: got %s", test.pin, len(test.m.Sources.List), got)
		}
	}
}

func TestNamingAndPinningAnEndpointAllocateNothing(t *testing.T) {
	c, peer := newClient(t), netip.MustParseAddr(first)
	queue := candidates(metadata(sourceAt("192.0.2.1:80", "192.0.2.2:80")), get("/"))
	set := &addressSet{list: []netip.Addr{peer, peer.Next()}}
	n := testkit.Allocations(100, func() {
		pinFirst(queue, c.names.of(queue[0], set.choose(addressChoice{}, time.Now)))
	})
	if n != 0 || queue[0].pin != addressID(peer) {
		t.Errorf("%v allocations; pinned to %x", n, queue[0].pin)
	}
}

func TestPanicInTheBackgroundCostsOneFetch(t *testing.T) {
	c, m := newClient(t), newMirrors(t).metadata
	advance := fakeClock(c)
	c.transport.lookUp = func(context.Context, string, string) ([]netip.Addr, error) { panic("in a lookup") }
	expectError(t, c, m, get("/"), errPanicked)
	useFakeDNS(c, first)
	advance(retryAfter)
	o := newHeldOrigin(t)
	body := readerFunc(func([]byte) (int, error) { panic("in a body") })
	expectError(t, c, metadata(o.source), &Request{Method: http.MethodPost, URI: "/held", Body: body, ContentLength: -1}, errPanicked)
	expect(t, c, m, get("/"), "200 "+first)
}
