package route

import (
	"strings"
	"testing"
)

func TestADCDNThatSaysNothingOfAccessRulesDrawsAWarning(t *testing.T) {
	location := generic("LocationACL", `"locations": []`)
	inPath := `{"host": "video.example", "host-metadata": {"metadata": [], "paths": [{"path-pattern": {"pattern": "/paid/*"},
		"path-metadata": {"metadata": [` + generic("UriSigning", "") + `]}}]}}`
	forHost := func(host string) dcdn {
		return advertises("a", capability("RedirectTarget", `"redirecting-hosts": ["`+host+`"], `+bothTargets("a")))
	}
	for name, c := range map[string]struct {
		host string
		dcdn dcdn
		want string
	}{
		"a location ACL":         {hostMatch(video, location), covers("a"), "MI.LocationACL"},
		"a time window":          {hostMatch(video, generic("TimeWindowACL", `"times": []`)), covers("a"), "MI.TimeWindowACL"},
		"a protocol ACL":         {hostMatch(video, generic("ProtocolACL", `"protocol-acl": []`)), covers("a"), "MI.ProtocolACL"},
		"signing under a path":   {inPath, covers("a"), "MI.UriSigning"},
		"a target for that host": {hostMatch(video, location), forHost(video), "MI.LocationACL"},
		"a target for another":   {hostMatch(video, location), forHost("open.example"), ""},
		"an optional ACL":        {hostMatch(video, strings.Replace(location, "{", `{"mandatory-to-enforce": false, `, 1)), covers("a"), ""},
		"a list of types":        {hostMatch(video, location), covers("a").with(capability("Metadata", `"metadata": ["MI.LocationACL"]`)), ""},
		"a dCDN that is barred":  {hostMatch(video, location), dcdn{"a", 1, 1, []string{target("a")}, []string{"open.example"}}, ""},
		"no target":              {hostMatch(video, location), advertises("a", hole()), ""},
	} {
		t.Run(name, func(t *testing.T) {
			s, list := Build(setup{hosts: []string{hostMatch("open.example"), c.host}, dcdns: []dcdn{c.dcdn}}.input(t))
			text := explain(t, s, "192.0.2.1", video, false).String()
			if c.want == "" {
				wantMessages(t, list)
				if strings.Contains(text, "warning") {
					t.Errorf("explain warns:\n%s", text)
				}
				return
			}
			want := `dCDN "a" sends no FCI.Metadata, so it may serve the viewers of video.example without enforcing the mandatory ` + c.want
			wantMessages(t, list, want)
			if !strings.Contains(text, "warning: "+want) {
				t.Errorf("explain does not warn:\n%s", text)
			}
		})
	}
}

func TestWarningsTellADCDNNothingOfHostsThatItMayNotRead(t *testing.T) {
	warning := func(named string, hosts ...string) string {
		d := advertises("a", capability("RedirectTarget", `"redirecting-hosts": ["`+named+`"], `+bothTargets("a")))
		d.hosts = []string{video}
		_, list := Build(setup{hosts: append(hosts, hostMatch(video)), dcdns: []dcdn{d}}.input(t))
		return list.Error()
	}
	for _, named := range []string{"secret.example", "secert.example"} {
		if with, without := warning(named, hostMatch("secret.example")), warning(named); with != without || with == "" {
			t.Errorf("with the host: %s\nwithout: %s", with, without)
		}
	}
	if got := warning("vidoe.example"); !strings.Contains(got, `did you mean "video.example"`) {
		t.Errorf("no suggestion among its own hosts: %s", got)
	}
}
