package access

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"fingerpost/cachenode/internal/message"
	"fingerpost/geo"
	"fingerpost/internal/model/cdni"
	"fingerpost/internal/test/geotest"
	"fingerpost/internal/test/testkit"
)

const now = 1_800_000_000

func object(name, value string) string {
	return fmt.Sprintf(`{"generic-metadata-type": %q, "generic-metadata-value": %s}`, name, value)
}

// node holds one host, tv.example, whose objects apply under /paid/.
type node struct {
	gate    Gate
	replays Replays
	index   *cdni.HostIndex
	now     int64
	prefix  string
}

func newNode(t testing.TB, objects ...string) *node {
	t.Helper()
	index, problems := cdni.ParseHostIndex(fmt.Appendf(nil, `{"hosts": [{"host": "tv.example", "host-metadata": {"metadata": [], "paths": [
		{"path-pattern": {"pattern": "/paid/*"}, "path-metadata": {"metadata": [%s]}}]}}]}`, strings.Join(objects, ",")), cdni.Options{})
	testkit.Must(t, problems.Err())
	return &node{index: index, now: now}
}

func request(uri string) *message.Request {
	return &message.Request{Method: "GET", Host: "tv.example", URI: uri, Client: netip.MustParseAddrPort("192.0.2.1:1")}
}

func (n *node) begin(v *Visit, r *message.Request) (*cdni.Metadata, bool) {
	return v.Begin(&n.gate, &n.replays, Arrival{Host: n.index.Hosts[0], Request: r, Authority: r.Host, Prefix: n.prefix, Now: time.Unix(n.now, 0)})
}

func (n *node) expect(t *testing.T, r *message.Request, want Reason) *Visit {
	t.Helper()
	v := new(Visit)
	if _, ok := n.begin(v, r); v.Denial != want || ok != (want == 0) {
		t.Errorf("%.70s: got %q, want %q", v.URI(), v.Denial, want)
	}
	return v
}

func locations(rules ...string) string {
	var list []string
	for _, rule := range rules {
		words := strings.Fields(rule)
		list = append(list, fmt.Sprintf(`{"action": %q, "footprints": [{"footprint-type": %q, "footprint-value": [%q]}]}`, words[0], words[1], words[2]))
	}
	return object("MI.LocationACL", `{"locations": [`+strings.Join(list, ",")+`]}`)
}

func window(action string, start, end int) string {
	return fmt.Sprintf(`{%s "windows": [{"start": %d, "end": %d}]}`, action, now+start, now+end)
}

func times(rules ...string) string {
	return object("MI.TimeWindowACL", `{"times": [`+strings.Join(rules, ",")+`]}`)
}

func TestTheFirstRuleDecidesAndAllListsMustAllow(t *testing.T) {
	db, err := geo.Open(geotest.File(t, geotest.Network{Prefix: "192.0.2.0/24", Record: geotest.Nested("nz", 64500)}))
	testkit.Must(t, err)
	const allow = `"action": "allow",`
	for objects, want := range map[string]Reason{
		object("MI.LocationACL", "{}"):                                  0,
		locations():                                                     byLocation,
		locations("allow countrycode nz"):                               0,
		locations("allow countrycode au"):                               byLocation,
		locations("deny asn as64500", "allow ipv4cidr 192.0.2.1/32"):    byLocation,
		locations("deny countrycode au", "allow ipv4cidr 0.0.0.0/0"):    0,
		object("MI.TimeWindowACL", "{}"):                                0,
		times():                                                         byTime,
		times(window(allow, 0, 1)):                                      0,
		times(window(allow, -1, 0)):                                     byTime,
		times(window("", -1, 1), window(allow, -9, 9)):                  byTime,
		times(window(allow, 1, 2)) + "," + locations("allow asn 64500"): byTime,
		object("MI.ProtocolACL", "{}"):                                  0,
		object("MI.ProtocolACL", `{"protocol-acl": [{"action": "allow", "protocols": ["https/1.1"]}]}`): byProtocol,
		object("MI.DeliveryAuthorization", "{}"):                                                        0,
	} {
		n := newNode(t, objects)
		n.gate.Geo = db
		if n.expect(t, request("/paid/a"), want).Denial != want {
			t.Log(objects)
		}
	}
}

func TestADenialThatCannotBeJudgedFailsClosed(t *testing.T) {
	const everyone, unknown = "allow ipv4cidr 0.0.0.0/0", "deny countrycode au"
	optional := strings.Replace(locations(unknown, everyone), "{", `{"mandatory-to-enforce": false, `, 1)
	for acl, want := range map[string]Reason{
		locations(unknown, everyone):                byLocation,
		locations(everyone, unknown):                0,
		locations("allow countrycode au"):           byLocation,
		locations("allow countrycode au", everyone): 0,
		optional: 0,
	} {
		if newNode(t, acl).expect(t, request("/paid/a"), want).Denial != want {
			t.Log(acl)
		}
	}
}

func TestRulesHoldForEverySpellingOfAPath(t *testing.T) {
	n := newNode(t, locations())
	for _, uri := range []string{"//paid/a", "/free/../paid/a", "/%70aid/a", "/PAID/a", "/paid%2fa", "/paid;x/a", `/free\..\paid\a`, "/paid/../a", "/x/..;/paid/a"} {
		n.expect(t, request(uri), byLocation)
	}
	for _, uri := range []string{"/free/a", "/free//a;b%20", "/free?/../paid/a"} {
		n.expect(t, request(uri), 0)
	}
}

func TestReviewNamesWhatCannotBeJudged(t *testing.T) {
	n := newNode(t, locations("deny countrycode nz"), signing)
	own, received := n.gate.Review(n.index, false), n.gate.Review(n.index, true)
	if len(own) != 2 || own[0].Warning || !strings.Contains(own[0].Message, "country") || len(received) != 2 || received.HasErrors() ||
		!strings.Contains(received[0].Message, "denies every viewer") {
		t.Errorf("for a file: %v\nfor a received document: %v", own, received)
	}
}

func TestListsAllocateNothing(t *testing.T) {
	n, r, v := newNode(t, locations("allow ipv4cidr 192.0.2.0/24"), times(window(`"action": "allow",`, 0, 1))), request("/paid/a?b"), new(Visit)
	if allocations := testkit.Allocations(100, func() { n.begin(v, r) }); allocations != 0 || v.Denial != 0 {
		t.Errorf("%v allocations; denial %q", allocations, v.Denial)
	}
}
