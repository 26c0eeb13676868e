package cdni

import (
	"fmt"
	"strings"
	"testing"

	"fingerpost/geo"
)

// sendingJSON is a rule that sets a request field to an expression.
func sendingJSON(field, expression string) string {
	return fmt.Sprintf(`{"stage-metadata": [{"request-transform": {"headers": {"replace": [{"name": %q, "value": %q, "value-is-expression": true}]}}}]}`, field, expression)
}

func keyJSON(expression string) string {
	return genericJSON("MI.ComputedCacheKey", fmt.Sprintf(`{"expression": %q}`, expression))
}

func stagesJSON(rules map[Stage]string) string {
	var members []string
	for s, rule := range rules {
		members = append(members, fmt.Sprintf(`%q: [%s]`, s, rule))
	}
	return genericJSON(typeStages, "{"+strings.Join(members, ",")+"}")
}

func TestWhatAnOriginStageReadsOfAViewerIsKeyedOrReported(t *testing.T) {
	sending := func(expression string) string { return stageJSON(OriginRequest, sendingJSON("X", expression)) }
	const varying = `{"stage-metadata": [{"response-transform": {"headers": {"add": [{"name": "Vary", "value": "Origin, X-Device"}]}}}]}`
	for name, c := range map[string]struct {
		objects []string
		keyedOn ViewerFacts
		warning string
	}{
		"the country":      {[]string{sending("req.country")}, ViewerCountry, ""},
		"a match":          {[]string{stageJSON(OriginResponse, matchingJSON("req.asn == 1 or req.subdivision == 'us-ny'"))}, ViewerASN | ViewerSubdivision, ""},
		"the scheme":       {[]string{sending("req.scheme")}, ViewerScheme, ""},
		"a client stage":   {[]string{stageJSON(ClientRequest, sendingJSON("X", "req.country . req.clientip"))}, 0, ""},
		"the URL":          {[]string{sending("req.h.host . req.uri")}, 0, ""},
		"the address":      {[]string{sending("req.clientip")}, 0, "depends on req.clientip"},
		"a field":          {[]string{sending("req.h.Cookie . req.h.cookie")}, 0, "depends on req.h.cookie"},
		"a field in a key": {[]string{sending("req.h.x-device"), keyJSON("req.uri . req.h.X-Device")}, 0, ""},
		"a field in Vary":  {[]string{stagesJSON(map[Stage]string{OriginRequest: sendingJSON("X", "req.h.x-device"), OriginResponse: varying})}, 0, ""},
		"Vary for the viewer alone": {
			[]string{stagesJSON(map[Stage]string{OriginRequest: sendingJSON("X", "req.h.x-device"), ClientResponse: varying})}, 0, "depends on req.h.x-device",
		},
		"variables":           {[]string{variableJSON("a", "req.country . req.clientport"), variableJSON("b", "var.a"), sending("var.b")}, ViewerCountry, "depends on req.clientport"},
		"a variable in a key": {[]string{variableJSON("a", "req.country . req.clientip"), sending("var.a"), keyJSON("req.uri . var.a")}, 0, ""},
		"a variable under a match": {
			[]string{stagesJSON(map[Stage]string{ClientRequest: matchingJSON("req.country == 'de'", variableJSON("a", "1")), OriginRequest: sendingJSON("X", "var.a")})},
			ViewerCountry, "",
		},
		"a field made of the URL": {
			[]string{stagesJSON(map[Stage]string{ClientRequest: sendingJSON("Y", "req.uri"), OriginRequest: sendingJSON("X", "req.h.y")})}, 0, "",
		},
		"more than can be traced": {
			[]string{
				sending(strings.Join(numbered(70, func(i int) string { return fmt.Sprint("req.h.x", i) }), " . ") + " . req.country"),
				keyJSON(strings.Join(numbered(70, func(i int) string { return fmt.Sprint("req.h.x", i) }), " . ")),
			},
			ViewerCountry, "more than 64 headers and variables",
		},
		"a field made of itself": {
			[]string{stagesJSON(map[Stage]string{ClientRequest: sendingJSON("Y", "lower(req.h.y)"), OriginRequest: sendingJSON("X", "req.h.y")})}, 0, "depends on req.h.y",
		},
	} {
		t.Run(name, func(t *testing.T) {
			host := hostMatchJSON("a.example", append(c.objects, anySource), labelledPath("/a/*"))
			if got := mustIndex(t, host).Hosts[0].Paths[0].Metadata.KeyedOn; got != c.keyedOn {
				t.Errorf("the node keys on %04b, want %04b", got, c.keyedOn)
			}
			got := warningsOf(t, host)
			if c.warning == "" && len(got) > 0 || c.warning != "" && (len(got) != 1 || !strings.Contains(got[0], c.warning)) {
				t.Errorf("warnings = %q, want %q", got, c.warning)
			}
		})
	}
}

func TestAPathThatReplacesTheKeyLosesWhatItKeyedOn(t *testing.T) {
	got := warningsOf(t, hostMatchJSON("a.example",
		[]string{anySource, stageJSON(OriginRequest, sendingJSON("X", "req.h.x-device")), keyJSON("req.uri . req.h.x-device")},
		pathJSON("/a/*", []string{keyJSON("req.uri")})))
	if len(got) != 1 || !strings.Contains(got[0], "depends on req.h.x-device") {
		t.Errorf("warnings = %q", got)
	}
}

func TestALocationNeedsADatabaseWhereItIsEvaluated(t *testing.T) {
	ids := genericJSON(typeServiceIDs, `{"service-id": "req.asn", "service-id-is-expression": true}`)
	index := mustIndex(t, hostMatchJSON("a.example", []string{anySource, ids, stageJSON(ClientRequest, matchingJSON("req.country == 'de'"))}))
	for _, c := range []struct {
		known    geo.Fields
		role     Role
		received bool
		want     string
	}{
		{0, CacheNode, false, "req.asn req.country "},
		{geo.ASN, CacheNode, true, "warning req.country "},
		{geo.ASN | geo.Country, CacheNode, false, ""},
		{0, Router, false, "req.asn "},
		{geo.ASN, Router, false, ""},
	} {
		got := ""
		for _, d := range index.CheckGeo(c.known, c.role, c.received) {
			if d.Warning {
				got += "warning "
			}
			got += strings.Fields(d.Message)[0] + " "
		}
		if got != c.want {
			t.Errorf("%+v: got %q", c, got)
		}
	}
}
