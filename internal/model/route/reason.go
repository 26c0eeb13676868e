package route

// Reason says why a dCDN did or did not get a client.
type Reason uint8

// The reasons. Those up to NoCandidate are the ones that a Decision can have.
const (
	Preferred Reason = iota
	Down
	Drained
	Full
	NoCandidate

	// Standby is a candidate that would take the client, had an earlier one not.
	Standby
	// NextInLine is the candidate that took the client because all before it could not.
	NextInLine
	NotAllowed
	NoAdvertisement
	OtherHosts
	OtherMode
	OutsideFootprint
	Hole
	Unable

	decisionReasons = NoCandidate + 1
)

func (r Reason) String() string {
	return [...]string{
		Preferred: "preferred", Down: "down", Drained: "drained", Full: "full", NoCandidate: "no-candidate",
		Standby: "standby", NextInLine: "next-in-line", NotAllowed: "not-allowed", NoAdvertisement: "no-advertisement",
		OtherHosts: "other-hosts", OtherMode: "other-mode", OutsideFootprint: "outside-footprint",
		Hole: "hole", Unable: "unable",
	}[r]
}

// MarshalText makes a Reason a word in JSON.
func (r Reason) MarshalText() ([]byte, error) { return []byte(r.String()), nil }

// Outcome is the kind of place that a client is sent to.
type Outcome string

// The outcomes.
const (
	ToDCDN     Outcome = "dcdn"
	ToFallback Outcome = "fallback"
	Nowhere    Outcome = "none"
	// Skipped is the outcome only of a Count: the dCDN was the first choice, and the client went elsewhere.
	Skipped Outcome = "skipped"
)
