package udp

import (
	"net"
	"testing"
	"time"

	"fingerpost/internal/test/testkit"
)

func TestQueriesGatherOnlyInHeavyTrafficAndThinBatches(t *testing.T) {
	var p pace
	now := time.Now()
	for i, batch := range []struct {
		after   time.Duration
		queries int
		next    step
		heavy   bool
	}{
		{0, MaxBatch, poll, false},
		{0, 1, poll, false},
		{0, 2, readOn, false},
		{turn / 2, MaxBatch, readOn, false},
		{turn / 2, MaxBatch, poll, true},
		{0, 1, gather, true},
		{0, thinBatch, gather, true},
		{turn / 2, thinBatch + 1, readOn, true},
		{turn / 2, 1, poll, false},
		{0, MaxBatch, readOn, false},
		{turn, MaxBatch, poll, true},
		{time.Second, 1, poll, false},
	} {
		now = now.Add(batch.after)
		if next := p.count(batch.queries, now); next != batch.next || p.heavy != batch.heavy {
			t.Errorf("batch %d: next %v, heavy %v", i, next, p.heavy)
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
