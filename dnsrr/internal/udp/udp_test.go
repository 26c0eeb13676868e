package udp

import (
	"net"
	"runtime"
	"testing"
	"time"

	"fingerpost/internal/test/testkit"
)

var transports = map[string]func(*net.UDPConn) (transport, error){"native": newTransport, "portable": newPortable}

// whoAsked answers a query of one byte with that byte and the client's address, unless three divides it.
func whoAsked(batch []Exchange, _ time.Time) {
	for i, e := range batch {
		if e.Query[0]%3 != 0 {
			batch[i].Response = e.Client.AppendTo(append(e.Response, e.Query...))
		}
	}
}

func listen(t *testing.T, network, address string) *net.UDPConn {
	t.Helper()
	conn, err := net.ListenPacket(network, address)
	testkit.Must(t, err)
	return conn.(*net.UDPConn)
}

func dial(t *testing.T, server string) net.Conn {
	t.Helper()
	conn, err := net.Dial("udp", server)
	testkit.Must(t, err)
	t.Cleanup(func() { conn.Close() })
	testkit.Must(t, conn.SetDeadline(time.Now().Add(time.Minute)))
	return conn
}

func send(t *testing.T, conn net.Conn, packet []byte) {
	t.Helper()
	_, err := conn.Write(packet)
	testkit.Must(t, err)
}

func receive(t *testing.T, conn net.Conn) string {
	t.Helper()
	buf := make([]byte, MaxResponse)
	n, err := conn.Read(buf)
	testkit.Must(t, err)
	return string(buf[:n])
}

func TestEachClientOfABatchGetsItsOwnResponse(t *testing.T) {
	for name, open := range transports {
		socket := listen(t, "udp4", "127.0.0.1:0")
		clients := make([]net.Conn, 100)
		for i := range clients {
			clients[i] = dial(t, socket.LocalAddr().String())
			send(t, clients[i], []byte{byte(i)})
		}
		worker, err := serve(socket, whoAsked, open)
		testkit.Must(t, err)
		for i, client := range clients {
			if i%3 != 0 {
				if got := receive(t, client); got != string([]byte{byte(i)})+"127.0.0.1" {
					t.Errorf("%s: client %d got %q", name, i, got)
				}
			}
		}
		worker.Stop()
	}
}

func TestWhatCannotBeAnsweredInTimeIsDroppedAndCounted(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux tells a socket's drops")
	}
	socket, stalled := listen(t, "udp4", "127.0.0.1:0"), make(chan struct{})
	client, tooLarge := dial(t, socket.LocalAddr().String()), make([]byte, 1<<16)
	worker, err := Serve(socket, func(batch []Exchange, _ time.Time) {
		<-stalled
		for i := range batch {
			batch[i].Response = tooLarge
		}
	})
	testkit.Must(t, err)
	defer worker.Stop()
	const queries = 10_000
	for range queries {
		send(t, client, make([]byte, 1200))
	}
	close(stalled)
	testkit.Eventually(t, "every query is counted as dropped", func() bool {
		unread, unsent := worker.Dropped()
		return unread > 0 && unsent > 0 && unread+unsent == queries
	})
}
