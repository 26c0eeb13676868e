package udp

import (
	"net"
	"testing"
	"time"

	"fingerpost/internal/testkit"
)

func TestTrafficIsHeavyOnlyAfterATurnOfIt(t *testing.T) {
	var p pace
	now := time.Now()
	for i, step := range []struct {
		after       time.Duration
		queries     int
		ends, heavy bool
	}{
		{0, MaxBatch, true, false},
		{turn / 2, MaxBatch, false, false},
		{turn / 2, MaxBatch, true, true},
		{turn / 2, 1, false, true},
		{turn / 2, 1, true, false},
		{time.Second, MaxBatch, true, false},
	} {
		now = now.Add(step.after)
		if ends := p.count(step.queries, now); ends != step.ends || p.heavy != step.heavy {
			t.Errorf("step %d: ends %v, heavy %v", i, ends, p.heavy)
		}
	}
}

// No packet arrives after the worker starts, so nothing but the worker itself can bring it back from the poller.
func TestABacklogIsAnsweredAcrossTurns(t *testing.T) {
	for _, work := range []time.Duration{0, turn / 2, turn} {
		socket := listen(t, "udp4", "127.0.0.1:0")
		client := dial(t, socket.LocalAddr().String())
		testkit.Must(t, socket.SetReadBuffer(socketBuffer))
		testkit.Must(t, client.(*net.UDPConn).SetReadBuffer(socketBuffer))
		const queries = 5*MaxBatch + 1
		for range queries {
			send(t, client, []byte{1})
		}
		worker, err := Serve(socket, func(batch []Exchange, now time.Time) {
			for whoAsked(batch, now); time.Since(now) < work; {
				continue
			}
		})
		testkit.Must(t, err)
		for range queries {
			receive(t, client)
		}
		// After a burst, a lone query is still heard.
		send(t, client, []byte{2})
		if got := receive(t, client); got != "\x02127.0.0.1" {
			t.Errorf("got %q", got)
		}
		worker.Stop()
	}
}
