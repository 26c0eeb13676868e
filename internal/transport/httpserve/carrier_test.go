package httpserve

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"testing"
	"time"

	"fingerpost/internal/test/testkit"
)

var carriers = map[string]func(net.Conn) carrier{
	"tuned":    newCarrier,
	"portable": func(c net.Conn) carrier { return &portable{Conn: c} },
}

func connectedPair(t *testing.T) (near, far net.Conn) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	testkit.Must(t, err)
	defer listener.Close()
	near, err = net.Dial("tcp", listener.Addr().String())
	testkit.Must(t, err)
	far, err = listener.Accept()
	testkit.Must(t, err)
	t.Cleanup(func() {
		near.Close()
		far.Close()
	})
	return near, far
}

func TestCarriersDeliverTheSameBytesThroughAFullSocket(t *testing.T) {
	for name, carry := range carriers {
		near, far := connectedPair(t)
		testkit.Must(t, near.(*net.TCPConn).SetWriteBuffer(64<<10))
		received := make(chan []byte)
		go func() {
			all, err := io.ReadAll(carry(far))
			if err != nil {
				t.Error(err)
			}
			received <- all
		}()
		source := rand.NewChaCha8([32]byte{1})
		random, sender := rand.New(source), carry(near)
		var want []byte
		for range 100 {
			var parts [3][]byte
			before := len(want)
			for i := range parts {
				parts[i] = make([]byte, random.IntN(1<<random.IntN(20)))
				_, _ = source.Read(parts[i])
				want = append(want, parts[i]...)
			}
			if n, err := sender.writeParts(parts); n != len(want)-before || err != nil {
				t.Fatalf("%s sent %d of %d bytes: %v", name, n, len(want)-before, err)
			}
		}
		near.Close()
		if !bytes.Equal(<-received, want) {
			t.Errorf("%s changed the bytes", name)
		}
	}
}

func TestCarriersReportDeadlinesAndClosing(t *testing.T) {
	for name, carry := range carriers {
		near, _ := connectedPair(t)
		c := carry(near)
		testkit.Must(t, near.SetDeadline(time.Now()))
		_, late := c.Read(make([]byte, 1))
		near.Close()
		_, closed := c.writeParts([3][]byte{{1}})
		if !errors.Is(late, os.ErrDeadlineExceeded) || !errors.Is(closed, net.ErrClosed) {
			t.Errorf("%s gave %v and %v", name, late, closed)
		}
	}
}
