package config

import "testing"

func TestZoneWithAnInternationalNameIsTheOneThatResolversAskFor(t *testing.T) {
	c, messages := load(t, "router:\n  metadata: h.json\n  dns: {listen: ':2', zones: [{origin: Vidéo.example., file: z}]}\n")
	if c == nil || c.Router.DNS.Zones[0].Origin != "xn--vido-dpa.example." {
		t.Errorf("got %+v, %s", c, messages)
	}
}
