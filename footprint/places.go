package footprint

import (
	"fingerpost/geo"
	"fingerpost/internal/base/intern"
	"fingerpost/internal/base/iprange"
)

// places numbers the locations that the Sets can tell apart. Number 0 is "in no Set".
type places struct {
	byName map[string][]setMatch // countries and subdivisions
	byASN  map[uint32][]setMatch
	all    *intern.Table[geo.Location]
}

func (p *places) index(number uint32, set *Set) {
	for _, country := range set.countries {
		p.byName[country] = append(p.byName[country], setMatch{number, Country})
	}
	for _, subdivision := range set.subdivisions {
		p.byName[subdivision] = append(p.byName[subdivision], setMatch{number, Subdivision})
	}
	for _, asn := range set.asns {
		p.byASN[asn] = append(p.byASN[asn], setMatch{number, Network})
	}
}

func (p *places) flatten(db *geo.DB) (lists iprange.Space) {
	var writers [iprange.Families]iprange.Writer
	if len(p.byName)+len(p.byASN) > 0 {
		for ip, location := range db.Ranges() {
			if start, family := iprange.From(ip); !ip.Is4In6() {
				writers[family].Set(start, p.number(location))
			}
		}
	}
	for family := range writers {
		lists[family] = writers[family].List()
	}
	return lists
}

// number forgets the parts of l that no Set names, so that locations which differ only in those are one.
func (p *places) number(l geo.Location) uint32 {
	for _, name := range [...]*string{&l.Country, &l.Subdivisions[0], &l.Subdivisions[1]} {
		if *name != "" && p.byName[*name] == nil {
			*name = ""
		}
	}
	if p.byASN[l.ASN] == nil {
		l.ASN = 0
	}
	return p.all.Number(l)
}
