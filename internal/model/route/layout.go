package route

import (
	"cmp"
	"slices"

	"fingerpost/footprint"
	"fingerpost/internal/base/iprange"
)

// An outline is a plan in numbers alone. Hosts whose plans differ only in the names of their
// targets have the same outline, and so share a layout.
type outline struct {
	rules  []rule
	limits []outlineLimit
}

// A rule is an FCI.RedirectTarget. Rules are in order of dCDN and then of document.
type rule struct {
	dcdn, priority, footprint int
	option                    int
	// The dCDN is able only for a client who is in some footprint of every condition.
	conditions [][]int
}

// noOption marks a rule that, where it speaks for its dCDN, makes it no candidate.
const noOption = -1

type outlineLimit struct{ dcdn, footprint int }

func (o *outline) key() string {
	key := appendNumbers(nil, len(o.rules))
	for _, r := range o.rules {
		key = appendNumbers(key, r.dcdn, r.priority, r.footprint, r.option, len(r.conditions))
		for _, condition := range r.conditions {
			key = appendNumbers(key, condition...)
		}
	}
	for _, l := range o.limits {
		key = appendNumbers(key, l.dcdn, l.footprint)
	}
	return string(key)
}

// A layout gives the candidates for any address, in order.
type layout struct {
	view *footprint.View
	// ranges are those that view searches.
	ranges *iprange.Space
	// words holds the distinct lists of candidates, each after its length. A label is a position here.
	words   []candidate
	choices []numberedChoice
}

type numberedChoice struct {
	option int
	limits []int
}

// A candidate is the number of a choice, and one bit that says whether the next is its equal.
type candidate uint32

func (c candidate) choice() int        { return int(c >> 1) }
func (c candidate) tiesWithNext() bool { return c&1 != 0 }

func (l *layout) candidates(label uint32) []candidate {
	return l.words[label+1:][:l.words[label]]
}

// A labeller works out the candidates for each combination of footprints.
type labeller struct {
	outline *outline
	layout  *layout
	// footprints are those that the outline mentions; rules and limits are indexed by position in it.
	footprints []int
	positions  map[int]int
	rules      [][]int
	limits     [][]int

	choiceNumbers map[string]int
	plainChoices  []int // by option, for a choice without limits: its number plus one
	labels        map[string]uint32

	// Scratch space.
	speakers []speaker
	matched  []int
	own      []int
	words    []candidate
	key      []byte
}

// A speaker is a rule whose footprint holds the client.
type speaker struct {
	rule, dcdn, priority int
	specificity          footprint.Specificity
}

func newLabeller(o *outline) *labeller {
	l := &labeller{
		outline: o, layout: new(layout), positions: map[int]int{},
		choiceNumbers: map[string]int{}, plainChoices: make([]int, len(o.rules)), labels: map[string]uint32{},
	}
	for i, r := range o.rules {
		at := l.position(r.footprint)
		l.rules[at] = append(l.rules[at], i)
		for _, within := range slices.Concat(r.conditions...) {
			l.position(within)
		}
	}
	for i, limit := range o.limits {
		at := l.position(limit.footprint)
		l.limits[at] = append(l.limits[at], i)
	}
	return l
}

func (l *labeller) position(footprint int) int {
	at, ok := l.positions[footprint]
	if !ok {
		at = len(l.footprints)
		l.positions[footprint] = at
		l.footprints, l.rules, l.limits = append(l.footprints, footprint), append(l.rules, nil), append(l.limits, nil)
	}
	return at
}

// label is equal for addresses with the same candidates in the same order, whatever matched there.
func (l *labeller) label(matches []footprint.Match) uint32 {
	speakers := l.ableSpeakers(matches)
	slices.SortFunc(speakers, func(a, b speaker) int { return cmp.Or(a.compare(b), a.dcdn-b.dcdn) })

	l.matched = l.matched[:0]
	for _, m := range matches {
		l.matched = append(l.matched, l.limits[m.Footprint]...)
	}
	slices.Sort(l.matched)

	l.words = l.words[:0]
	for i, s := range speakers {
		word := candidate(l.choiceNumber(s) << 1)
		if i+1 < len(speakers) && s.compare(speakers[i+1]) == 0 {
			word |= 1
		}
		l.words = append(l.words, word)
	}
	l.key = appendNumbers(l.key[:0], l.words...)
	label, ok := l.labels[string(l.key)]
	if !ok {
		label = uint32(len(l.layout.words))
		l.labels[string(l.key)] = label
		l.layout.words = append(append(l.layout.words, candidate(len(l.words))), l.words...)
	}
	return label
}

// compare puts the lowest priority first, and then the most specific footprint.
func (s speaker) compare(other speaker) int {
	return cmp.Or(cmp.Compare(s.priority, other.priority), int(other.specificity)-int(s.specificity))
}

// ableSpeakers finds the rule that speaks for each dCDN, the most specific and of equals the later,
// and returns those that make their dCDN a candidate.
func (l *labeller) ableSpeakers(matches []footprint.Match) []speaker {
	l.speakers = l.speakers[:0]
	for _, m := range matches {
		for _, i := range l.rules[m.Footprint] {
			r := &l.outline.rules[i]
			l.speakers = append(l.speakers, speaker{i, r.dcdn, r.priority, m.Specificity})
		}
	}
	slices.SortFunc(l.speakers, func(a, b speaker) int {
		return cmp.Or(a.dcdn-b.dcdn, int(b.specificity)-int(a.specificity), b.rule-a.rule)
	})
	speakers := slices.CompactFunc(l.speakers, func(a, b speaker) bool { return a.dcdn == b.dcdn })
	return slices.DeleteFunc(speakers, func(s speaker) bool { return !l.able(&l.outline.rules[s.rule], matches) })
}

func (l *labeller) able(r *rule, matches []footprint.Match) bool {
	for _, within := range r.conditions {
		if !slices.ContainsFunc(matches, func(m footprint.Match) bool { return slices.Contains(within, l.footprints[m.Footprint]) }) {
			return false
		}
	}
	return r.option != noOption
}

// choiceNumber numbers s's option together with those of the matched limits that are its dCDN's.
func (l *labeller) choiceNumber(s speaker) int {
	option := l.outline.rules[s.rule].option
	l.own = l.own[:0]
	for _, limit := range l.matched {
		if l.outline.limits[limit].dcdn == s.dcdn {
			l.own = append(l.own, limit)
		}
	}
	if len(l.own) == 0 && l.plainChoices[option] > 0 {
		return l.plainChoices[option] - 1
	}
	l.key = appendNumbers(appendNumbers(l.key[:0], option), l.own...)
	number, ok := l.choiceNumbers[string(l.key)]
	if !ok {
		number = len(l.layout.choices)
		l.choiceNumbers[string(l.key)] = number
		l.layout.choices = append(l.layout.choices, numberedChoice{option, slices.Clone(l.own)})
	}
	if len(l.own) == 0 {
		l.plainChoices[option] = number + 1
	}
	return number
}
