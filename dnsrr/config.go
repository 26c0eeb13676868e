// Package dnsrr is the DNS request router: an authoritative name server for ordinary zone files, with the
// routed hosts laid over them.
//
// Its state is made in steps, so that each is redone only when its own input changes. [Load] reads zones and
// keys, [Authority.Prepare] lays a routing snapshot over them, and [Server.Swap] puts the result in service.
//
// It is a part of the fingerpost command and not a library: its input is the command's own routing snapshot.
package dnsrr

import (
	"cmp"
	"crypto/rand"
	"net/netip"
	"runtime"
	"sync"
	"time"

	"fingerpost/dnsrr/internal/cookie"
	"fingerpost/dnsrr/internal/dnssec"
	"fingerpost/dnsrr/internal/ratelimit"
	"fingerpost/dnsrr/internal/udp"
	"fingerpost/dnsrr/internal/wire"
	"fingerpost/internal/base/diag"
)

// Config is all that the name server needs besides the routing snapshot.
type Config struct {
	Zones []ZoneConfig
	// TTL is that of routed answers.
	TTL time.Duration
	// Resolvers turn a target's name into addresses, for a host at its zone's apex.
	Resolvers []netip.AddrPort

	// StateDir keeps the signing keys that Load makes.
	StateDir string
	// DryRun keeps Load from writing: what it would make lasts only in memory.
	DryRun bool

	// NSID names this server to clients that ask (RFC 5001). It may have up to 100 bytes.
	NSID string
	// UDPSize is the largest response over UDP, from 512 to 1400; 0 means 1232.
	UDPSize int
	// TCPIdleTimeout is the time allowed for each query and each response; 0 means 10 s.
	TCPIdleTimeout time.Duration
	// TCPConnections caps the open connections; 0 means 1024.
	TCPConnections int
	// SigningRate rations new signatures a second; 0 means 3000 for each core.
	SigningRate int

	// Cookies turns DNS cookies on. The first of CookieSecrets makes them and all are accepted; with none,
	// the process makes its own.
	Cookies       bool
	CookieSecrets [][16]byte

	// RateLimit is how many equal responses a network gets over UDP in a second; 0 is no limit. Of the
	// rest, every Slip-th is sent truncated; 0 drops them all.
	RateLimit, Slip int
}

// ZoneConfig is one zone to serve.
type ZoneConfig struct {
	Origin, File string
	// DNSSEC signs the zone with Keys, which name files in BIND's format, or else with a key kept in StateDir.
	DNSSEC bool
	Keys   []string
	// Pos and Element place the zone's entry in the configuration file, for messages.
	Pos     diag.Position
	Element string
}

// Files lists the zone file and the key files. What the zone file includes is known only once it is loaded.
func (c ZoneConfig) Files() []string {
	paths := []string{c.File}
	for _, key := range c.Keys {
		public, private := dnssec.KeyFiles(key)
		paths = append(paths, public, private)
	}
	return paths
}

// withDefaults also keeps each number in the range that the server can work with.
func (c Config) withDefaults() Config {
	c.NSID = c.NSID[:min(len(c.NSID), wire.MaxNSID)]
	c.UDPSize = min(max(cmp.Or(c.UDPSize, 1232), wire.MinSize), udp.MaxResponse)
	c.TCPIdleTimeout = cmp.Or(c.TCPIdleTimeout, 10*time.Second)
	c.TCPConnections = cmp.Or(c.TCPConnections, 1024)
	c.SigningRate = cmp.Or(c.SigningRate, 3000*runtime.GOMAXPROCS(0))
	c.RateLimit = min(c.RateLimit, ratelimit.MaxRate)
	return c
}

// cookieSecrets returns the configured secrets, or else one that lasts as long as the process. After a
// restart clients get their answers as ever, with a new cookie.
func (c Config) cookieSecrets() (secrets []cookie.Secret) {
	for _, secret := range c.CookieSecrets {
		secrets = append(secrets, secret)
	}
	if secrets == nil {
		return []cookie.Secret{processSecret()}
	}
	return secrets
}

var processSecret = sync.OnceValue(func() (secret cookie.Secret) {
	_, _ = rand.Read(secret[:]) // never fails
	return secret
})
