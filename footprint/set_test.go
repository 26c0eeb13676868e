package footprint

import (
	"net/netip"
	"slices"
	"strings"
	"testing"

	"fingerpost/geo"
	"fingerpost/internal/test/testkit"
)

// setOf takes the type of each value from its shape.
func setOf(values ...string) *Set {
	var b Builder
	for _, value := range values {
		kind := CountryCode
		switch {
		case strings.Contains(value, ":"):
			kind = IPv6CIDR
		case strings.Contains(value, "."):
			kind = IPv4CIDR
		case strings.Contains(value, "-"):
			kind = SubdivisionCode
		case len(value) > 2:
			kind = ASN
		}
		if _, err := b.Add(kind, value); err != nil {
			panic(err)
		}
	}
	return b.Set()
}

func TestSpellingsGiveTheCleanValue(t *testing.T) {
	for _, c := range []struct {
		kind         Type
		value, clean string
	}{
		{IPv4CIDR, "192.0.2.1", "192.0.2.1/32"},
		{IPv4CIDR, "192.0.2.77/24", "192.0.2.0/24"},
		{IPv4CIDR, " 192.0.2.0/24\t", "192.0.2.0/24"},
		{IPv6CIDR, "2001:DB8::1", "2001:db8::1/128"},
		{IPv6CIDR, "2001:db8::1/32", "2001:db8::/32"},
		{ASN, "AS64496", "as64496"},
		{ASN, "64496", "as64496"},
		{CountryCode, "US", "us"},
		{CountryCode, "UK", "gb"},
		{SubdivisionCode, "uk-eng", "gb-eng"},
		{SubdivisionCode, "US-NY", "us-ny"},
	} {
		var misspelt, clean Builder
		if got, err := misspelt.Add(c.kind, c.value); got != c.clean || err != nil {
			t.Errorf("%q: got %q, %v; want %q", c.value, got, err, c.clean)
		}
		if got, err := clean.Add(c.kind, c.clean); got != "" || err != nil {
			t.Errorf("%q: got %q, %v for a clean value", c.clean, got, err)
		}
		set := misspelt.Set()
		if got := slices.Collect(set.Values(c.kind)); !slices.Equal(got, []string{c.clean}) || set.key != clean.Set().key {
			t.Errorf("%q gives the Set %q, unlike %q", c.value, got, c.clean)
		}
	}
}

func TestBadValuesSayWhatIsWrong(t *testing.T) {
	for _, c := range []struct {
		kind        Type
		value, want string
	}{
		{IPv4CIDR, "192.0.2.0/33", `"192.0.2.0/33" is not a prefix, such as 192.0.2.0/24`},
		{IPv4CIDR, "2001:db8::/32", "2001:db8::/32 is IPv6: it belongs in an ipv6cidr footprint"},
		{IPv6CIDR, "192.0.2.0/24", "192.0.2.0/24 is IPv4: it belongs in an ipv4cidr footprint"},
		{IPv6CIDR, "fe80::1%eth0", `"fe80::1%eth0" is not a prefix, such as 2001:db8::/32`},
		{ASN, "as4294967296", `"as4294967296" is not an AS number, such as as64496`},
		{CountryCode, "usa", `"usa" is not a two-letter country code, such as us`},
		{SubdivisionCode, "ny", `"ny" is not an ISO 3166-2 subdivision code, such as us-ny`},
		{"city", "paris", `unknown footprint type "city"`},
	} {
		if _, err := new(Builder).Add(c.kind, c.value); err == nil || err.Error() != c.want {
			t.Errorf("%q: got %v, want %s", c.value, err, c.want)
		}
	}
}

func TestSetsNarrowAndTheClosestPartCounts(t *testing.T) {
	ip := netip.MustParseAddr("::ffff:192.0.2.1")
	location := geo.Location{Country: "gb", Subdivisions: [2]string{"gb-eng", "gb-wbk"}, ASN: 64496}
	for i, c := range []struct {
		footprint Footprint
		want      string
	}{
		{nil, "everywhere"},
		{Footprint{setOf()}, "no match"},
		{Footprint{setOf("0.0.0.0/0")}, "/0"},
		{Footprint{setOf("::/0")}, "no match"},
		{Footprint{setOf("0.0.0.0/0", "gb")}, "country"},
		{Footprint{setOf("fr", "gb-wbk")}, "subdivision"},
		{Footprint{setOf("gb"), setOf("as64496")}, "ASN"},
		{Footprint{setOf("fr"), setOf("as64496")}, "no match"},
		{Footprint{setOf("gb"), setOf("192.0.0.0/8", "192.0.2.0/24", "192.0.2.0/32")}, "/24"},
		{Footprint{setOf("::ffff:192.0.2.0/120")}, "/24"},
	} {
		if got := c.footprint.Match(ip, location).String(); got != c.want {
			t.Errorf("case %d: got %s, want %s", i, got, c.want)
		}
		if n := testkit.Allocations(10, func() { c.footprint.Match(ip, location) }); n != 0 {
			t.Errorf("case %d: %v allocations", i, n)
		}
	}
}

func TestKeysTellFootprintsApart(t *testing.T) {
	if (Footprint{setOf("us", "ca", "us")}).Key() != (Footprint{setOf("CA", "US")}).Key() {
		t.Error("order, case or repeats changed the key")
	}
	keys := map[Key]bool{}
	all := []Footprint{
		nil, {setOf()}, {setOf("us")}, {setOf("us", "as1")}, {setOf("us"), setOf("as1")},
		{setOf("192.0.2.0/24")}, {setOf("192.0.2.0/25")}, {setOf("c000:200::/24")}, {setOf("c000:200::/25")},
	}
	for _, f := range all {
		keys[f.Key()] = true
	}
	if len(keys) != len(all) {
		t.Errorf("%d keys for %d footprints", len(keys), len(all))
	}
}
