package compile

import (
	"cmp"
	"slices"

	"fingerpost/footprint"
)

// A ranker works out the candidates of a client from the areas that hold it.
type ranker struct {
	// areas are those of the shared layer and then those of the own one, as the view numbers them.
	areas       []area
	sharedAreas int
	needs       []dcdnNeeds
	// shared and own hold the lists of candidates made so far, and adding is the one that takes new lists.
	shared, own labelSet
	adding      *labelSet

	// Scratch space. dcdns is indexed by dCDN, and matched lists those that are in use.
	dcdns   []dcdnMatch
	matched []int
	met     map[*support]bool
	ranked  []*dcdnMatch
	key     []byte
	ends    []int
}

// dcdnMatch is what one dCDN advertises for a client.
type dcdnMatch struct {
	inUse bool
	// withdrawn is the order of its last withdrawal, which deletes all targets before it.
	withdrawn int64
	best      [kinds]targetMatch
	regions   []Region

	// These are set for a candidate.
	winner, other       targetMatch
	priority, preferred int
}

// A targetMatch is a target whose footprint holds the client. The zero value is none.
type targetMatch struct {
	*target
	specificity footprint.Specificity
}

// beats reports whether m counts rather than other: it is the more specific, or of equals the later.
func (m targetMatch) beats(other targetMatch) bool {
	return m.specificity > other.specificity || m.target != nil && m.specificity == other.specificity && m.order > other.order
}

func (r *ranker) startShared(areas []area, needs *hostNeeds) {
	r.areas, r.sharedAreas, r.needs = areas, len(areas), needs.byDCDN
	r.shared.reset()
	r.adding = &r.shared
}

func (r *ranker) startOwn(areas []area) {
	r.areas = append(r.areas[:r.sharedAreas], areas...)
	r.own.reset()
	r.adding = &r.own
}

// label is equal for addresses with the same candidates in the same order, whatever matched there.
func (c *compiler) label(matches []footprint.Match) uint32 {
	const stepsPerLabel, stepsPerDCDN = 8, 4
	if !c.spend(stepsPerLabel) {
		return 0
	}
	r := &c.ranker
	steps := r.collect(matches)
	c.spend(steps + stepsPerDCDN*len(r.matched))

	r.ranked = r.ranked[:0]
	for _, dcdn := range r.matched {
		if d := &r.dcdns[dcdn]; d.pickTargets() && r.judge(d) {
			d.priority = c.DCDNs[dcdn].Priority
			if region, ok := c.limits.everywhere[dcdn]; ok {
				d.regions = append(d.regions, region)
			}
			r.ranked = append(r.ranked, d)
		}
	}
	slices.SortFunc(r.ranked, func(a, b *dcdnMatch) int { return cmp.Or(a.compare(b), a.winner.dcdn-b.winner.dcdn) })
	label := r.number()

	for _, dcdn := range r.matched {
		r.dcdns[dcdn] = dcdnMatch{regions: r.dcdns[dcdn].regions[:0]}
	}
	r.matched = r.matched[:0]
	clear(r.met)
	return label
}

// collect sorts what the matched areas hold by dCDN, and returns the steps that it took.
func (r *ranker) collect(matches []footprint.Match) (steps int) {
	for _, m := range matches {
		a := &r.areas[m.Footprint]
		for i := range a.targets {
			if t := &a.targets[i]; t.kind == withdrawal {
				d := r.use(t.dcdn)
				d.withdrawn = max(d.withdrawn, t.order)
			}
		}
		for _, region := range a.regions {
			d := r.use(region.dcdn)
			d.regions = append(d.regions, region.number)
		}
		for _, s := range a.supports {
			r.met[s] = true
		}
		steps += len(a.targets) + 3*len(a.regions) + len(a.supports)
	}
	for _, m := range matches {
		targets := r.areas[m.Footprint].targets
		for i := range targets {
			t := targetMatch{&targets[i], m.Specificity}
			d := r.use(t.dcdn)
			deleted := t.kind != withdrawal && t.order < d.withdrawn
			if !deleted && t.beats(d.best[t.kind]) {
				d.best[t.kind] = t
			}
		}
	}
	return steps
}

func (r *ranker) use(dcdn int) *dcdnMatch {
	d := &r.dcdns[dcdn]
	if !d.inUse {
		d.inUse, r.matched = true, append(r.matched, dcdn)
	}
	return d
}

// pickTargets finds the target that counts for the dCDN, and reports whether it can be used.
// An address replaces only addresses of its own family, so the best of the other family stays beside it.
func (d *dcdnMatch) pickTargets() bool {
	first, second := d.best[ipv4], d.best[ipv6]
	if second.beats(first) {
		first, second = second, first
	}
	forBoth := d.best[name]
	if d.best[withdrawal].beats(forBoth) {
		forBoth = d.best[withdrawal]
	}
	d.winner = forBoth
	if first.beats(forBoth) {
		d.winner = first
	}
	if second.beats(forBoth) {
		d.other = second
	}
	return d.winner.target != nil && d.winner.slot != 0
}

// judge reports whether the dCDN meets the host's needs here, and counts the preferences that it meets.
func (r *ranker) judge(d *dcdnMatch) bool {
	i, found := slices.BinarySearchFunc(r.needs, d.winner.dcdn, func(n dcdnNeeds, dcdn int) int { return n.dcdn - dcdn })
	if !found {
		return true
	}
	required := r.needs[i].plain
	if d.winner.secure {
		required = r.needs[i].secure
	}
	for _, s := range r.needs[i].preferred {
		d.preferred += bit(r.met[s])
	}
	return !slices.ContainsFunc(required, func(s *support) bool { return !r.met[s] })
}

// compare puts the lowest priority first, then the most specific footprint, then the kind that the host prefers.
func (d *dcdnMatch) compare(other *dcdnMatch) int {
	return cmp.Or(cmp.Compare(d.priority, other.priority), cmp.Compare(other.winner.specificity, d.winner.specificity), other.preferred-d.preferred)
}

// candidate returns the candidate at one place in the ranking. Its regions are still scratch space.
func (r *ranker) candidate(place int) (Candidate, Answers) {
	d := r.ranked[place]
	c := Candidate{DCDN: int32(d.winner.dcdn), Target: d.winner.slot, Regions: d.regions}
	c.Tied = place+1 < len(r.ranked) && d.compare(r.ranked[place+1]) == 0
	if d.other.target == nil {
		return c, [kinds]Answers{name: CNAME, ipv4: IPv4Only, ipv6: IPv6Only}[d.winner.kind]
	}
	c.IPv6 = d.other.slot
	if d.winner.kind == ipv6 {
		c.Target, c.IPv6 = c.IPv6, c.Target
	}
	return c, DualStack
}

// number returns the label of the ranking, which it adds if it is new.
func (r *ranker) number() uint32 {
	r.key, r.ends = r.key[:0], r.ends[:0]
	for place, d := range r.ranked {
		slices.Sort(d.regions)
		d.regions = slices.Compact(d.regions)
		c, _ := r.candidate(place)
		r.key = appendList(appendNumbers(r.key, int(c.DCDN), int(c.Target), int(c.IPv6), bit(c.Tied)), c.Regions)
		r.ends = append(r.ends, len(r.key))
	}
	for _, set := range [...]*labelSet{&r.shared, r.adding} {
		if label, ok := set.labels[string(r.key)]; ok {
			return label
		}
	}
	label, key, start := uint32(len(r.shared.lists)), string(r.key), 0
	if r.adding == &r.own {
		label += uint32(len(r.own.lists))
	}
	list := make([]*Candidate, len(r.ranked))
	for place, end := range r.ends {
		list[place] = r.shared.candidates[key[start:end]]
		if list[place] == nil {
			c, answers := r.candidate(place)
			list[place] = r.adding.candidate(key[start:end], c, answers)
		}
		start = end
	}
	r.adding.labels[key], r.adding.lists = label, append(r.adding.lists, list)
	return label
}

// A labelSet holds the distinct lists of candidates of one layer.
type labelSet struct {
	lists      [][]*Candidate
	labels     map[string]uint32
	candidates map[string]*Candidate
	slots      []Slot
	answers    Answers
}

func (s *labelSet) reset() {
	// Small maps are kept, since there may be a layer for every host. Clearing a large one each time would cost more.
	const small = 16
	if s.labels == nil || len(s.labels)+len(s.candidates) > small {
		s.labels, s.candidates = map[string]uint32{}, map[string]*Candidate{}
	}
	clear(s.labels)
	clear(s.candidates)
	s.lists, s.slots, s.answers = nil, nil, 0
}

func (s *labelSet) candidate(key string, c Candidate, answers Answers) *Candidate {
	if s.candidates[key] == nil {
		c.Regions = slices.Clone(c.Regions)
		s.candidates[key] = new(c)
		s.slots, s.answers = append(s.slots, c.Target), s.answers|answers
		if c.IPv6 != 0 {
			s.slots = append(s.slots, c.IPv6)
		}
	}
	return s.candidates[key]
}

func (s *labelSet) result() ([][]*Candidate, []Slot, Answers) {
	slices.Sort(s.slots)
	return s.lists, slices.Compact(s.slots), s.answers
}
