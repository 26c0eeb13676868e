//go:build real

package e2e

import (
	"testing"

	"fingerpost/internal/test/natstest"
	"fingerpost/internal/test/testkit"
)

// The installed server is an older one, and can be killed outright.
func installedNATS(t *testing.T) natstest.Servers {
	return natstest.Start(t, natstest.Options{Size: 3, Program: testkit.Need(t, "nats-server")})
}

func TestRealNATSFleetRidesOutFailures(t *testing.T) { rideOutFailures(t, installedNATS(t)) }

func TestRealNATSCarriesAMillionPrefixes(t *testing.T) {
	carriesPrefixes(t, installedNATS(t), 1_000_000)
}
