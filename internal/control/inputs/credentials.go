package inputs

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"net/http"

	"fingerpost/cachenode"
	"fingerpost/internal/base/diag"
	"fingerpost/internal/control/cluster"
	"fingerpost/internal/control/config"
	"fingerpost/internal/control/feed"
	"fingerpost/internal/transport/certs"
	"fingerpost/internal/transport/peer"
)

// Credentials are the certificates of the listeners, and the clients that carry this process's own.
type Credentials struct {
	Admin, Redirector, Cache *tls.Config
	OriginRoots              *x509.CertPool
	SigningKeys              *cachenode.SigningKeys
	NATS                     cluster.Credentials
	// Clients and Prometheus are by the name of the peer's document.
	Clients, Prometheus map[feed.Name]*http.Client
}

// credentialReader notes every file that it is asked for, so that all of them are watched.
type credentialReader struct {
	problems *diag.List
	files    []string
}

func readCredentials(_ context.Context, s *Set, problems *diag.List) []string {
	c, r := s.Config, &credentialReader{problems: problems}
	loaded := &Credentials{Clients: map[feed.Name]*http.Client{}, Prometheus: map[feed.Name]*http.Client{}}
	if c.Admin != nil && c.Admin.TLS != nil {
		loaded.Admin = &tls.Config{Certificates: []tls.Certificate{r.keyPair(c.Admin.TLS.KeyPair)}, NextProtos: []string{"http/1.1"}}
		if pool := r.pool(&c.Admin.TLS.Place, "client-ca", c.Admin.TLS.ClientCA, certs.Pool); pool != nil {
			loaded.Admin.ClientCAs, loaded.Admin.ClientAuth = pool, tls.VerifyClientCertIfGiven
		}
	}
	if c.Router != nil {
		loaded.Redirector = r.server(c.Router.HTTP)
		loaded.Clients[RouterMetadata] = r.client(c.Router.Peer, c.Router.Metadata.URL)
		for _, d := range c.Router.DCDNs {
			loaded.Clients[feed.AdvertisementOf(d.Name)] = r.client(d.Peer, d.Advertisement.URL, d.Health, d.Telemetry)
			if d.Prometheus != nil {
				loaded.Prometheus[feed.AdvertisementOf(d.Name)] = r.client(d.Prometheus.Peer, d.Prometheus.URL)
			}
		}
	}
	if c.Cache != nil {
		loaded.Cache = r.server(&c.Cache.HTTP)
		loaded.Clients[CacheMetadata] = r.client(c.Cache.Peer, c.Cache.Metadata.URL, c.Cache.Callback)
		loaded.OriginRoots = r.pool(&c.Cache.Place, "origin-ca", c.Cache.OriginCA, certs.SystemPoolWith)
		loaded.SigningKeys = r.signingKeys(c.Cache.URISigning)
	}
	if c.Cluster != nil {
		loaded.NATS = r.nats(c.Cluster)
	}
	s.Credentials = loaded
	return r.files
}

// server lists every certificate; crypto/tls picks one by SNI, or else the first.
func (r *credentialReader) server(h *config.HTTP) *tls.Config {
	if h == nil || h.TLS == nil {
		return nil
	}
	settings := &tls.Config{}
	for _, pair := range h.TLS.Certificates {
		settings.Certificates = append(settings.Certificates, r.keyPair(pair))
	}
	return settings
}

func (r *credentialReader) signingKeys(c *config.URISigning) *cachenode.SigningKeys {
	if c == nil {
		return nil
	}
	var issuers []cachenode.Issuer
	for _, issuer := range c.Issuers {
		r.files = append(r.files, string(issuer.JWKS))
		issuers = append(issuers, cachenode.Issuer{Name: issuer.Name, File: string(issuer.JWKS)})
	}
	keys, found := cachenode.LoadSigningKeys(c.Audience, issuers)
	r.problems.Add(found...)
	return keys
}

func (r *credentialReader) client(p config.Peer, urls ...config.URL) *http.Client {
	return peer.NewClient(peer.Options{URLs: texts(urls), Token: string(p.Token), Insecure: p.Insecure, TLS: r.clientTLS(p.ClientTLS)})
}

func (r *credentialReader) clientTLS(c config.ClientTLS) *tls.Config {
	settings := &tls.Config{RootCAs: r.pool(&c.Place, "ca", c.CA, certs.Pool)}
	if c.Cert != "" {
		settings.Certificates = []tls.Certificate{r.keyPair(config.KeyPair{Place: c.Place, Cert: c.Cert, Key: c.Key})}
	}
	return settings
}

func (r *credentialReader) keyPair(pair config.KeyPair) tls.Certificate {
	r.files = append(r.files, string(pair.Cert), string(pair.Key))
	certificate, err := certs.KeyPair(string(pair.Cert), string(pair.Key))
	pair.Report(r.problems, "cert", err)
	return certificate
}

func (r *credentialReader) pool(section *config.Place, key string, file config.Path, load func(string) (*x509.CertPool, error)) *x509.CertPool {
	if file == "" {
		return nil
	}
	r.files = append(r.files, string(file))
	pool, err := load(string(file))
	section.Report(r.problems, key, err)
	return pool
}

func (r *credentialReader) nats(c *config.Cluster) cluster.Credentials {
	credentials := cluster.Credentials{User: c.User, Password: string(c.Password), Token: string(c.Token)}
	if c.NeedsTLS() {
		credentials.TLS = r.clientTLS(c.ClientTLS)
	}
	if file := string(c.Credentials); file != "" {
		r.files = append(r.files, file)
		var err error
		credentials.JWT, credentials.Seed, err = cluster.ReadCredentials(file)
		c.Report(r.problems, "credentials", err)
	}
	return credentials
}
