package config

import (
	"encoding/hex"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/base/hostname"
)

// maxNSID lets every EDNS option fit beside the longest question in 512 bytes.
const maxNSID = 100

// DNS is the authoritative name server.
type DNS struct {
	Place
	Listen         []Address      `key:"listen,required,restart"`
	TTL            time.Duration  `key:"ttl" default:"120" max:"168h"`
	Zones          []Zone         `key:"zones"`
	Resolvers      []Resolver     `key:"resolver"`
	NSID           string         `key:"nsid"`
	UDPSize        int            `key:"udp-size" default:"1232" min:"512" max:"1400"`
	IdleTimeout    time.Duration  `key:"idle-timeout" default:"10s" min:"100ms" max:"1h"`
	MaxConnections int            `key:"max-connections" default:"1024" min:"1"`
	Cookies        bool           `key:"cookies" default:"true"`
	CookieSecrets  []CookieSecret `key:"cookie-secret"`
	RateLimit      *RateLimit     `key:"rate-limit"`
	SigningRate    int            `key:"signing-rate" min:"1"`
}

// Zone is one zone file.
type Zone struct {
	Place
	Origin string `key:"origin,required"`
	File   Path   `key:"file,required"`
	DNSSEC bool   `key:"dnssec"`
	Keys   []Path `key:"keys"`
}

// RateLimit is response rate limiting.
type RateLimit struct {
	PerSecond int `key:"responses-per-second,required" min:"1" max:"1000000"`
	Slip      int `key:"slip" default:"2" min:"0" max:"10"`
}

// Resolver is the address of a recursive resolver. Its port is 53 unless it is given.
type Resolver struct{ netip.AddrPort }

func (r *Resolver) parse(text, _ string) (err error) {
	if addr, addrErr := netip.ParseAddr(text); addrErr == nil {
		r.AddrPort = netip.AddrPortFrom(addr, 53)
		return nil
	}
	r.AddrPort, err = netip.ParseAddrPort(text)
	if err != nil || r.Port() == 0 {
		return fmt.Errorf(`%q is not a resolver's address such as 192.0.2.53, 127.0.0.1:5300 or "[::1]:53"`, text)
	}
	return nil
}

// CookieSecret is the key of DNS cookies. It prints as a placeholder, so that it cannot slip into a log.
type CookieSecret struct{ Key [16]byte }

func (CookieSecret) String() string { return "[secret]" }

func (s *CookieSecret) parse(text, _ string) error {
	key, err := hex.DecodeString(strings.TrimSpace(text))
	if err != nil || len(key) != len(s.Key) {
		return errors.New("a cookie secret is 32 hexadecimal digits, as `openssl rand -hex 16` prints")
	}
	copy(s.Key[:], key)
	return nil
}

func (d *DNS) validate(problems *diag.List) {
	if d.TTL%time.Second != 0 {
		d.Errorf(problems, "ttl", "a TTL is a whole number of seconds")
	}
	if len(d.NSID) > maxNSID {
		d.Errorf(problems, "nsid", "an NSID may have up to %d bytes", maxNSID)
	}
	if !d.Cookies && len(d.CookieSecrets) > 0 {
		d.Errorf(problems, "cookie-secret", "a cookie secret has no use with cookies: false")
	}
	signed := false
	for i, zone := range d.Zones {
		d.Zones[i].Origin = hostname.EncodeLabels(zone.Origin)
		signed = signed || zone.DNSSEC
		if len(zone.Keys) > 0 && !zone.DNSSEC {
			zone.Errorf(problems, "keys", "keys have no use without dnssec: true")
		}
	}
	if d.SigningRate > 0 && !signed {
		d.Warnf(problems, "signing-rate", "no zone has dnssec: true, so nothing is signed")
	}
	for _, resolver := range d.Resolvers {
		for _, own := range d.Listen {
			if resolver.AddrPort == own.AddrPort {
				d.Errorf(problems, "resolver", "%s is this server, which does not recurse: name a recursive resolver", resolver)
			}
		}
	}
}
