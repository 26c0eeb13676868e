package route

import (
	"slices"

	"fingerpost/footprint"
	"fingerpost/internal/base/intern"
	"fingerpost/internal/model/capacity"
	"fingerpost/internal/model/cdni"
)

// A plan routes one way for one host.
type plan struct {
	*template
	// own are the targets that only offers which name the host have.
	own []*Target
}

// A template is a layout, which knows dCDNs, targets and limits only by number, joined to this
// Snapshot's. Hosts share it if they differ only in their own targets, so that each costs as much
// as what names it, however many offers are for all hosts.
type template struct {
	*layout
	choices []choice
	// scoped says that some choice has limits that are matched for each request.
	scoped bool

	// For DNS only. unlisted labels with 1 the private addresses that no footprint lists.
	unlisted *footprint.View
	// common and ownInUse are the targets that some client can get.
	common   []*Target
	ownInUse []int
	kinds    Kinds // of common
}

// An option is one target of one dCDN.
type option struct {
	dcdn *DCDN
	// target is nil for the host's own target number own.
	target *Target
	own    int
}

// A choice is an option with the limits that hold where the client is.
type choice struct {
	option
	gates  []*capacity.Gate
	scoped []*limit
}

func (p *plan) target(c *choice) *Target {
	if c.target != nil {
		return c.target
	}
	return p.own[c.own]
}

// targets lists the DNS targets that some client can get.
func (p *plan) targets() []*Target {
	targets := slices.Clone(p.common)
	for _, n := range p.ownInUse {
		targets = append(targets, p.own[n])
	}
	return targets
}

func (b *builder) planFor(pr profile) (p plan) {
	d := draft{builder: b, profile: pr, named: map[int]option{}}
	key := appendNumbers(appendNumbers([]byte{byte(pr.way)}, pr.limits...), pr.barred...)
	key = appendNumbers(key, len(pr.needsKey), bit(pr.idsVary))
	key = append(key, pr.needsKey...)
	ownNumbers := map[*Target]int{}
	for _, position := range pr.offers {
		o := b.offers[position]
		if !pr.way.heeds(o.RedirectTarget) {
			continue
		}
		const none, common, own = 0, 1, 2
		opt, kind, which := o.option(pr.way), none, 0
		if first, ok := b.commonOptions[opt]; ok {
			kind, which = common, first
		} else if opt.target != nil {
			if which, ok = ownNumbers[opt.target]; !ok {
				which, ownNumbers[opt.target], p.own = len(p.own), len(p.own), append(p.own, opt.target)
			}
			opt, kind = option{dcdn: o.dcdn, own: which}, own
		}
		d.named[position] = opt
		rank, _ := slices.BinarySearch(b.offersForAll, position)
		key = appendNumbers(key, rank, o.dcdn.index, o.footprint, kind, which, bit(kind != none && pr.way.secure(o.RedirectTarget)))
	}
	if p.template = b.templates[string(key)]; p.template == nil {
		p.template = d.template()
		b.templates[string(key)] = p.template
	}
	return p
}

// bit is 1 for true.
func bit(truth bool) int {
	if truth {
		return 1
	}
	return 0
}

// A draft is a template in the making.
type draft struct {
	*builder
	profile profile
	// named holds the options of the offers that name the host, by position.
	named   map[int]option
	outline outline
	// options gives offers with equal targets one number, so that their ranges merge.
	options    intern.Table[option]
	conditions map[conditionKey][][]int
}

type conditionKey struct {
	dcdn   *DCDN
	secure bool
}

func (d *draft) template() *template {
	pr := d.profile
	d.conditions = map[conditionKey][][]int{}
	for _, position := range merged(d.offersForAll, pr.offers) {
		if o := d.offers[position]; pr.way.heeds(o.RedirectTarget) && !slices.Contains(pr.barred, o.dcdn.index) {
			d.addRule(position, o)
		}
	}
	var limits []*limit
	for _, position := range merged(d.limitsForAll, pr.limits) {
		l := d.limits[position]
		limits = append(limits, l)
		d.outline.limits = append(d.outline.limits, outlineLimit{l.dcdn.index, l.footprint})
	}

	t := &template{layout: d.tables.layout(&d.outline)}
	t.choices = make([]choice, len(t.layout.choices))
	for n, numbered := range t.layout.choices {
		c := &t.choices[n]
		c.option = d.options.Values[numbered.option]
		for _, i := range numbered.limits {
			if l := limits[i]; pr.idsVary && l.byID() {
				c.scoped, t.scoped = append(c.scoped, l), true
			} else {
				c.gates = append(c.gates, l.gate)
			}
		}
	}
	if pr.way == byDNS {
		t.unlisted = d.tables.unlisted(&d.outline)
		t.listTargets()
	}
	return t
}

func (t *template) listTargets() {
	seen := map[option]bool{}
	for _, c := range t.choices {
		c.dcdn = nil // Two dCDNs may have one target.
		switch {
		case seen[c.option]:
		case c.target == nil:
			t.ownInUse = append(t.ownInUse, c.own)
		default:
			t.common, t.kinds = append(t.common, c.target), t.kinds|c.target.kind()
		}
		seen[c.option] = true
	}
}

func (d *draft) addRule(position int, o offer) {
	r := rule{dcdn: o.dcdn.index, priority: o.dcdn.Priority, footprint: o.footprint, option: noOption}
	if w := d.profile.way; o.targets[w] != nil {
		opt, isNamed := d.named[position]
		if !isNamed {
			opt = o.option(w)
		}
		r.option = int(d.options.Number(opt))
		key := conditionKey{o.dcdn, w.secure(o.RedirectTarget)}
		if _, ok := d.conditions[key]; !ok {
			d.conditions[key] = d.conditionsFor(o.dcdn.Advertisement, w.needs(d.profile.needs, o.RedirectTarget))
		}
		r.conditions = d.conditions[key]
	}
	d.outline.rules = append(d.outline.rules, r)
}

// conditionsFor gives, for each need that is not met everywhere, the footprints in which it is.
func (d *draft) conditionsFor(a *cdni.Advertisement, needs []cdni.Need) (conditions [][]int) {
	for _, need := range needs {
		var within []int
		everywhere := !a.Restricts(need.Kind)
		for i := range a.Supports {
			if support := &a.Supports[i]; support.Meets(need) {
				within = append(within, d.footprints.number(support.Footprint))
				everywhere = everywhere || len(support.Footprint) == 0
			}
		}
		if !everywhere {
			conditions = append(conditions, within)
		}
	}
	return conditions
}
