package dnssec

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"fingerpost/zones"
)

// ErrBusy means that a new signature is needed and its ration is used up.
var ErrBusy = errors.New("too many signatures are being made")

// Ration says whose allowance a new signature comes out of. Each has its own, so that a flood of one kind
// of query leaves the others alone.
type Ration uint8

// The rations.
const (
	// Stored is for zone data over UDP.
	Stored Ration = iota
	// Invented is for answers over UDP about names that the client can make up without end.
	Invented
	// Patient is for clients on TCP. They wait for their turn, up to maxWait.
	Patient
	// Unlimited is for routed answers, whose number the operator controls.
	Unlimited
)

const (
	maxWait = 2 * time.Second
	// Each cache holds up to twice its generation.
	lastingGeneration  = 100_000
	fleetingGeneration = 10_000
)

type digest [sha256.Size]byte

// Cache makes signatures and keeps them by content, for all zones and across reloads, in bounded memory.
type Cache struct {
	// Signatures for made-up names are kept apart, so that they cannot push the others out.
	lasting, fleeting generations
	rations           [Unlimited]*rate.Limiter
	made              atomic.Uint64
}

// NewCache returns an empty cache. It makes only Unlimited signatures until SetRate is called.
func NewCache() *Cache {
	c := &Cache{lasting: generations{size: lastingGeneration}, fleeting: generations{size: fleetingGeneration}}
	for i := range c.rations {
		c.rations[i] = rate.NewLimiter(0, 0)
	}
	return c
}

// SetRate sets each ration, in ECDSA P-256 signatures a second.
func (c *Cache) SetRate(perSecond int, now time.Time) {
	for _, ration := range c.rations {
		// A burst is short, since a UDP socket waits while its worker signs.
		ration.SetLimitAt(now, rate.Limit(perSecond))
		ration.SetBurstAt(now, max(perSecond/25, 100))
	}
}

// Made counts the RRsets signed so far.
func (c *Cache) Made() uint64 { return c.made.Load() }

// Sign returns the signature of set, from the cache if it has one that is not yet due for renewal. If
// spare is not nil, a new one is made only while it is positive, and its cost is taken from it.
func (c *Cache) Sign(signer *Signer, set *zones.RRset, ration Ration, spare *int, now time.Time) (*Signature, error) {
	store := &c.lasting
	if ration != Unlimited && (set.Type == zones.TypeNSEC || set.Synthesis != zones.Stored) {
		store = &c.fleeting
	}
	key := digestOf(signer, set)
	if signature := store.get(key); signature != nil && signature.Covers(now.Unix()) {
		return signature, nil
	}
	if spare != nil && *spare <= 0 || !c.admit(ration, signer.cost, now) {
		return nil, ErrBusy
	}
	if spare != nil {
		*spare -= signer.cost
	}
	signature, err := signer.sign(*set, now)
	if err != nil {
		return nil, err
	}
	c.made.Add(1)
	store.put(key, signature)
	return signature, nil
}

func (c *Cache) admit(ration Ration, cost int, now time.Time) bool {
	if ration == Unlimited {
		return true
	}
	limiter := c.rations[ration]
	cost = min(cost, limiter.Burst())
	if ration != Patient {
		return limiter.AllowN(now, cost)
	}
	turn := limiter.ReserveN(now, cost)
	wait := turn.DelayFrom(now)
	if wait > maxWait {
		turn.CancelAt(now)
		return false
	}
	time.Sleep(wait)
	return true
}

func digestOf(signer *Signer, set *zones.RRset) digest {
	content := append(make([]byte, 0, 512), signer.identity[:]...)
	content = append(content, set.Name...)
	content = binary.BigEndian.AppendUint64(content, uint64(set.Type)<<32|uint64(set.TTL))
	for _, data := range set.Data {
		content = append(binary.BigEndian.AppendUint16(content, uint16(len(data))), data...)
	}
	return sha256.Sum256(content)
}

// generations is a map that forgets what has not been used while size other entries were added.
type generations struct {
	size       int
	mu         sync.RWMutex
	young, old map[digest]*Signature
}

func (g *generations) get(key digest) *Signature {
	g.mu.RLock()
	signature, young := g.young[key]
	if !young {
		signature = g.old[key]
	}
	g.mu.RUnlock()
	if !young && signature != nil {
		g.put(key, signature)
	}
	return signature
}

func (g *generations) put(key digest, signature *Signature) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.young == nil || len(g.young) >= g.size {
		g.young, g.old = map[digest]*Signature{}, g.young
	}
	g.young[key] = signature
}
