// Package config reads and validates the YAML configuration. It opens no file but that one.
//
// A field's `key` tag names it, and may add "required" and "restart" (a reload cannot change it).
// Its `default` tag is read as if it stood in the file, and `min` and `max` bound numbers and durations.
package config

import (
	"time"

	"go.yaml.in/yaml/v3"
)

// Config is the whole file.
type Config struct {
	Place
	StateDir       Path     `key:"state-dir,restart" default:"state"`
	PIDFile        Path     `key:"pid-file,restart"`
	Geo            []Path   `key:"geo"`
	TrustedProxies []Prefix `key:"trusted-proxies"`
	Log            Log      `key:"log"`
	Shutdown       Shutdown `key:"shutdown"`
	Admin          *Admin   `key:"admin"`
	Router         *Router  `key:"router"`
	Cache          *Cache   `key:"cache"`
	Cluster        *Cluster `key:"cluster"`
}

// Log says what is logged, and where.
type Log struct {
	Place
	Level            string `key:"level" default:"info" choices:"debug info warn error"`
	Format           string `key:"format,restart" default:"text" choices:"text json"`
	Access           Path   `key:"access"`
	Queries          Path   `key:"queries"`
	ShortenAddresses bool   `key:"shorten-addresses"`
}

// Shutdown times the stop that SIGTERM begins.
type Shutdown struct {
	// Grace is how long the process goes on serving while /healthz tells others to look elsewhere.
	Grace   time.Duration `key:"grace"`
	Timeout time.Duration `key:"timeout" default:"30s" min:"1s"`
}

// Admin is the listener for the API, the metrics and the dashboard.
type Admin struct {
	Place
	Listen      []Address `key:"listen,required,restart"`
	Token       Secret    `key:"token"`
	TLS         *AdminTLS `key:"tls"`
	ClientNames []string  `key:"client-names"`
	Insecure    bool      `key:"insecure"`
}

// AdminTLS turns the admin listener to HTTPS.
type AdminTLS struct {
	KeyPair
	ClientCA Path `key:"client-ca"`
}

// KeyPair names a PEM certificate chain and its key.
type KeyPair struct {
	Place
	Cert Path `key:"cert,required"`
	Key  Path `key:"key,required"`
}

// Peer is how this process proves itself to another CDN, and how far it trusts the way there.
type Peer struct {
	Token     Secret    `key:"token"`
	ClientTLS ClientTLS `key:"client-tls"`
	Insecure  bool      `key:"insecure"`
}

// ClientTLS is for connections that this process makes.
type ClientTLS struct {
	Place
	CA   Path `key:"ca"`
	Cert Path `key:"cert"`
	Key  Path `key:"key"`
}

// Router is the uCDN's role.
type Router struct {
	Place
	Peer
	Metadata Source `key:"metadata,required"`
	DNS      *DNS   `key:"dns"`
	HTTP     *HTTP  `key:"http"`
	DCDNs    []DCDN `key:"dcdns"`
}

// DCDN is one CDN that the router may send viewers to.
type DCDN struct {
	Place
	Peer
	Name          string        `key:"name,required"`
	Advertisement Source        `key:"advertisement"`
	MaxStale      time.Duration `key:"max-stale" default:"1h"`
	Priority      int           `key:"priority" default:"1" min:"0" max:"1000000"`
	Weight        int           `key:"weight" default:"1" min:"1" max:"1000000"`
	ClientName    string        `key:"client-name"`
	Hosts         HostPatterns  `key:"hosts"`
	Health        URL           `key:"health"`
	Telemetry     URL           `key:"telemetry"`
	Prometheus    *Prometheus   `key:"prometheus"`
	Poll          time.Duration `key:"poll" default:"5s" min:"100ms"`
	Rise          int           `key:"rise" default:"2" min:"1"`
	Fall          int           `key:"fall" default:"2" min:"1"`
}

// Prometheus is a server that is asked for a dCDN's usage.
type Prometheus struct {
	Place
	Peer
	URL     URL               `key:"url,required"`
	Queries map[string]string `key:"queries,required"`
}

// HTTP is a listener for viewers.
type HTTP struct {
	Place
	Listen         []Address     `key:"listen,restart"`
	TLS            *HTTPS        `key:"tls"`
	ProxyProtocol  bool          `key:"proxy-protocol"`
	HeaderTimeout  time.Duration `key:"header-timeout,restart" min:"100ms"`
	IdleTimeout    time.Duration `key:"idle-timeout,restart" min:"100ms"`
	StallTimeout   time.Duration `key:"stall-timeout,restart" min:"100ms"`
	MaxHeaderSize  Size          `key:"max-header-size,restart" min:"1KiB" max:"1MiB"`
	MaxBodySize    Size          `key:"max-body-size,restart" min:"1"`
	MaxConnections int           `key:"max-connections,restart" min:"1"`
}

// HTTPS is the TLS side of an HTTP listener.
type HTTPS struct {
	Listen       []Address `key:"listen,required,restart"`
	Certificates []KeyPair `key:"certificates,required"`
}

// Cache is the dCDN's role.
type Cache struct {
	HTTP
	Peer
	Metadata   Source      `key:"metadata,required"`
	Name       string      `key:"name,restart" default:"fingerpost"`
	Memory     Size        `key:"memory,restart" default:"256MiB" min:"1MiB"`
	Disk       *Disk       `key:"disk"`
	Advertise  *yaml.Node  `key:"advertise"`
	Callback   URL         `key:"callback"`
	ClientName string      `key:"client-name"`
	CDNID      string      `key:"cdn-id,restart" default:"AS0:0"`
	OriginCA   Path        `key:"origin-ca"`
	URISigning *URISigning `key:"uri-signing"`
	// OriginWrites are the hosts for which a source's credentials go with every method.
	OriginWrites []string `key:"origin-writes"`
	// OriginConnections is 0 for the default, which depends on the limit on open files.
	OriginConnections int `key:"origin-connections" min:"1" max:"10000000"`
}

// Disk is the cache's second tier.
type Disk struct {
	Place
	Path Path `key:"path,required,restart"`
	Size Size `key:"size,required,restart" min:"1MiB"`
}

// URISigning holds what the node needs to verify signed URIs.
type URISigning struct {
	Audience []string `key:"audience"`
	Issuers  []Issuer `key:"issuers,required"`
}

// Issuer is one signer of URIs.
type Issuer struct {
	Place
	Name string `key:"name"`
	JWKS Path   `key:"jwks,required"`
}
