package route

import (
	"fmt"

	"fingerpost/footprint"
	"fingerpost/internal/capacity"
	"fingerpost/internal/cdni"
)

// A plan routes one way for all hosts with one profile. It is a layout, which knows dCDNs, targets
// and limits only by number, joined to this Snapshot's own.
type plan struct {
	*layout
	choices []choice
	// scoped says that some choice has limits that are matched for each request.
	scoped bool

	// For DNS only. unlisted labels with 1 the private addresses that no footprint lists.
	unlisted *footprint.View
	targets  []*Target
	kinds    Kinds
}

// An option is one target of one dCDN.
type option struct {
	dcdn   *DCDN
	target *Target
}

// A choice is an option with the limits that hold where the client is.
type choice struct {
	option
	gates  []*capacity.Gate
	scoped []*limit
}

func (b *builder) planFor(pr profile) *plan {
	key := fmt.Sprint(pr.way, pr.offers, pr.limits, pr.idsVary, pr.needsKey)
	if b.plans[key] == nil {
		b.plans[key] = b.newPlan(pr)
	}
	return b.plans[key]
}

func (b *builder) newPlan(pr profile) *plan {
	d := draft{builder: b, profile: pr, optionNumbers: map[option]int{}, conditions: map[conditionKey][][]int{}}
	for _, position := range merged(b.offersForAll, pr.offers) {
		if o := b.offers[position]; pr.way.heeds(o.RedirectTarget) {
			d.addRule(o)
		}
	}
	var limits []*limit
	for _, position := range merged(b.limitsForAll, pr.limits) {
		l := b.limits[position]
		limits = append(limits, l)
		d.outline.limits = append(d.outline.limits, outlineLimit{l.dcdn.index, l.footprint})
	}

	p := &plan{layout: b.tables.layout(&d.outline)}
	for _, numbered := range p.layout.choices {
		c := choice{option: d.options[numbered.option]}
		for _, i := range numbered.limits {
			if l := limits[i]; pr.idsVary && l.byID() {
				c.scoped, p.scoped = append(c.scoped, l), true
			} else {
				c.gates = append(c.gates, l.gate)
			}
		}
		p.choices = append(p.choices, c)
	}
	if pr.way == byDNS {
		p.unlisted = b.tables.unlisted(&d.outline)
		p.listTargets()
	}
	return p
}

func (p *plan) listTargets() {
	seen := map[*Target]bool{}
	for _, c := range p.choices {
		if !seen[c.target] {
			seen[c.target] = true
			p.targets = append(p.targets, c.target)
			p.kinds |= c.target.kind()
		}
	}
}

// A draft is a plan being reduced to its outline.
type draft struct {
	*builder
	profile       profile
	outline       outline
	options       []option
	optionNumbers map[option]int
	conditions    map[conditionKey][][]int
}

type conditionKey struct {
	dcdn   *DCDN
	secure bool
}

func (d *draft) addRule(o offer) {
	r := rule{dcdn: o.dcdn.index, priority: o.dcdn.Priority, footprint: o.footprint, option: noOption}
	if w := d.profile.way; w.hasTarget(o.RedirectTarget) && !w.downgrades(o.RedirectTarget) {
		r.option = d.optionNumber(o)
		key := conditionKey{o.dcdn, w.secure(o.RedirectTarget)}
		if _, ok := d.conditions[key]; !ok {
			d.conditions[key] = d.conditionsFor(o.dcdn.Advertisement, w.needs(d.profile.needs, o.RedirectTarget))
		}
		r.conditions = d.conditions[key]
	}
	d.outline.rules = append(d.outline.rules, r)
}

// optionNumber is the same for offers with equal targets, so that their ranges merge.
func (d *draft) optionNumber(o offer) int {
	opt := option{dcdn: o.dcdn}
	if d.profile.way == byDNS {
		opt.target = d.dnsTarget(*o.DNS)
	} else {
		opt.target = d.httpTarget(o.HTTP)
	}
	number, ok := d.optionNumbers[opt]
	if !ok {
		number = len(d.options)
		d.optionNumbers[opt] = number
		d.options = append(d.options, opt)
	}
	return number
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
