package zones

import (
	"crypto"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/miekg/dns"
)

// Key is a DNSSEC key pair of one zone. It is safe for concurrent use.
type Key struct {
	zone    Name
	public  *dns.DNSKEY
	private crypto.Signer
	tag     uint16
}

// GenerateKey makes an ECDSA P-256 key that signs the whole zone and that a DS record can point to.
func GenerateKey(zone Name) (*Key, error) {
	for {
		public := &dns.DNSKEY{
			Hdr:   RRset{Name: zone, Type: TypeDNSKEY, TTL: 3600}.header(),
			Flags: dns.ZONE | dns.SEP, Protocol: 3, Algorithm: dns.ECDSAP256SHA256,
		}
		private, err := public.Generate(256)
		if err != nil {
			return nil, fmt.Errorf("generating a key: %w", err)
		}
		// The library cannot sign with the one key in 65,536 whose tag is 0.
		if public.KeyTag() != 0 {
			return newKey(public, private)
		}
	}
}

func newKey(public *dns.DNSKEY, private crypto.PrivateKey) (*Key, error) {
	zone, err := ParseName(public.Hdr.Name)
	if err != nil {
		return nil, err
	}
	supported := []uint8{dns.RSASHA256, dns.RSASHA512, dns.ECDSAP256SHA256, dns.ECDSAP384SHA384, dns.ED25519}
	signer, ok := private.(crypto.Signer)
	if !ok || !slices.Contains(supported, public.Algorithm) {
		return nil, fmt.Errorf("algorithm %d cannot be used: choose 8 or 10 (RSA), 13 or 14 (ECDSA), or 15 (Ed25519)", public.Algorithm)
	}
	if public.Flags&dns.ZONE == 0 || public.Flags&dns.REVOKE != 0 {
		return nil, fmt.Errorf("a key with flags %d cannot sign a zone: they must be 256 or 257", public.Flags)
	}
	key := &Key{zone: zone, public: public, private: signer, tag: public.KeyTag()}
	probe := []dns.RR{public}
	signature, err := key.sign(probe, time.Unix(0, 0), time.Unix(1, 0))
	if err != nil || signature.Verify(public, probe) != nil {
		return nil, errors.New("the private key does not match this public key")
	}
	return key, nil
}

// Algorithm returns the key's DNSSEC algorithm number.
func (k *Key) Algorithm() uint8 { return k.public.Algorithm }

// IsEntryPoint reports whether this is a key-signing key: one that the parent's DS record is meant to name.
func (k *Key) IsEntryPoint() bool { return k.public.Flags&dns.SEP != 0 }

// DNSKEY returns the record that publishes the key. Its name is that of the zone.
func (k *Key) DNSKEY() RRset { return k.record(k.public) }

// DS returns the record, with a SHA-256 digest, by which the parent zone vouches for the key.
func (k *Key) DS() RRset { return k.record(k.public.ToDS(dns.SHA256)) }

func (k *Key) record(rr dns.RR) RRset {
	// Packing writes to the header, hence the copy. It cannot fail: newKey has signed this key's record.
	data, _ := wireData(dns.Copy(rr), make([]byte, dns.Len(rr)+1))
	return RRset{Name: k.zone, Type: Type(rr.Header().Rrtype), TTL: rr.Header().Ttl, Data: []string{data}}
}

// Sign returns the RDATA of an RRSIG record for set, valid between the two times.
func (k *Key) Sign(set RRset, from, until time.Time) (string, error) {
	if len(set.Data) == 0 {
		return "", errors.New("an empty RRset cannot be signed")
	}
	records := make([]dns.RR, len(set.Data))
	for i, data := range set.Data {
		records[i] = set.opaque(data)
		if slices.Contains(foldedTypes, uint16(set.Type)) {
			records[i] = set.decoded(data)
		}
		// The library would take any name that starts with * for a wildcard.
		if header := records[i].Header(); header.Name[0] == '*' && !set.Name.isWildcard() {
			header.Name = `\042` + header.Name[1:]
		}
	}
	signature, err := k.sign(records, from, until)
	if err != nil {
		return "", fmt.Errorf("signing %s %s: %w", set.Name, set.Type, err)
	}
	return wireData(signature, make([]byte, dns.Len(signature)+1))
}

// foldedTypes have names in their RDATA that are signed in lower case (RFC 4034 section 6.2).
var foldedTypes = []uint16{
	dns.TypeNS, dns.TypeMD, dns.TypeMF, dns.TypeCNAME, dns.TypeSOA, dns.TypeMB, dns.TypeMG, dns.TypeMR, dns.TypePTR,
	dns.TypeMINFO, dns.TypeMX, dns.TypeRP, dns.TypeAFSDB, dns.TypeRT, dns.TypeSIG, dns.TypePX, dns.TypeNAPTR,
	dns.TypeKX, dns.TypeSRV, dns.TypeDNAME,
}

func (k *Key) sign(records []dns.RR, from, until time.Time) (*dns.RRSIG, error) {
	signature := &dns.RRSIG{
		Algorithm: k.public.Algorithm, KeyTag: k.tag, SignerName: k.zone.String(),
		Inception: uint32(from.Unix()), Expiration: uint32(until.Unix()),
	}
	return signature, signature.Sign(k.private, records)
}
