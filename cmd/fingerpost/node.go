package main

import (
	"cmp"
	"crypto/tls"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"fingerpost/internal/control/config"
	"fingerpost/internal/control/triggers"
	"fingerpost/internal/transport/certs"
	"fingerpost/internal/transport/peer"
)

const tokenVariable = "FINGERPOST_TOKEN"

// nodeFlags say how to reach a running cache node's admin listener.
type nodeFlags struct {
	config               *string
	admin, ca, cert, key string
	insecure             bool
}

func (f *nodeFlags) register(command *cobra.Command) {
	f.config = configFlag(command, false)
	flags := command.Flags()
	flags.StringVar(&f.admin, "admin", "", "the `URL` of the node's admin listener")
	flags.StringVar(&f.ca, "ca", "", "trust only the authorities in this PEM `FILE`")
	flags.StringVar(&f.cert, "cert", "", "prove who you are with the certificate in this PEM `FILE`")
	flags.StringVar(&f.key, "key", "", "the PEM `FILE` with that certificate's key")
	flags.BoolVar(&f.insecure, "insecure", false, "allow plain http, and so a readable token, beyond loopback")
	command.MarkFlagsRequiredTogether("cert", "key")
	command.MarkFlagsMutuallyExclusive("config", "admin")
}

// connect returns the listener's URL, and a client that carries the credentials there.
func (f *nodeFlags) connect() (admin string, client *http.Client, err error) {
	o := peer.Options{Token: strings.TrimSpace(os.Getenv(tokenVariable)), TLS: &tls.Config{}, Insecure: f.insecure}
	switch {
	case *f.config != "":
		admin, err = fromConfig(*f.config, &o)
	case f.admin != "":
		admin, err = f.fromFlag()
	default:
		err = usageError("say which node: -c with its configuration file, or --admin with its admin listener, as in --admin 127.0.0.1:8053")
	}
	if err == nil && f.ca != "" {
		o.TLS.RootCAs, err = certs.Pool(f.ca)
	}
	if err == nil && f.cert != "" {
		o.TLS.Certificates = make([]tls.Certificate, 1)
		o.TLS.Certificates[0], err = certs.KeyPair(f.cert, f.key)
	}
	o.URLs = []string{admin}
	return admin, peer.NewClient(o), err
}

func (f *nodeFlags) fromFlag() (string, error) {
	admin := strings.TrimSuffix(strings.TrimSuffix(f.admin, "/"), triggers.Path)
	if !strings.Contains(admin, "://") {
		admin = "http://" + admin
	}
	switch u, err := url.Parse(admin); {
	case err != nil || u.Hostname() == "" || u.Scheme != "http" && u.Scheme != "https":
		return "", usageError(fmt.Sprintf("--admin %q is not a URL such as http://127.0.0.1:8053", f.admin))
	case u.Scheme == "http" && !peer.IsLoopback(u.Hostname()) && !f.insecure:
		return "", usageError(fmt.Sprintf("%s is not loopback: use https://, or give --insecure", u.Host))
	}
	return admin, nil
}

// fromConfig reaches the node that a file describes, on this machine.
func fromConfig(path string, o *peer.Options) (string, error) {
	c, problems := config.Load(path)
	switch {
	case problems.HasErrors():
		return "", problems
	case c.Cache == nil:
		return "", fmt.Errorf("%s has no cache section, and only a cache node takes triggers", path)
	case c.Admin == nil:
		return "", fmt.Errorf("%s has no admin section, so the node has no listener for triggers", path)
	}
	o.Token, o.Insecure = cmp.Or(o.Token, string(c.Admin.Token), string(c.Cache.Token)), o.Insecure || c.Admin.Insecure
	address := c.Admin.Listen[0].AddrPort
	if ip := address.Addr(); !ip.IsValid() || ip == netip.IPv4Unspecified() {
		address = netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), address.Port())
	} else if ip.IsUnspecified() {
		address = netip.AddrPortFrom(netip.IPv6Loopback(), address.Port())
	}
	if c.Admin.TLS == nil {
		return "http://" + address.String(), nil
	}
	// The certificate seldom names the address that is listened on, so expect that very certificate, under a name that it has.
	own, err := certs.KeyPair(string(c.Admin.TLS.Cert), string(c.Admin.TLS.Key))
	if err != nil {
		return "", err
	}
	if len(own.Leaf.DNSNames) > 0 {
		o.TLS.ServerName = strings.Replace(own.Leaf.DNSNames[0], "*", "node", 1)
	} else if len(own.Leaf.IPAddresses) > 0 {
		o.TLS.ServerName = own.Leaf.IPAddresses[0].String()
	}
	o.TLS.RootCAs, err = certs.Pool(string(c.Admin.TLS.Cert))
	return "https://" + address.String(), err
}
