// Package certs loads PEM certificates and keys.
package certs

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"

	"fingerpost/internal/base/textfile"
)

const maxFileSize = 16 << 20

// KeyPair loads a certificate chain and its key.
func KeyPair(certFile, keyFile string) (tls.Certificate, error) {
	chain, err := textfile.Read(certFile, maxFileSize)
	if err != nil {
		return tls.Certificate{}, err
	}
	key, err := textfile.Read(keyFile, maxFileSize)
	if err != nil {
		return tls.Certificate{}, err
	}
	pair, err := tls.X509KeyPair(chain, key)
	if err != nil {
		return tls.Certificate{}, fmt.Errorf("cannot use %s with the key %s: %w", certFile, keyFile, err)
	}
	return pair, nil
}

// Pool returns the authorities in file, and no others.
func Pool(file string) (*x509.CertPool, error) { return extend(x509.NewCertPool(), file) }

// SystemPoolWith returns the system's authorities and those in file.
func SystemPoolWith(file string) (*x509.CertPool, error) {
	pool, err := x509.SystemCertPool()
	if err != nil {
		pool = x509.NewCertPool()
	}
	return extend(pool, file)
}

func extend(pool *x509.CertPool, file string) (*x509.CertPool, error) {
	text, err := textfile.Read(file, maxFileSize)
	if err != nil {
		return nil, err
	}
	if !pool.AppendCertsFromPEM(text) {
		return nil, fmt.Errorf("%s holds no PEM certificate", file)
	}
	return pool, nil
}
