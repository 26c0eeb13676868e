// Package sim runs capacity gates against simulated viewers, resolvers and telemetry, on a
// fake clock and from a seed. The gates are the real ones and learn only what a router would:
// they are never told the demand, or how long viewers stay.
package sim

import (
	"fmt"
	"time"
)

// Rule is a way to turn readings into a share.
type Rule string

// The controller, and the two plain rules that it is compared with.
const (
	Steered Rule = "Fingerpost"
	Linear  Rule = "linear"
	OnOff   Rule = "on/off" // everyone below the soft limit, nobody above it
)

// Scenario is one run. Demand starts at half the soft limit, steps to Peak, and falls back.
// Usage and demand are in units of one dCDN's hard limit.
type Scenario struct {
	Rule Rule
	Seed uint64
	// Latency and Granularity are the telemetry's, which the router polls every 5 seconds.
	Latency, Granularity time.Duration
	// TTL is 0 for routing by HTTP.
	TTL time.Duration
	// Session is how long a viewer stays; 0 for short requests.
	Session    time.Duration
	Soft, Peak float64

	// Variant names the departure from the plain scenario that the fields below make.
	Variant string
	// Noise is the relative standard deviation of readings; Wild is the part that are 0 or ten times too high.
	Noise, Wild float64
	// Unadvertised keeps Latency and Granularity from the router.
	Unadvertised bool
	// MixedSessions draws session lengths from an exponential distribution.
	MixedSessions bool
	// Background is usage that the router does not cause.
	Background float64
	// TurnsAway makes the dCDN refuse viewers at its hard limit, so that readings never show how far over demand is.
	TurnsAway bool
	// ColdStart starts the router at the step.
	ColdStart bool
	// Routers share the clients and exchange reports; 0 means 1.
	Routers int
	// LoseOneOfThree replaces the step: three dCDNs each carry 60%, and the first fails for a while.
	LoseOneOfThree bool
}

// Standard returns every combination of telemetry delay, routing mode and session length.
func Standard() []Scenario {
	var all []Scenario
	for _, session := range []time.Duration{0, 10 * time.Minute} {
		for _, ttl := range []time.Duration{0, 120 * time.Second} {
			for _, delay := range [][2]int{{5, 5}, {60, 30}, {300, 60}} {
				all = append(all, Scenario{
					Rule: Steered, Seed: 1, Soft: 0.8, Peak: 3, TTL: ttl, Session: session,
					Latency: time.Duration(delay[0]) * time.Second, Granularity: time.Duration(delay[1]) * time.Second,
				})
			}
		}
	}
	return all
}

// Variants returns s under each kind of harder condition.
func (s Scenario) Variants() []Scenario {
	var all []Scenario
	vary := func(name string, change func(*Scenario)) {
		variant := s
		variant.Variant = name
		change(&variant)
		all = append(all, variant)
	}
	vary("readings with 10% noise", func(s *Scenario) { s.Noise = 0.1 })
	vary("2% of readings wild", func(s *Scenario) { s.Wild = 0.02 })
	vary("delay not advertised", func(s *Scenario) { s.Unadvertised = true })
	vary("other traffic at 30%", func(s *Scenario) { s.Background = 0.3 })
	vary("demand at 10x", func(s *Scenario) { s.Peak = 10 })
	vary("dCDN turns viewers away when full", func(s *Scenario) { s.TurnsAway = true })
	vary("router starts under overload", func(s *Scenario) { s.ColdStart = true })
	vary("three routers", func(s *Scenario) { s.Routers = 3 })
	vary("one of three dCDNs fails", func(s *Scenario) { s.LoseOneOfThree = true })
	if s.Session > 0 {
		vary("sessions of mixed length", func(s *Scenario) { s.MixedSessions = true })
		vary("sessions, soft limit equal to hard", func(s *Scenario) { s.Soft = 1 })
	}
	return all
}

// Lag is the total lag of the loop.
func (s Scenario) Lag() time.Duration { return s.Latency + s.Granularity + s.TTL + s.Session }

// The run's phases, in multiples of the total lag. Figures count from settle lags after each step.
const (
	warmUp   = 4
	settle   = 5
	overload = 15
	recovery = 7
)

func (s Scenario) String() string {
	mode, viewers := "HTTP", "requests"
	if s.TTL > 0 {
		mode = "DNS"
	}
	if s.Session > 0 {
		viewers = "sessions"
	}
	return fmt.Sprintf("%s, %s, %.0f s late", mode, viewers, s.Latency.Seconds())
}

// Sample is the state of the last dCDN at one moment. At is in seconds from the step up.
type Sample struct {
	At, Demand, Usage, Share float64
	TurnedAway               bool
}

// overfull counts a dCDN that has to turn viewers away as above its hard limit.
func (s Sample) overfull() bool { return s.Usage > 1 || s.TurnedAway }

// Result is what a run measured, on true usage rather than on the readings.
type Result struct {
	Trace []Sample
	// AboveHard is the part of the settled time that usage was above the hard limit.
	AboveHard float64
	// MeanOfSoft is the settled mean under overload, as a part of the soft limit.
	MeanOfSoft float64
	// Swing is the standard deviation of the settled share under overload.
	Swing float64
	// Overshoot is the highest usage after the step up; OvershootSeconds is the time above the hard limit before it settled.
	Overshoot, OvershootSeconds float64
	// Readmitted is the seconds from the fall in demand until everyone was admitted for good.
	Readmitted float64
}

// Faults lists the ways in which r falls short of what the controller promises.
func (r Result) Faults(s Scenario) []string {
	var faults []string
	if r.AboveHard >= 0.01 {
		faults = append(faults, fmt.Sprintf("above the hard limit %.1f%% of the time", 100*r.AboveHard))
	}
	if r.MeanOfSoft < 0.9 {
		faults = append(faults, fmt.Sprintf("mean usage only %.0f%% of the soft limit", 100*r.MeanOfSoft))
	}
	// A wild reading above the hard limit rightly sheds some clients until the next one.
	if s.Wild == 0 && r.Readmitted > settle*s.Lag().Seconds() {
		faults = append(faults, fmt.Sprintf("still shedding %.0f s after demand fell", r.Readmitted))
	}
	return faults
}
