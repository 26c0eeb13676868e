package origin

import (
	"bufio"
	"io"
	"net"
	"testing"

	"fingerpost/internal/test/testkit"
)

// BenchmarkFetch asks an origin that allocates nothing itself.
func BenchmarkFetch(b *testing.B) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	testkit.Must(b, err)
	defer listener.Close()
	go func() {
		conn, err := listener.Accept()
		answer := []byte("HTTP/1.1 200 OK\r\nCache-Control: max-age=60\r\nContent-Length: 5\r\n\r\nhello")
		for lines := bufio.NewScanner(conn); err == nil && lines.Scan(); {
			if len(lines.Bytes()) == 0 {
				_, err = conn.Write(answer)
			}
		}
	}()
	c, m, req := NewClient(b.Context(), Options{}), metadata(sourceAt(listener.Addr().String())), get("/a")
	defer c.Close()
	req.Context = b.Context()
	b.ReportAllocs()
	for b.Loop() {
		resp, err := c.Fetch(m, *req)
		testkit.Must(b, err)
		_, _ = io.Copy(io.Discard, resp.Body)
		resp.Body.Close()
	}
}
