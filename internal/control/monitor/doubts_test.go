package monitor

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"fingerpost/internal/model/capacity"
	"fingerpost/internal/model/cdni"
)

func TestAPartialFigureCanLowerTheShareButNotRaiseIt(t *testing.T) {
	answer := func(usage int, warnings string) string {
		return fmt.Sprintf(`{"status": "success", "warnings": [%s], "data": {"resultType": "scalar", "result": [1, "%d"]}}`, warnings, usage)
	}
	const partial = `"store eu-1 did not answer"`
	for _, kind := range []cdni.LimitType{cdni.Egress, cdni.StorageSize} {
		inBubble(t, func(t *testing.T, m *Monitor) {
			p := newPeer()
			d := p.as("east", &cdni.Limit{ID: "all", Type: kind, Soft: 80, Hard: 100})
			d.Prometheus = Prometheus{URL: "http://dcdn.test/prom/", Queries: map[string]string{"all": "usage"}}
			p.say("usage", answer(95, partial))
			load(m, d)
			polls(3)
			share := m.Status()[0].Share
			if share == 1 {
				t.Errorf("%s: a partial figure above the soft limit sheds nobody", kind)
			}
			for _, usage := range []int{85, 5} {
				p.say("usage", answer(usage, partial))
				polls(10)
				l := m.Status()[0].Limits[0]
				if l.Share > share || l.State != capacity.Stale || !strings.Contains(l.Error, "store eu-1 did not answer") {
					t.Errorf("%s: from a share of %v to %+v", kind, share, l)
				}
			}
			p.say("usage", answer(5, ""))
			polls(20)
			if l := m.Status()[0].Limits[0]; l.Share <= share || l.Error != "" {
				t.Errorf("%s: with whole figures again: %+v", kind, l)
			}
		})
	}
}

func TestAHealthURLThatRedirectsDrawsAWarning(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/moved" {
			http.Redirect(w, r, "/maintenance?key=secret", http.StatusFound)
		}
	}))
	defer server.Close()
	var log bytes.Buffer
	m := New(Options{Logger: slog.New(slog.NewTextHandler(&log, nil))})
	plan := m.Prepare([]DCDN{{Name: "moved", Health: server.URL + "/moved"}, {Name: "direct", Health: server.URL + "/health"}}, 0)
	for _, e := range plan.entries {
		e.check = new(checkHealth(context.Background(), e.setup)) // as Probe does, but with no time limit
	}
	plan.Commit()
	m.Close()
	moved, direct := m.Status()[0], m.Status()[1]
	if want := "(it leads to " + server.URL + "/maintenance)"; !moved.Healthy || len(moved.Notes) != 1 || !strings.HasSuffix(moved.Notes[0], want) {
		t.Errorf("got %+v, want a note that ends %s", moved, want)
	}
	if len(direct.Notes) > 0 || strings.Count(log.String(), "the health URL redirects") != 1 || strings.Contains(log.String(), "secret") {
		t.Errorf("notes %q, and the log:\n%s", direct.Notes, &log)
	}
}

func TestLimitsThatAreNotEnforcedAreWarnedOfAndShown(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRouter(t, manyHosts(t, 3), "east")
		defer r.Close()
		const want = `the limit "egress" of dCDN "east", and 2 more, are not enforced: this router has no figure for the usage`
		r.push(0, targetsAndLimits(3, ""))
		warnings, status := r.warnings, r.Status()[0]
		if len(warnings) != 1 || !strings.HasPrefix(warnings[0].Message, want) || warnings[0].Line == 0 {
			t.Errorf("warnings: %v", warnings)
		}
		if len(status.Notes) != 1 || !strings.HasPrefix(status.Notes[0], want) || status.Limits[2].Unenforced == "" {
			t.Errorf("status: %+v", status)
		}
		r.push(0, targetsAndLimits(3, withTelemetry))
		warnings, status = r.warnings, r.Status()[0]
		if len(warnings)+len(status.Notes) > 0 || status.Limits[2].Unenforced != "" {
			t.Errorf("with telemetry: %v, %+v", warnings, status)
		}
	})
}

type panicking struct{}

func (panicking) RoundTrip(*http.Request) (*http.Response, error) { panic("boom") }

func TestAPanicInAPollCostsOnlyThatPoll(t *testing.T) {
	inBubble(t, func(t *testing.T, m *Monitor) {
		d := newPeer().as("east", egress(), &cdni.Limit{ID: "by-id", Type: cdni.Egress, Hard: 100})
		d.Client = &http.Client{Transport: panicking{}}
		d.Prometheus = Prometheus{URL: "http://dcdn.test/prom/", Queries: map[string]string{"by-id": "usage"}}
		load(m, d)
		polls(2)
		status := m.Status()[0]
		for _, check := range []*Check{status.HealthCheck, status.Telemetry, status.Prometheus} {
			if !strings.Contains(check.Error, "boom") || check.Failures < 2 {
				t.Errorf("got %+v", check)
			}
		}
	})
}

// stuck is a connection that does not even end when its request is cancelled.
type stuck struct{ release chan struct{} }

func (s stuck) RoundTrip(*http.Request) (*http.Response, error) {
	<-s.release
	return nil, context.Canceled
}

func TestNothingWaitsForAPollThatIsStuck(t *testing.T) {
	inBubble(t, func(t *testing.T, m *Monitor) {
		hung := stuck{make(chan struct{})}
		defer close(hung.release)
		bad, good := newPeer().as("bad", egress()), newPeer().as("good")
		bad.Client = &http.Client{Transport: hung}
		m.Prepare([]DCDN{bad, good}, 0).Commit()
		synctest.Wait()

		start := time.Now()
		bad.Poll = time.Second
		m.Prepare([]DCDN{bad, good}, 0).Commit()
		plan := m.Prepare([]DCDN{good}, 0)
		plan.Commit()
		plan.State("good").SetDrained(true)
		if status := m.Status(); len(status) != 1 || !status[0].Drained || time.Since(start) > 0 {
			t.Errorf("after %s: %+v", time.Since(start), status)
		}
	})
}
