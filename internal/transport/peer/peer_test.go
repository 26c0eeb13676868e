package peer

import (
	"crypto/tls"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"testing"

	"fingerpost/internal/test/testkit"
)

func TestCredentialsStayWithTheConfiguredOrigin(t *testing.T) {
	certificate := testkit.NewCertificate(t, "127.0.0.1")
	start := func() *httptest.Server {
		server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if to := r.URL.Query().Get("to"); to != "" {
				http.Redirect(w, r, to, http.StatusFound)
				return
			}
			fmt.Fprintf(w, "%q %d", r.Header.Get("Authorization"), len(r.TLS.PeerCertificates))
		}))
		server.TLS = &tls.Config{Certificates: []tls.Certificate{certificate.TLS}, ClientAuth: tls.RequestClientCert}
		server.StartTLS()
		t.Cleanup(server.Close)
		return server
	}
	ours, other := start(), start()
	client := NewClient(Options{URLs: []string{ours.URL + "/fci"}, Token: "t",
		TLS: &tls.Config{RootCAs: certificate.Pool, Certificates: []tls.Certificate{certificate.TLS}}})
	for target, want := range map[string]string{
		ours.URL + "/linked":           `"Bearer t" 1`,
		ours.URL + "/?to=/moved":       `"Bearer t" 1`,
		ours.URL + "/?to=" + other.URL: `"" 0`,
		other.URL:                      `"" 0`,
	} {
		response, err := client.Get(target)
		testkit.Must(t, err)
		got, _ := io.ReadAll(response.Body)
		response.Body.Close()
		if string(got) != want {
			t.Errorf("%s: got %s, want %s", target, got, want)
		}
	}
}

func TestWhereADocumentMayLead(t *testing.T) {
	for _, c := range []struct {
		configured, target string
		insecure, want     bool
	}{
		{"https://a.example", "https://b.example", false, true},
		{"https://a.example", "http://a.example", false, false},
		{"https://a.example", "http://a.example", true, true},
		{"https://a.example", "http://127.0.0.1:8053", true, false},
		{"https://a.example", "https://LOCALHOST.", false, false},
		{"http://127.0.0.1:1", "http://[::1]:2", false, true},
	} {
		target, _ := url.Parse(c.target)
		err := NewClient(Options{URLs: []string{c.configured}, Insecure: c.insecure}).Transport.(*guard).allow(target, false)
		if (err == nil) != c.want {
			t.Errorf("%+v: %v", c, err)
		}
	}
}
