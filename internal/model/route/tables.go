package route

import (
	"encoding/binary"
	"slices"

	"fingerpost/footprint"
	"fingerpost/geo"
	"fingerpost/internal/base/iprange"
)

// footprintList numbers the distinct footprints of all advertisements.
type footprintList struct {
	all     []footprint.Footprint
	keys    []footprint.Key
	numbers map[footprint.Key]int
}

// privateNumber is the number of privateFootprint in every list.
const privateNumber = 0

func newFootprintList() *footprintList {
	l := &footprintList{numbers: map[footprint.Key]int{}}
	l.number(privateFootprint)
	return l
}

func (l *footprintList) number(f footprint.Footprint) int {
	key := f.Key()
	number, ok := l.numbers[key]
	if !ok {
		number = len(l.all)
		l.numbers[key] = number
		l.all, l.keys = append(l.all, f), append(l.keys, key)
	}
	return number
}

// tables is the costly part of a Snapshot. It refers to no host, dCDN or gate, so the next Snapshot
// can take it over whenever the footprints and the geo database are the same.
type tables struct {
	keys          []footprint.Key
	geo           *geo.DB
	table         *footprint.Table
	layouts       map[string]*layout
	unlistedViews map[string]*footprint.View
}

// tableBuilder fills in tables, keeping of the previous ones only what is asked for again.
type tableBuilder struct {
	*tables
	previous *tables
	viewer   *footprint.Viewer
}

func newTableBuilder(footprints *footprintList, db *geo.DB, previous *tables) *tableBuilder {
	if previous == nil || previous.geo != db || !slices.Equal(previous.keys, footprints.keys) {
		previous = &tables{table: footprint.NewTable(footprints.all, db)}
	}
	return &tableBuilder{previous: previous, tables: &tables{
		keys: footprints.keys, geo: db, table: previous.table,
		layouts: map[string]*layout{}, unlistedViews: map[string]*footprint.View{},
	}}
}

func (t *tableBuilder) view(footprints []int, label func([]footprint.Match) uint32) *footprint.View {
	if t.viewer == nil {
		t.viewer = t.table.Viewer()
	}
	return t.viewer.View(footprints, label)
}

func (t *tableBuilder) layout(o *outline) *layout {
	return reuse(t.layouts, t.previous.layouts, o.key(), func() *layout {
		l := newLabeller(o)
		l.layout.view = t.view(l.footprints, l.label)
		l.layout.ranges = iprange.SpaceOf(l.layout.view)
		l.layout.words = slices.Clone(l.layout.words)
		return l.layout
	})
}

// unlisted labels with 1 the private addresses that no rule's footprint lists. A footprint of
// everywhere, or of a whole family, lists nothing.
func (t *tableBuilder) unlisted(o *outline) *footprint.View {
	listing := []int{privateNumber}
	for _, r := range o.rules {
		listing = append(listing, r.footprint)
	}
	return reuse(t.unlistedViews, t.previous.unlistedViews, string(appendNumbers(nil, listing...)), func() *footprint.View {
		return t.view(listing, func(matches []footprint.Match) (label uint32) {
			for _, m := range matches {
				if m.Footprint == 0 {
					label = 1
				} else if m.Specificity > footprint.WholeFamily {
					return 0
				}
			}
			return label
		})
	})
}

func reuse[T any](current, previous map[string]*T, key string, build func() *T) *T {
	if current[key] == nil {
		if current[key] = previous[key]; current[key] == nil {
			current[key] = build()
		}
	}
	return current[key]
}

// appendNumbers appends a list to a map key.
func appendNumbers[T ~int | ~uint32](key []byte, numbers ...T) []byte {
	key = binary.AppendUvarint(key, uint64(len(numbers)))
	for _, n := range numbers {
		key = binary.AppendVarint(key, int64(n))
	}
	return key
}
