// Package dnssec signs answers as they are served: it keeps keys, caches signatures, rations the making of
// new ones, and writes compact denials of existence.
package dnssec

import (
	"crypto/sha256"
	"slices"
	"time"

	"github.com/miekg/dns"

	"fingerpost/zones"
)

const (
	validity = 7 * 24 * time.Hour
	// A signature is replaced half way, so what a resolver gets is good for days.
	renewAfter = validity / 2
	// backdating allows for validators whose clocks are slow.
	backdating = time.Hour
	// maxKeyTTL, in seconds, keeps a change of keys from waiting long on caches.
	maxKeyTTL = 3600
)

// Signer holds the keys of one zone. Every key signs, so that one can be added before another is removed.
type Signer struct {
	keys []*zones.Key
	// For each algorithm, key-signing keys sign the key records and the others the rest. Where only one
	// kind is given, it does both.
	entryPoints, zoneKeys []*zones.Key
	// identity is the same for the same keys, so that signatures outlive a reload.
	identity [sha256.Size]byte
	cost     int
}

// NewSigner returns a signer for keys, which are all of one zone.
func NewSigner(keys []*zones.Key) *Signer {
	s := &Signer{keys: keys}
	hash := sha256.New()
	for _, key := range keys {
		record := key.DNSKEY()
		hash.Write([]byte(string(record.Name) + record.Data[0]))
		alone := !slices.ContainsFunc(keys, func(other *zones.Key) bool {
			return other.Algorithm() == key.Algorithm() && other.IsEntryPoint() != key.IsEntryPoint()
		})
		if key.IsEntryPoint() || alone {
			s.entryPoints = append(s.entryPoints, key)
		}
		if !key.IsEntryPoint() || alone {
			s.zoneKeys = append(s.zoneKeys, key)
			s.cost += cost(key)
		}
	}
	hash.Sum(s.identity[:0])
	return s
}

// cost is roughly the work of one signature, in ECDSA P-256 signatures.
func cost(key *zones.Key) int {
	switch key.Algorithm() {
	case dns.ECDSAP256SHA256, dns.ED25519:
		return 1
	case dns.ECDSAP384SHA384:
		return 8
	default:
		return 40
	}
}

// Publish returns the zone with the keys' DNSKEY records beside any in the zone file, and with CDS and CDNSKEY
// records for the entry points, unless the zone file has either of its own.
func (s *Signer) Publish(zone *zones.Zone) *zones.Zone {
	apex := zone.At(zone.Origin())
	var sets []zones.RRset
	publish := func(t zones.Type, record zones.RRset) {
		sets = append(sets, zones.RRset{Type: t, TTL: min(zones.Find(apex, zones.TypeSOA).TTL, maxKeyTTL), Data: record.Data})
	}
	for _, key := range s.keys {
		publish(zones.TypeDNSKEY, key.DNSKEY())
	}
	if zones.Find(apex, zones.TypeCDS) == nil && zones.Find(apex, zones.TypeCDNSKEY) == nil {
		for _, key := range s.entryPoints {
			publish(zones.TypeCDS, key.DS())
			publish(zones.TypeCDNSKEY, key.DNSKEY())
		}
	}
	return zone.WithKeyRecords(sets...)
}

// EntryPoints returns the keys that the parent zone's DS records should name.
func (s *Signer) EntryPoints() []*zones.Key { return s.entryPoints }

// Signature is the RRSIG records of one RRset.
type Signature struct {
	zones.RRset
	Term
}

// Term is the time, in Unix seconds, during which a signature is served without being made anew.
type Term struct{ from, until int64 }

// Forever is the term of an answer that has no signature.
var Forever = Term{from: -1 << 63, until: 1<<63 - 1}

// Covers reports whether now is inside the term. It is not after the clock has been set back.
func (t Term) Covers(now int64) bool { return t.from <= now && now < t.until }

// Shared returns the time that both terms cover.
func (t Term) Shared(other Term) Term {
	return Term{max(t.from, other.from), min(t.until, other.until)}
}

func (s *Signer) sign(set zones.RRset, now time.Time) (*Signature, error) {
	keys := s.zoneKeys
	if set.Type == zones.TypeDNSKEY || set.Type == zones.TypeCDS || set.Type == zones.TypeCDNSKEY {
		keys = s.entryPoints
	}
	signature := &Signature{
		RRset: zones.RRset{Name: set.Name, Type: zones.TypeRRSIG, TTL: set.TTL},
		Term:  Term{from: now.Add(-backdating / 2).Unix(), until: now.Add(renewAfter).Unix()},
	}
	for _, key := range keys {
		data, err := key.Sign(set, now.Add(-backdating), now.Add(validity))
		if err != nil {
			return nil, err
		}
		signature.Data = append(signature.Data, data)
	}
	return signature, nil
}
