package dnsrr

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"net"
	"os"
	"testing"
	"time"

	"github.com/miekg/dns"

	"fingerpost/internal/base/eventlog"
	"fingerpost/internal/test/testkit"
)

func TestPipelinedQueriesAreAllAnswered(t *testing.T) {
	s := start(t, plan{dcdns: nested})
	var stream []byte
	for id := range uint16(200) {
		packet := pack(t, changed(query(video, dns.TypeA), func(m *dns.Msg) { m.Id = id }))
		stream = append(binary.BigEndian.AppendUint16(stream, uint16(len(packet))), packet...)
	}
	conn := s.dial("tcp")
	// The last query is cut in two, and must not hold up the others.
	cut := len(stream) - 5
	_, err := conn.Conn.Write(stream[:cut])
	testkit.Must(t, err)
	for id := range uint16(200) {
		if id == 199 {
			_, err := conn.Conn.Write(stream[cut:])
			testkit.Must(t, errors.Join(err, conn.Conn.(*net.TCPConn).CloseWrite()))
		}
		if r, err := conn.ReadMsg(); err != nil || r.Id != id || len(r.Answer) != 1 {
			t.Fatalf("response %d: %v, %v", id, r, err)
		}
	}
}

func expectClosed(t *testing.T, conn *dns.Conn) {
	t.Helper()
	if _, err := conn.ReadMsg(); err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("the connection is open: %v", err)
	}
}

func TestIdleAndStalledConnectionsAreClosed(t *testing.T) {
	s := start(t, plan{Config: Config{TCPIdleTimeout: 50 * time.Millisecond}})
	idle, stalled := s.dial("tcp"), s.dial("tcp")
	_, _ = stalled.Conn.Write([]byte{0, 40, 1}) // on a busy machine it may be closed already
	expectClosed(t, idle)
	expectClosed(t, stalled)
	s.expectMetric(2, "tcp_closed_total", "timeout")
}

func TestAtTheCapTheLongestIdleConnectionMakesRoom(t *testing.T) {
	s := start(t, plan{Config: Config{TCPConnections: 2, TCPIdleTimeout: time.Hour}})
	oldest := s.dial("tcp")
	s.dial("tcp")
	testkit.Eventually(t, "both are accepted", func() bool { return s.metric("tcp_connections") == 2 })
	s.expect(query("ns."+origin, dns.TypeA), "NOERROR aa | ns.example.test. 300 IN A 127.0.0.1")
	expectClosed(t, oldest)
	s.expectMetric(1, "tcp_closed_total", "evicted")
}

// keepAsking asks one query after another until the function that it returns is called. None may go unanswered.
func (s *site) keepAsking() (stop func()) {
	conn, packet := s.dial("udp"), pack(s.t, query(video, dns.TypeA))
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	go func() {
		defer close(done)
		for ctx.Err() == nil {
			_, writeErr := conn.Write(packet)
			if r, err := conn.ReadMsg(); errors.Join(writeErr, err) != nil || len(r.Answer) != 1 {
				s.t.Errorf("a query got %v, %v, %v", r, writeErr, err)
				return
			}
		}
	}()
	return func() {
		cancel()
		<-done
	}
}

func TestReloadsLoseNoQuery(t *testing.T) {
	s := start(t, plan{dcdns: nested})
	defer s.keepAsking()()
	for i := range 50 {
		s.reload(plan{dcdns: nested[i%3:]})
	}
}

func TestAHandoverLosesNoQuery(t *testing.T) {
	socket, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	testkit.Must(t, err)
	file, err := socket.File()
	testkit.Must(t, errors.Join(err, socket.Close()))
	defer file.Close()
	inherit := func() *site {
		s := newSite(t, plan{dcdns: nested})
		conn, err := net.FilePacketConn(file)
		testkit.Must(t, err)
		s.addr = conn.LocalAddr().String()
		testkit.Must(t, s.Start([]*net.UDPConn{conn.(*net.UDPConn)}, nil))
		return s
	}
	s := inherit()
	defer s.keepAsking()()
	for range 5 {
		next := inherit()
		testkit.Must(t, s.Shutdown(t.Context()))
		s = next
		testkit.Eventually(t, "the new server answers", func() bool { return s.metric("responses_total", "NOERROR", "udp") > 0 })
	}
}

func TestQueryLog(t *testing.T) {
	s := newSite(t, plan{dcdns: nested})
	var out bytes.Buffer
	s.queries.Switch(&eventlog.Destination{WriteCloser: struct {
		io.Writer
		io.Closer
	}{&out, io.NopCloser(nil)}, ShortenAddresses: true})
	s.respondAt(time.Now(), "192.0.2.53", query(video, dns.TypeA, subnet("198.51.100.1/32")))
	s.respondAt(time.Now(), "192.0.2.53", query(`a\"\010.other.`, dns.TypeTXT))
	<-s.queries.Switch(nil)
	decoder := json.NewDecoder(&out)
	for _, want := range []string{
		`{"kind": "dns", "client": "192.0.2.0", "transport": "udp", "subnet": "198.51.100.0/24", "scope": 25, "name": "video.cdn.example.test",
		  "type": "A", "rcode": "NOERROR", "reason": "preferred", "dcdn": "dcdn0", "target": "a.dcdn.test"}`,
		`{"kind": "dns", "client": "192.0.2.0", "transport": "udp", "name": "a\\\"\\010.other", "type": "TXT", "rcode": "REFUSED"}`,
	} {
		var got, wanted map[string]json.RawMessage
		testkit.Must(t, errors.Join(decoder.Decode(&got), json.Unmarshal([]byte(want), &wanted)))
		if delete(got, "time"); !maps.EqualFunc(got, wanted, func(a, b json.RawMessage) bool { return bytes.Equal(a, b) }) {
			t.Errorf("got  %s\nwant %s", got, wanted)
		}
	}
}
