package footprint

import (
	"hash/maphash"
	"slices"
)

// A pool keeps one copy of each distinct page, chapter and View of a Table.
type pool struct {
	table *Table
	seed  maphash.Seed
	// These are by hash. Of two values with one hash only the later is shared from then on.
	pages    map[uint64]*page
	chapters map[uint64]*chapter
	views    map[uint64]*View

	// The pages of the View in the making that differ from the View under it.
	changed   []uint32
	drafts    []page
	draftOf   []uint32 // by page: its position in drafts, plus one
	chapterOf []*chapter
	blank     View
}

func newPool(t *Table) pool {
	pages := (t.classes + pageSize - 1) / pageSize
	return pool{
		table: t, seed: maphash.MakeSeed(),
		pages: map[uint64]*page{}, chapters: map[uint64]*chapter{}, views: map[uint64]*View{},
		draftOf: make([]uint32, pages),
		blank:   View{labels: make([]*chapter, (pages+chapterSize-1)/chapterSize)},
	}
}

// uniform returns a stand-in for a View with one label and no edges. It is valid until the next call.
func (p *pool) uniform(label uint32) *View {
	var labels page
	for i := range labels {
		labels[i] = label
	}
	var pages chapter
	onePage := share(p.pages, p.seed, &labels)
	for i := range pages {
		pages[i] = onePage
	}
	oneChapter := share(p.chapters, p.seed, &pages)
	for i := range p.blank.labels {
		p.blank.labels[i] = oneChapter
	}
	return &p.blank
}

// relabel changes one class in the View in the making.
func (p *pool) relabel(under *View, class, label uint32) {
	number := class / pageSize
	if p.draftOf[number] == 0 {
		p.changed, p.drafts = append(p.changed, number), append(p.drafts, *under.page(number))
		p.draftOf[number] = uint32(len(p.drafts))
	}
	p.drafts[p.draftOf[number]-1][class%pageSize] = label
}

// finish returns the View in the making. If it is new, the caller must give it its edges.
func (p *pool) finish(under *View) (view *View, isNew bool) {
	p.chapterOf = append(p.chapterOf[:0], under.labels...)
	slices.Sort(p.changed)
	for rest := p.changed; len(rest) > 0; {
		number := rest[0] / chapterSize
		pages := *p.chapterOf[number]
		for ; len(rest) > 0 && rest[0]/chapterSize == number; rest = rest[1:] {
			pages[rest[0]%chapterSize] = share(p.pages, p.seed, &p.drafts[p.draftOf[rest[0]]-1])
			p.draftOf[rest[0]] = 0
		}
		p.chapterOf[number] = share(p.chapters, p.seed, &pages)
	}
	p.changed, p.drafts = p.changed[:0], p.drafts[:0]

	var hash uint64
	for _, c := range p.chapterOf {
		hash = hash*31 + maphash.Comparable(p.seed, c)
	}
	if known := p.views[hash]; known != nil && slices.Equal(known.labels, p.chapterOf) {
		return known, false
	}
	view = &View{ranges: p.table.ranges, labels: slices.Clone(p.chapterOf)}
	p.views[hash] = view
	return view, true
}

// share returns the pool's copy of value.
func share[T comparable](pool map[uint64]*T, seed maphash.Seed, value *T) *T {
	hash := maphash.Comparable(seed, *value)
	if known := pool[hash]; known != nil && *known == *value {
		return known
	}
	pool[hash] = new(*value)
	return pool[hash]
}
