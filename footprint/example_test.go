package footprint_test

import (
	"fmt"
	"log"
	"net/netip"

	"fingerpost/footprint"
	"fingerpost/geo"
)

func ExampleSet_Match() {
	var builder footprint.Builder
	for kind, value := range map[footprint.Type]string{footprint.IPv4CIDR: "192.0.2.0/24", footprint.CountryCode: "se"} {
		if _, err := builder.Add(kind, value); err != nil {
			log.Fatal(err)
		}
	}
	set := builder.Set()
	fmt.Println(set.Match(netip.MustParseAddr("192.0.2.1"), geo.Location{}))
	fmt.Println(set.Match(netip.MustParseAddr("203.0.113.1"), geo.Location{Country: "se"}))
	fmt.Println(set.Match(netip.MustParseAddr("203.0.113.1"), geo.Location{Country: "no"}))
	// Output:
	// /24
	// country
	// no match
}

func ExampleTable() {
	var footprints []footprint.Footprint
	for _, prefix := range []string{"198.51.100.0/24", "198.51.100.128/25"} {
		var builder footprint.Builder
		if _, err := builder.Add(footprint.IPv4CIDR, prefix); err != nil {
			log.Fatal(err)
		}
		footprints = append(footprints, footprint.Footprint{builder.Set()})
	}

	// Label each address with its most specific footprint.
	names := []string{"nowhere", "east", "west"}
	view := footprint.NewTable(footprints, nil).Viewer().View([]int{0, 1}, func(matches []footprint.Match) (label uint32) {
		best := footprint.NoMatch
		for _, m := range matches {
			if m.Specificity > best {
				best, label = m.Specificity, uint32(m.Footprint+1)
			}
		}
		return label
	})

	for _, ip := range []string{"198.51.100.1", "198.51.100.200", "203.0.113.1"} {
		label, scope := view.Lookup(netip.MustParseAddr(ip))
		fmt.Println(ip, names[label], scope)
	}
	// Output:
	// 198.51.100.1 east 25
	// 198.51.100.200 west 25
	// 203.0.113.1 nowhere 5
}
