package zones

import (
	"maps"
	"slices"
)

func (z *Zone) derive() *Zone {
	derived := *z
	derived.overlay = make(map[Name]node, len(z.overlay))
	maps.Copy(derived.overlay, z.overlay)
	return &derived
}

// Reserve returns a zone in which the caller answers for names. They exist, so their ancestors do too and no
// wildcard covers them, and a chain of aliases ends on reaching one. Names outside the zone are left out.
// The cost does not depend on the size of the zone.
func (z *Zone) Reserve(names ...Name) *Zone {
	derived := z.derive()
	for _, name := range names {
		if !name.Within(z.origin) {
			continue
		}
		derived.overlay[name] = node{sets: z.At(name), reserved: true}
		for ; name != z.origin; name = name.Parent() {
			if _, exists := derived.find(name.Parent()); !exists {
				derived.overlay[name.Parent()] = node{}
			}
		}
	}
	return derived
}

// WithKeyRecords returns a zone whose apex also has these records, such as DNSKEY and CDS, whatever name
// they bear. Records of a type that it already has join those, and take their TTL.
func (z *Zone) WithKeyRecords(sets ...RRset) *Zone {
	apex, _ := z.find(z.origin)
	apex.sets = slices.Clone(apex.sets)
	for _, set := range sets {
		for _, data := range set.Data {
			if have := Find(apex.sets, set.Type); have == nil {
				apex.sets = append(apex.sets, RRset{Name: z.origin, Type: set.Type, TTL: set.TTL, Data: []string{data}})
			} else if !have.holds(data) {
				have.Data = append(slices.Clip(have.Data), data)
			}
		}
	}
	derived := z.derive()
	derived.overlay[z.origin] = apex
	return derived
}
