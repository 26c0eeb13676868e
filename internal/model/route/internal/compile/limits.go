package compile

import (
	"slices"

	"fingerpost/internal/model/cdni"
)

// A region is the footprint of some of one dCDN's limits. A table says only which regions hold a client.
// The caller finds the limits of those, so a table's size does not depend on how many limits there are.
type region struct {
	dcdn, footprint int
	number          Region
}

// limitIndex sorts the regions by the hosts whose tables need them.
type limitIndex struct {
	// everywhere holds, by dCDN, its region of everywhere if it has one. That changes no range, so it is in no
	// layer, and every candidate of the dCDN gets it, whichever hosts its limits name.
	everywhere map[int]Region
	forAll     []region
	// byID are for every host that has MI.ServiceIDs, since its ids may be known only when a request comes.
	byID   []region
	byHost map[string][]region
}

func (c *compiler) indexLimits() {
	numbers := map[[2]int]Region{}
	var regions []region
	c.out.RegionOf = make([][]Region, len(c.DCDNs))
	for dcdn, d := range c.DCDNs {
		c.out.RegionOf[dcdn] = make([]Region, len(d.Advertisement.Limits))
		for i, l := range d.Advertisement.Limits {
			key := [2]int{dcdn, c.footprints.number(l.Footprint)}
			if _, known := numbers[key]; !known {
				numbers[key] = Region(len(regions))
				regions = append(regions, region{dcdn, key[1], numbers[key]})
			}
			c.out.RegionOf[dcdn][i] = numbers[key]
		}
	}
	c.out.Regions = len(regions)

	x := limitIndex{everywhere: map[int]Region{}, byHost: map[string][]region{}}
	forAll, byID := make([]bool, len(regions)), make([]bool, len(regions))
	c.eachLimit(func(l *cdni.Limit, r Region) {
		forAll[r] = forAll[r] || l.Scope == nil || len(l.Footprint) == 0
		byID[r] = byID[r] || l.Scope != nil && l.Scope.Type != cdni.PublishedHost
	})
	for i, r := range regions {
		switch {
		case c.footprints.everywhere(r.footprint):
			x.everywhere[r.dcdn] = r.number
		case forAll[i]:
			x.forAll = append(x.forAll, r)
		case byID[i]:
			x.byID = append(x.byID, r)
		}
	}
	c.eachLimit(func(l *cdni.Limit, r Region) {
		if !forAll[r] && l.Scope.Type == cdni.PublishedHost {
			for _, host := range l.Scope.Values {
				x.byHost[host] = append(x.byHost[host], regions[r])
			}
		}
	})
	for host, list := range x.byHost {
		slices.SortFunc(list, func(a, b region) int { return int(a.number) - int(b.number) })
		x.byHost[host] = slices.Compact(list)
	}
	c.limits = x
}

func (c *compiler) eachLimit(visit func(*cdni.Limit, Region)) {
	for dcdn, d := range c.DCDNs {
		for i, l := range d.Advertisement.Limits {
			visit(l, c.out.RegionOf[dcdn][i])
		}
	}
}

func hasServiceIDs(h *cdni.Host) bool {
	for m := range h.All() {
		if m.ServiceIDs != nil {
			return true
		}
	}
	return false
}
