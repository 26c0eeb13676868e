package system

import (
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"path/filepath"
	"sync"
	"testing"

	"github.com/prometheus/client_golang/prometheus"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/control/config"
	"fingerpost/internal/control/push"
	"fingerpost/internal/model/route"
	"fingerpost/internal/test/testkit"
)

func start(t *testing.T, dir string) *System {
	c, problems := config.Load(filepath.Join(dir, "c.yaml"))
	testkit.Must(t, problems.Err())
	s, problems := New(t.Context(), c, nil, Options{
		Logger: slog.New(slog.DiscardHandler), Level: new(slog.LevelVar), Registerer: prometheus.NewRegistry(), Report: func(diag.List) {},
	})
	testkit.Must(t, problems.Err())
	s.Start()
	return s
}

// advertisementOf offers 10.N.0.0/16, with a target and a limit that are new in each round.
func advertisementOf(n, round int) []byte {
	return fmt.Appendf(nil, `{"capabilities": [
{"capability-type": "FCI.Telemetry", "capability-value": {"sources": [{"id": "s", "type": "generic", "metrics": [{"name": "m"}]}]}},
{"capability-type": "FCI.CapacityLimits", "capability-value": {"limits": [
  {"id": "%[2]d", "limit-type": "egress", "maximum-hard": 1000, "telemetry-source": {"id": "s", "metric": "m"}}]}},
{"capability-type": "FCI.RedirectTarget", "capability-value": {"http-target": {"host": "d%[1]d-%[2]d.example"}},
 "footprints": [{"footprint-type": "ipv4cidr", "footprint-value": ["10.%[1]d.0.0/16"]}]}]}`, n, round)
}

func TestWhatWasAcknowledgedAmidOtherChangesIsLiveAndOutlastsARestart(t *testing.T) {
	const dcdns, rounds, hosts = 6, 8, `{"hosts": [{"host": "video.example", "host-metadata": {"metadata": []}}]}`
	telemetry := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, `{"s": {"m": 1}}`) }))
	defer telemetry.Close()
	text := "cache: {metadata: hosts.json, listen: 127.0.0.1:0}\nrouter:\n  metadata: hosts.json\n  http: {listen: 127.0.0.1:0}\n  dcdns:\n"
	for n := range dcdns {
		text += fmt.Sprintf("    - {name: d%d, telemetry: %q}\n", n, telemetry.URL)
	}
	dir := testkit.Dir(t, map[string]string{"c.yaml": text, "hosts.json": hosts})
	// The odd dCDNs are drained after each push, and restored before the next.
	expect := func(s *System, n, round int, drained bool) {
		want := fmt.Sprintf("http://d%d-%d.example/", n, round)
		if drained {
			want = ""
		}
		got, err := s.Router.Explain(route.Question{Client: netip.AddrFrom4([4]byte{10, byte(n), 0, 1}), URL: "video.example"})
		if err != nil || got.Answer != want {
			t.Errorf("dCDN %d in round %d: got %v, %v; want %q", n, round, got.Explanation, err, want)
		}
	}
	check := func(err error) {
		if err != nil {
			t.Error(err)
		}
	}

	s := start(t, dir)
	var changing sync.WaitGroup
	for n := range dcdns {
		changing.Go(func() {
			name := fmt.Sprint("d", n)
			for round := range rounds {
				check(s.DrainDCDN(t.Context(), name, false))
				_, err := s.PushAdvertisement(t.Context(), push.Arrive(), name, advertisementOf(n, round))
				check(err)
				expect(s, n, round, false)
				check(s.DrainDCDN(t.Context(), name, n%2 == 1))
				expect(s, n, round, n%2 == 1)
			}
		})
	}
	changing.Go(func() {
		for range rounds {
			check(s.Reload())
			_, err := s.PushMetadata(t.Context(), push.Arrive(), "", []byte(hosts))
			check(err)
		}
	})
	changing.Wait()
	s.Close()

	stored, err := os.ReadDir(filepath.Join(dir, "state", "documents"))
	if err != nil || len(stored) != dcdns+2 {
		t.Errorf("the state directory has %v, %v", stored, err)
	}
	s = start(t, dir)
	defer s.Close()
	for n := range dcdns {
		expect(s, n, rounds-1, n%2 == 1)
	}
}
