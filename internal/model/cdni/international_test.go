package cdni

import "testing"

func TestInternationalNamesAreSpeltAsOnTheWire(t *testing.T) {
	m := mustIndex(t, hostMatchJSON("a.example", []string{
		genericJSON("MI.CrossOriginPolicy", `{"allow-origin": {"wildcard-return": false,
			"allow-list": [{"pattern": "https://vidéo.example"}, {"pattern": "*.vidéo.example:*"}]}}`),
		genericJSON("MI.ProcessingStages", `{"origin-request": [{"stage-metadata": {"request-transform":
			{"headers": {"replace": [{"name": "Host", "value": "vidéo.example:8080"}]}}}}]}`),
	})).Hosts[0].Metadata
	for i, origin := range []string{"https://xn--vido-dpa.example", "http://www.xn--vido-dpa.example:8080"} {
		if allowed := m.CrossOrigin.AllowList[i]; !allowed.Match(origin) {
			t.Errorf("%s does not match %s", allowed, origin)
		}
	}
	if host := m.Rules(OriginRequest)[0][0].Actions[0].Request.Headers.Replace[0].Value.Literal; host != "xn--vido-dpa.example:8080" {
		t.Errorf("the origin is sent Host: %s", host)
	}
}
