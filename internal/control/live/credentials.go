package live

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"net/http"

	"fingerpost/cachenode"
	"fingerpost/internal/base/diag"
	"fingerpost/internal/control/cluster"
	"fingerpost/internal/control/config"
	"fingerpost/internal/transport/certs"
	"fingerpost/internal/transport/peer"
)

// credentials are the certificates of the listeners, and the clients that carry this process's own.
type credentials struct {
	admin, redirector, cache *tls.Config
	originRoots              *x509.CertPool
	signingKeys              *cachenode.SigningKeys
	nats                     cluster.Credentials
	// clients and prometheus are by the name of the peer's document.
	clients, prometheus map[string]*http.Client
}

// credentialReader notes every file that it is asked for, so that all of them are watched.
type credentialReader struct {
	problems *diag.List
	files    []string
}

func readCredentials(_ context.Context, in *inputs, problems *diag.List) []string {
	c, r := in.config, &credentialReader{problems: problems}
	loaded := &credentials{clients: map[string]*http.Client{}, prometheus: map[string]*http.Client{}}
	if c.Admin != nil && c.Admin.TLS != nil {
		loaded.admin = &tls.Config{Certificates: []tls.Certificate{r.keyPair(c.Admin.TLS.KeyPair)}, NextProtos: []string{"http/1.1"}}
		if pool := r.pool(&c.Admin.TLS.Place, "client-ca", c.Admin.TLS.ClientCA, certs.Pool); pool != nil {
			loaded.admin.ClientCAs, loaded.admin.ClientAuth = pool, tls.VerifyClientCertIfGiven
		}
	}
	if c.Router != nil {
		loaded.redirector = r.server(c.Router.HTTP)
		loaded.clients[RouterMetadata] = r.client(c.Router.Peer, c.Router.Metadata.URL)
		for _, d := range c.Router.DCDNs {
			loaded.clients[AdvertisementOf(d.Name)] = r.client(d.Peer, d.Advertisement.URL, d.Health, d.Telemetry)
			if d.Prometheus != nil {
				loaded.prometheus[AdvertisementOf(d.Name)] = r.client(d.Prometheus.Peer, d.Prometheus.URL)
			}
		}
	}
	if c.Cache != nil {
		loaded.cache = r.server(&c.Cache.HTTP)
		loaded.clients[CacheMetadata] = r.client(c.Cache.Peer, c.Cache.Metadata.URL, c.Cache.Callback)
		loaded.originRoots = r.pool(&c.Cache.Place, "origin-ca", c.Cache.OriginCA, certs.SystemPoolWith)
		loaded.signingKeys = r.signingKeys(c.Cache.URISigning)
	}
	if c.Cluster != nil {
		loaded.nats = r.nats(c.Cluster)
	}
	in.credentials = loaded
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
