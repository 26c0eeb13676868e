//go:build real

package cluster

import (
	"testing"
	"time"

	"fingerpost/internal/control/triggers"
	"fingerpost/internal/test/natstest"
	"fingerpost/internal/test/testkit"
)

func TestRealNATSHasItsConsumersDeleted(t *testing.T) {
	deletesConsumers(t, testkit.Need(t, "nats-server"))
}

func TestRealNATSWithMaxBytesRequired(t *testing.T) {
	meetsMaxBytesRequired(t, testkit.Need(t, "nats-server"))
}

func TestRealNATSWithThePermissionsInTheManual(t *testing.T) {
	permissionsSuffice(t, testkit.Need(t, "nats-server"))
}

// NATS 2.9 gives a stream the time of the last restart when it is updated, and shows that after the next restart.
func TestRealNATSRestartRepeatsNoPurge(t *testing.T) {
	servers := natstest.Start(t, natstest.Options{Program: testkit.Need(t, "nats-server")})
	url := servers[0].URL()
	n := newNode(t, "n", url).join()
	<-n.trigger(triggers.Purge, "one").outcome
	n.Close()
	purged := time.Now()
	servers.Kill()
	servers.Start()
	limitStream(t, url, "fingerpost-test-triggers", 1000)
	servers.Kill()
	servers.Start()
	n.join()
	source, err := outsider(t, url).Stream(t.Context(), "fingerpost-test-triggers")
	testkit.Must(t, err)
	t.Log("the stream's time of creation has moved:", source.CachedInfo().Created.After(purged))
	<-n.trigger(triggers.Purge, "two").outcome
	equal(t, "what was purged", n.list(&n.purged), "one two")
}
