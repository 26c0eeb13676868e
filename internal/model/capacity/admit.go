package capacity

// Mode is the way in which a client is being routed.
type Mode uint8

// The modes. An HTTP decision is one request; a DNS decision stands for all who share the answer.
const (
	HTTP Mode = iota
	DNS
)

const (
	// everyone is the threshold of a share of 1: above every 32-bit hash.
	everyone = 1 << 32
	// Demand is counted by the leading bits of the hash, which shows how much of it
	// any share would let in, however unevenly it is spread over subnets.
	bucketBits = 6
	buckets    = 1 << bucketBits
)

// Verdict is the outcome of [Admit] or [Peek].
type Verdict struct {
	// Refused is the limit that keeps the client out, or nil if it is admitted.
	Refused *Gate
	// Hashed is true if another subnet might have had another outcome.
	Hashed bool
}

// An Admission is one decision on whether a dCDN takes a client. Ask every gate of that dCDN that
// applies, take the Verdict, and then count it. It takes no lock and allocates nothing.
type Admission struct {
	// Subnet is any number that identifies the client's /24 or /48.
	Subnet uint64
	Mode   Mode

	asked bool
	hash  uint64
	// tightest has the lowest threshold below everyone, and spent has no redirects left.
	tightest, spent *Gate
	lowest          uint64
}

// Ask adds gates to the decision.
func (a *Admission) Ask(gates []*Gate) {
	for _, g := range gates {
		if !a.asked {
			// One hash serves all limits of a dCDN, so their shares nest rather than multiply.
			a.asked, a.hash, a.lowest = true, Mix(a.Subnet^g.salt)>>32, everyone
		}
		if threshold := g.threshold.Load(); threshold < a.lowest {
			a.tightest, a.lowest = g, threshold
		}
		if a.Mode == HTTP && g.countsRedirects && g.redirected.Load() >= g.redirectCap.Load() {
			a.spent = g
		}
	}
}

// Verdict is the outcome for the gates that were asked.
func (a *Admission) Verdict() Verdict {
	verdict := Verdict{Refused: a.spent, Hashed: a.tightest != nil && a.lowest > 0}
	if a.tightest != nil && a.hash >= a.lowest {
		verdict.Refused = a.tightest
	}
	return verdict
}

// Count records an admitted client at gates that were asked.
func (a *Admission) Count(gates []*Gate) {
	for _, g := range gates {
		if a.Mode == HTTP && g.countsRedirects {
			g.redirected.Add(1)
		}
		a.offer(g)
	}
}

// CountRefusal records a client at the one gate that refused it. That client is no demand on
// the looser limits: it would not reach them whatever their shares.
func (a *Admission) CountRefusal(refused *Gate) { a.offer(refused) }

func (a *Admission) offer(g *Gate) {
	g.offered[a.Mode][a.hash>>(32-bucketBits)].Add(1)
	if g.resting.Load() {
		g.resting.Store(false)
	}
}

// Admit is a whole [Admission] for one list of gates.
func Admit(gates []*Gate, subnet uint64, mode Mode) Verdict {
	a := Admission{Subnet: subnet, Mode: mode}
	a.Ask(gates)
	verdict := a.Verdict()
	if verdict.Refused != nil {
		a.CountRefusal(verdict.Refused)
	} else {
		a.Count(gates)
	}
	return verdict
}

// Peek is [Admit] without the counting, for a decision that sends nobody anywhere.
func Peek(gates []*Gate, subnet uint64, mode Mode) Verdict {
	a := Admission{Subnet: subnet, Mode: mode}
	a.Ask(gates)
	return a.Verdict()
}

// Mix spreads the bits of x evenly (the SplitMix64 finaliser). All routers of a fleet must agree on it.
func Mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}
