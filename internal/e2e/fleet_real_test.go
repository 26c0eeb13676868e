//go:build real

package e2e

import (
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"fingerpost/internal/cluster/natstest"
	"fingerpost/internal/testkit"
)

// The installed server is an older one, and can be killed outright.
func installedNATS(t *testing.T) natstest.Servers {
	return natstest.Start(t, natstest.Options{Size: 3, Program: testkit.Need(t, "nats-server")})
}

func TestRealNATSFleetRidesOutFailures(t *testing.T) { rideOutFailures(t, installedNATS(t)) }

func TestRealNATSCarriesAMillionPrefixes(t *testing.T) {
	carriesPrefixes(t, installedNATS(t), 1_000_000)
}

func TestRealNATSAcceptsTheConfigurationInTheDocs(t *testing.T) {
	certificate, found := testkit.NewCertificate(t, "nats.example.com"), false
	for _, b := range blocksOf(pages(t)["docs/cluster.md"]) {
		if b.language != "conf" {
			continue
		}
		found = true
		config := regexp.MustCompile(`\$\w+`).ReplaceAllString(strings.ReplaceAll(b.text, "/etc/nats/", ""), "secret")
		check := exec.Command(testkit.Need(t, "nats-server"), "-t", "-c", "nats.conf")
		check.Dir = testkit.Dir(t, map[string]string{"nats.conf": config, "cert.pem": certificate.CertPEM, "ca.pem": certificate.CertPEM, "key.pem": certificate.KeyPEM})
		if output, err := check.CombinedOutput(); err != nil {
			t.Errorf("%v: %s", err, output)
		}
	}
	equal(t, "whether the page has a configuration for NATS", found, true)
}
