package cdni

import (
	"fmt"
	"strings"
	"testing"
)

func TestAnEmptyTargetThatDeletesOthersDrawsAWarning(t *testing.T) {
	target := func(value, footprintType, footprint string) string {
		if footprint != "" {
			footprint = fmt.Sprintf(`{"footprint-type": %q, "footprint-value": [%q]}`, footprintType, footprint)
		}
		return fmt.Sprintf(`{"capability-type": "FCI.RedirectTarget", "capability-value": {%s}, "footprints": [%s]}`, value, footprint)
	}
	const dns, forA, forB = `"dns-target": {"host": "a"}`, `"redirecting-hosts": ["a.example"]`, `"redirecting-hosts": ["b.example"]`
	half, whole := target(dns, "ipv4cidr", "192.0.2.0/25"), target("", "ipv4cidr", "192.0.2.0/24")
	for _, c := range []struct{ first, second, want string }{
		{half, whole, "192.0.2.0/25"},
		{half, target(`"dns-target": {}`, "ipv4cidr", "192.0.2.0/25"), "192.0.2.0/25"},
		{half, target("", "", ""), "all its clients"},
		{half, target(forA, "", ""), "a.example"},
		{half, target("", "countrycode", "us"), "any of its clients in that footprint"},
		{target(dns, "subdivisioncode", "us-ny"), target("", "countrycode", "us"), "us-ny"},
		{whole, half, ""},
		{half, target("", "ipv4cidr", "192.0.2.0/26"), ""},
		{half, target("", "ipv4cidr", "192.0.2.128/25"), ""},
		{half, target(`"http-target": {}`, "", ""), ""},
		{target(dns+","+forA, "", ""), target(forB, "", ""), ""},
		{target(dns, "", ""), target(forB, "", ""), ""},
		{target(dns, "countrycode", "us"), target("", "subdivisioncode", "us-ny"), ""},
	} {
		_, list := ParseAdvertisement([]byte(`{"capabilities": [`+c.first+",\n"+c.second+`]}`), Options{})
		want := "the empty target on line 2 deletes this one for " + c.want + ":"
		if c.want == "" && len(list) > 0 || c.want != "" && (len(list) != 1 || !list[0].Warning || !strings.HasPrefix(list[0].Message, want)) {
			t.Errorf("%s\n%s\ngot %v, want %q", c.first, c.second, list, c.want)
		}
	}
}

func TestTooManyLimitsAreRefused(t *testing.T) {
	for properties, want := range map[string]string{
		"": "at most 10000 limits with no scope",
		`, "scope": {"type": "published-host", "values": ["a.example"]}`:                                     `at most 10000 limits for the published-host "a.example"`,
		`, "scope": {"type": "service-id", "values": ["a"]}, "telemetry-source": {"id": "a", "metric": "b"}`: "at most 10000 limits with a telemetry-source",
	} {
		limit := `{"limit-type": "egress", "maximum-hard": 1` + properties + `}`
		document := `{"capabilities": [{"capability-type": "FCI.CapacityLimits", "capability-value": {"limits": [` + strings.Repeat(limit+",", 10_000) + limit + `]}}]}`
		if a, list := ParseAdvertisement([]byte(document), Options{}); a != nil || !strings.Contains(list.Error(), want) {
			t.Errorf("no error %q", want)
		}
	}
}
