package puller

import (
	"slices"
	"testing"

	"fingerpost/internal/control/config"
	"fingerpost/internal/control/feed"
	"fingerpost/internal/control/inputs"
)

func TestThePullOfADCDNThatIsDownIsNotWaitedFor(t *testing.T) {
	in := &inputs.Set{Config: &config.Config{Router: &config.Router{DCDNs: []config.DCDN{{Name: "up"}, {Name: "down"}}}}}
	got := awaited(in, func(dcdn string) bool { return dcdn == "up" })
	if want := []feed.Name{inputs.RouterMetadata, feed.AdvertisementOf("up")}; !slices.Equal(got, want) {
		t.Errorf("the awaited pulls are %v, want %v", got, want)
	}
}
