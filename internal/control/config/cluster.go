package config

import (
	"errors"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/transport/peer"
)

// Cluster joins the process to a fleet.
type Cluster struct {
	Place
	Peer
	NATS        []NATSServer  `key:"nats,required,restart"`
	Name        string        `key:"name,restart" default:"default"`
	Member      string        `key:"member,restart"`
	Replicas    int           `key:"replicas,restart" min:"1" max:"5"`
	ForgetAfter time.Duration `key:"forget-after,restart" default:"1h" min:"5s" max:"168h"`
	User        string        `key:"user"`
	Password    Secret        `key:"password"`
	Credentials Path          `key:"credentials"`
}

// NATSServer is a nats:// or tls:// URL. It may hold a password, so it prints without one.
type NATSServer struct {
	// URL is the whole of it.
	URL               Secret
	host              string
	secure, hasSecret bool
}

func (s *NATSServer) parse(text, _ string) error {
	if !strings.Contains(text, "://") {
		text = "nats://" + text
	}
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "nats" && u.Scheme != "tls" || u.Hostname() == "" || strings.Contains(text, ",") || len(u.Path) > 1 || u.RawQuery != "" {
		return errors.New("expected one server, such as nats://127.0.0.1:4222 or tls://nats.example.com:4222")
	}
	u.Path = ""
	*s = NATSServer{URL: Secret(u.String()), host: u.Hostname(), secure: u.Scheme == "tls", hasSecret: u.User != nil}
	return nil
}

// NeedsTLS reports whether the connection to every server must be encrypted.
func (c *Cluster) NeedsTLS() bool {
	return c.Has("client-tls") || slices.ContainsFunc(c.NATS, func(s NATSServer) bool { return s.secure })
}

// A cluster's name is part of NATS subjects and of file names, here and on the servers.
var clusterName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_-]{0,62}$`)

const longestMemberName = 128

func (c *Config) validateCluster(problems *diag.List) {
	cluster := c.Cluster
	if !clusterName.MatchString(cluster.Name) {
		cluster.Errorf(problems, "name", "a name is up to 63 letters, digits, hyphens and underscores, and starts with a letter or digit")
	}
	if len(cluster.Member) > longestMemberName {
		cluster.Errorf(problems, "member", "a member's name is up to %d bytes", longestMemberName)
	}
	cluster.validateAccess(&cluster.Place, problems)
	if cluster.Has("user") != cluster.Has("password") {
		cluster.Errorf(problems, "", "user and password go together")
	}
	ways := slices.DeleteFunc([]string{"user", "token", "credentials"}, func(key string) bool { return !cluster.Has(key) })
	if len(ways) > 1 || len(ways) == 1 && slices.ContainsFunc(cluster.NATS, func(s NATSServer) bool { return s.hasSecret }) {
		cluster.Errorf(problems, ways[len(ways)-1], "give only one of user, token, credentials, and a password in the URL")
	}
	if c.Router != nil && c.Router.DNS != nil {
		c.Router.DNS.warnOfUnsharedSecrets(problems)
	}
	for _, server := range cluster.NATS {
		switch {
		case cluster.Insecure, peer.IsLoopback(server.host):
		case !cluster.NeedsTLS():
			cluster.Errorf(problems, "nats", "plain NATS to %s, which is not loopback; use tls://, or write insecure: true beside nats", server.host)
		case len(ways) == 0 && !server.hasSecret && cluster.ClientTLS.Cert == "":
			cluster.Warnf(problems, "nats", "%s is joined with no credentials and no client certificate; whoever can reach it can change the fleet", server.host)
		}
	}
}

// warnOfUnsharedSecrets finds what each router of a fleet would make up for itself. Secrets never go through NATS.
func (d *DNS) warnOfUnsharedSecrets(problems *diag.List) {
	for _, zone := range d.Zones {
		if zone.DNSSEC && len(zone.Keys) == 0 {
			zone.Warnf(problems, "dnssec", "each router would sign %s with a key of its own; give all the same keys", zone.Origin)
		}
	}
	if d.Cookies && len(d.CookieSecrets) == 0 && d.RateLimit != nil {
		d.Warnf(problems, "rate-limit", "a cookie from one router would not lift the rate limit at another; give all the same cookie-secret")
	}
}

// FirstListener is the address that tells this process from others on its machine.
func (c *Config) FirstListener() Address {
	var addresses []Address
	add := func(h *HTTP) {
		if addresses = append(addresses, h.Listen...); h.TLS != nil {
			addresses = append(addresses, h.TLS.Listen...)
		}
	}
	if c.Router != nil && c.Router.DNS != nil {
		addresses = append(addresses, c.Router.DNS.Listen...)
	}
	if c.Router != nil && c.Router.HTTP != nil {
		add(c.Router.HTTP)
	}
	if c.Cache != nil {
		add(&c.Cache.HTTP)
	}
	return addresses[0]
}
