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

// Admit decides whether one dCDN takes a client, and counts the decision. gates are all the
// limits of that dCDN that apply; subnet is any number that identifies the client's /24 or /48.
// It takes no lock and allocates nothing.
func Admit(gates []*Gate, subnet uint64, mode Mode) Verdict {
	verdict, hash := decide(gates, subnet, mode)
	bucket := hash >> (32 - bucketBits)
	if verdict.Refused != nil {
		// This client is no demand on the looser limits: it would not reach them whatever their shares.
		verdict.Refused.offered[mode][bucket].Add(1)
		return verdict
	}
	for _, g := range gates {
		g.offered[mode][bucket].Add(1)
		if mode == HTTP && g.countsRedirects {
			g.redirected.Add(1)
		}
	}
	return verdict
}

// Peek is [Admit] without the counting, for a decision that sends nobody anywhere.
func Peek(gates []*Gate, subnet uint64, mode Mode) Verdict {
	verdict, _ := decide(gates, subnet, mode)
	return verdict
}

func decide(gates []*Gate, subnet uint64, mode Mode) (Verdict, uint64) {
	if len(gates) == 0 {
		return Verdict{}, 0
	}
	var tightest, spent *Gate
	lowest := uint64(everyone)
	for _, g := range gates {
		if threshold := g.threshold.Load(); threshold < lowest {
			tightest, lowest = g, threshold
		}
		if mode == HTTP && g.countsRedirects && g.redirected.Load() >= g.redirectCap.Load() {
			spent = g
		}
	}
	// One hash serves all limits of a dCDN, so their shares nest rather than multiply.
	hash := Mix(subnet^gates[0].salt) >> 32
	verdict := Verdict{Refused: spent, Hashed: lowest > 0 && lowest < everyone}
	if hash >= lowest {
		verdict.Refused = tightest
	}
	return verdict, hash
}

// Mix spreads the bits of x evenly (the SplitMix64 finaliser). All routers of a fleet must agree on it.
func Mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}
