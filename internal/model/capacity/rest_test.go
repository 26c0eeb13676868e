package capacity

import (
	"testing"
	"time"
)

// clock ticks gates on a fake time.
type clock struct {
	Ticker
	now   time.Time
	gates []*Gate
}

func (c *clock) run(d time.Duration) (ticked int) {
	for range d / TickInterval {
		c.now = c.now.Add(TickInterval)
		ticked += c.Tick(c.now, c.gates)
	}
	return ticked
}

func TestIdleGatesAreNotTicked(t *testing.T) {
	c := clock{now: time.Unix(1e9, 0)}
	for n := range 1000 {
		c.gates = append(c.gates, NewGate("east", Limit{Kind: Kind(n) % Kinds, Soft: 80, Hard: 100}))
	}
	c.run(TickInterval)
	if ticked := c.run(time.Minute); ticked != 0 {
		t.Errorf("%d ticks in an idle minute", ticked)
	}
	Admit(c.gates[:1], 1, HTTP)
	if ticked := c.run(time.Second); ticked != 10 {
		t.Errorf("%d ticks in the second after one gate had a client", ticked)
	}
	c.run(10 * time.Second)
	if ticked := c.run(time.Minute); ticked != 0 {
		t.Errorf("%d ticks once it was idle again", ticked)
	}
}

func TestAnIdleGateStillNoticesThatTelemetryHasStopped(t *testing.T) {
	g := NewGate("east", Limit{Soft: 80, Hard: 100, Poll: 5 * time.Second})
	c := clock{now: time.Unix(1e9, 0), gates: []*Gate{g}}
	g.Observe(c.now, 10)
	if ticked := c.run(15 * time.Second); ticked > 16 || g.Status().State != Stale {
		t.Errorf("after %d ticks the gate is %s", ticked, g.Status().State)
	}
}

func TestAGateThatRestedMeetsASurgeLikeOneThatDidNot(t *testing.T) {
	limit := Limit{Kind: Requests, Soft: 800, Hard: 1000}
	rested, awake := NewGate("east", limit), NewGate("east", limit)
	c := clock{now: time.Unix(1e9, 0), gates: []*Gate{rested}}
	step := func() {
		c.run(TickInterval)
		awake.Tick(c.now)
	}
	for range 3000 {
		step()
	}
	var subnet uint64
	for range 30 {
		for range 400 {
			subnet++
			Admit([]*Gate{rested}, subnet, HTTP)
			Admit([]*Gate{awake}, subnet, HTTP)
		}
		step()
		near(t, "the share", rested.Share(), awake.Share(), 0.01)
	}
	near(t, "the share in the end", rested.Share(), 0.2, 0.1)
}
