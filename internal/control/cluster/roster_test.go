package cluster

import (
	"errors"
	"strings"
	"testing"
	"time"

	"fingerpost/internal/test/natstest"
	"fingerpost/internal/test/testkit"
)

func TestASilentMemberKeepsItsPartAndAStoppedOneDoesNot(t *testing.T) {
	t.Parallel()
	servers := natstest.Start(t, natstest.Options{})
	server, cable := servers[0], natstest.NewCables(t, servers)
	a, b, c := newNode(t, "a", server.URL()).join(), newNode(t, "b <b>.*", cable.URLs...).join(), newNode(t, "c", server.URL()).join()
	a.until("has the figures of both", func() bool {
		a.mu.Lock()
		defer a.mu.Unlock()
		return len(a.heard) == 2 && a.heard["c"] == `"figures of c"`
	})
	if err := a.Remove(t.Context(), "a"); !errors.Is(err, ErrMemberUp) {
		t.Errorf("removing a member that is up gives %v", err)
	}
	cable.SetCut(true)
	if err := b.put("b", "never sent"); !errors.Is(err, ErrUnavailable) || strings.Contains(err.Error(), "may yet take effect") {
		t.Errorf("a push into a silent cut gives %v", err)
	}
	c.Close()
	a.sees("b <b>.*", Silent)
	a.sees("c", Stopped)
	a.until("shares with b alone", func() bool { return a.list(&a.fleet) == "b <b>.*" })
	b.until("knows that it is cut off", func() bool { return !b.Status().Connected })
	equal(t, "the fleet that b keeps room for", b.list(&b.fleet), "a c")

	testkit.Must(t, a.Remove(t.Context(), "b <b>.*"))
	equal(t, "a's fleet", a.list(&a.fleet), "")
	a.mustPut("a", "while cut off")
	cable.SetCut(false)
	b.holds("a", "while cut off")
	b.sees("c", Stopped)
	a.sees("b <b>.*", Up)
}

func TestAMemberThatStaysAwayIsForgotten(t *testing.T) {
	t.Parallel()
	url := natstest.Start(t, natstest.Options{})[0].URL()
	a, b := newNode(t, "a", url), newNode(t, "b", url).join()
	newNode(t, "gone", url).join().crash()
	b.until("lists it", func() bool { return b.list(&b.fleet) == "gone" })
	a.settings.ForgetAfter = 5 * time.Second
	a.join()
	b.until("forgets it", func() bool { return b.list(&b.fleet) == "a" })
}

func TestAPredecessorFallsSilentButANamesakeIsReported(t *testing.T) {
	t.Parallel()
	url := natstest.Start(t, natstest.Options{})[0].URL()
	old := newNode(t, "a", url).join()
	successor := newNode(t, "a", url).join()
	successor.until("reports the namesake", func() bool { return successor.reports(`another process is also named "a"`) })
	old.Freeze(true)
	old.until("falls silent", old.replaced.Load)
	old.Close()
	if cards := newNode(t, "b", url).join().roster.cards(); len(cards) != 1 || cards[0].Stopped {
		t.Errorf("after the handover the list is %+v", cards)
	}
}

// These are the figures of docs/cluster.md.
func TestPaceFallsAsTheFleetGrows(t *testing.T) {
	equal(t, "the beat of 5", beatPace(5), time.Second)
	equal(t, "the beat of 1,100", beatPace(1100), 22*time.Second)
	equal(t, "the reports of 3 routers", reportPace(Router, 3), 250*time.Millisecond)
	equal(t, "the reports of 100 routers", reportPace(Router, 100), time.Second)
	equal(t, "the reports of 1,000 cache nodes", reportPace(Cache, 1000), 10*time.Second)
}
