package live

import (
	"path/filepath"
	"slices"
	"testing"

	"fingerpost/internal/test/testkit"
)

func TestThePullOfADCDNThatIsDownIsNotWaitedFor(t *testing.T) {
	dir := testkit.Dir(t, map[string]string{
		"c.yaml":     "router: {metadata: hosts.json, http: {listen: 127.0.0.1:0}, dcdns: [{name: up}, {name: down}]}",
		"hosts.json": `{"hosts": []}`,
	})
	state, problems := Check(t.Context(), filepath.Join(dir, "c.yaml"))
	testkit.Must(t, problems.Err())
	state.plan.State("up").SetHealthy(true)
	state.plan.State("down").SetHealthy(false)
	if got, want := state.awaitedPulls(), []string{RouterMetadata, AdvertisementOf("up")}; !slices.Equal(got, want) {
		t.Errorf("the awaited pulls are %v, want %v", got, want)
	}
}
