package route

import (
	"strings"
	"testing"
)

func TestLimitsThatCannotBeEnforced(t *testing.T) {
	const (
		egress   = `"limit-type": "egress", "maximum-hard": 10`
		requests = `"limit-type": "requests", "maximum-hard": 10`
		ofLive   = `, "scope": {"type": "service-id", "values": ["live"]}`
	)
	literal := generic("ServiceIDs", `"service-id": "live"`)
	computed := hostMatch(video, generic("ServiceIDs", `"service-id": "path_element(req.uri, 1)", "service-id-is-expression": true`))
	underPath := `{"host": "video.example", "host-metadata": {"metadata": [], "paths": [{"path-pattern": {"pattern": "/live/*"},
		"path-metadata": {"metadata": [` + literal + `]}}]}}`
	httpOnly := capability("RedirectTarget", `"http-target": {"host": "a"}`)
	for name, c := range map[string]struct {
		limit, host, target string
		metered, noDNS      bool
		want                string
	}{
		"no telemetry":              {limit: egress, want: "no figure for the usage"},
		"telemetry":                 {limit: egress, metered: true},
		"an inline figure":          {limit: egress + `, "current": 1`},
		"that and an unread metric": {limit: egress + `, "current": 1, "telemetry-source": {"id": "a", "metric": "b"}`, want: "only by the advertised"},
		"a limit of 0":              {limit: `"limit-type": "egress", "maximum-hard": 0`},

		"requests over DNS":            {limit: requests, want: "counts only its own HTTP redirects"},
		"requests with telemetry":      {limit: requests, metered: true},
		"requests and no DNS server":   {limit: requests, noDNS: true},
		"requests and no dns-target":   {limit: requests, target: httpOnly},
		"requests for that host":       {limit: requests + `, "scope": {"type": "published-host", "values": ["video.example"]}`, want: "HTTP redirects"},
		"a host that is not delegated": {limit: egress + `, "scope": {"type": "published-host", "values": ["x.example"]}`, metered: true, want: "no host"},

		"a computed id":           {limit: egress + ofLive, metered: true, host: computed, want: "a DNS query has no path"},
		"an id under a path":      {limit: egress + ofLive, metered: true, host: underPath, want: "a DNS query has no path"},
		"a computed id over HTTP": {limit: egress + ofLive, metered: true, host: computed, target: httpOnly},
		"an id for the host":      {limit: egress + ofLive, metered: true, host: hostMatch(video, literal)},
		"an id that nobody has":   {limit: egress + ofLive, metered: true, want: "no host"},
	} {
		s := setup{dcdns: []dcdn{covers("a")}}
		if c.target != "" {
			s.dcdns[0] = advertises("a", c.target)
		}
		if c.host != "" {
			s.hosts = []string{c.host}
		}
		s.dcdns[0] = s.dcdns[0].with(capability("CapacityLimits", `"limits": [{`+c.limit+`}]`))
		in := s.input(t)
		in.DNS = !c.noDNS
		snapshot, _ := Build(in)
		found := snapshot.Unenforced(snapshot.DCDN("a"), func(int) bool { return c.metered })
		if (len(found) == 1) != (c.want != "") || c.want != "" && !strings.Contains(found[0].Cause, c.want) {
			t.Errorf("%s: got %v, want %q", name, found, c.want)
		}
	}
}
