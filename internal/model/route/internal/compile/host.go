package compile

import (
	"slices"

	"fingerpost/internal/model/cdni"
)

// A group is the hosts whose tables have the same shared layer.
type group struct {
	needs *hostNeeds
	// barred are the dCDNs that may not read these hosts.
	barred []int
	hasIDs bool
	// extra is what these hosts have in the shared layer besides all that is for every host.
	extra   layer
	members []member
}

// A member is one host of a group, with the layer that is only its own.
type member struct {
	host int
	own  layer
}

// A grouper sorts the hosts into groups for one protocol.
type grouper struct {
	*compiler
	protocol Protocol
	targets  *targetIndex

	// forAll is what holds for every host, and slots are those of its targets.
	forAll             layer
	slots              map[destination]Slot
	forAllCost, idCost int
	// earlier counts, for each position in targets.all, the targets of forAll that come before it.
	earlier []earlierTargets

	needsByHost, needsByEffect map[string]*hostNeeds
	groups                     []*group
	byKey                      map[groupKey]*group
	key                        []byte
}

// earlierTargets counts all, and those up to the last that is a withdrawal or is for everywhere.
type earlierTargets struct{ all, relevantEverywhere int64 }

type groupKey struct {
	needs *hostNeeds
	rest  string
}

// compileProtocol gives every host its table for p. It reports whether that was within the limit.
func (c *compiler) compileProtocol(p Protocol, targets *targetIndex) bool {
	g := &grouper{
		compiler: c, protocol: p, targets: targets, slots: map[destination]Slot{},
		needsByHost: map[string]*hostNeeds{}, needsByEffect: map[string]*hostNeeds{}, byKey: map[groupKey]*group{},
	}
	g.collectForAll()
	for i := range c.Hosts {
		g.add(i)
		if !c.spend(0) {
			return false
		}
	}
	for _, group := range g.groups {
		if !c.buildTables(p, g.sharedLayer(group), group) {
			return false
		}
	}
	return true
}

// orderShift leaves room in a target's order for a host's own targets between two that are for all hosts.
const orderShift = 32

func (g *grouper) collectForAll() {
	g.forAll.regions, g.earlier = g.limits.forAll, make([]earlierTargets, len(g.targets.all))
	shared := &g.out.Shared[g.protocol]
	var count earlierTargets
	for position, a := range g.targets.all {
		g.earlier[position] = count
		if len(a.Hosts) > 0 || !g.counts(a) {
			continue
		}
		t, usable := a.target(g.protocol)
		count.all++
		t.order = count.all << orderShift
		if t.kind == withdrawal || g.footprints.everywhere(t.footprint) {
			count.relevantEverywhere = count.all
		}
		if usable {
			to := destinationOf(a.RedirectTarget, g.protocol)
			if g.slots[to] == 0 {
				*shared = append(*shared, a.RedirectTarget)
				g.slots[to] = Slot(len(*shared))
			}
			t.slot = g.slots[to]
		}
		g.forAll.targets = append(g.forAll.targets, t)
	}
	g.forAllCost, g.idCost = g.layerCost(g.forAll), g.layerCost(layer{regions: g.limits.byID})
}

// counts reports whether a can make a difference to any client.
func (g *grouper) counts(a advertised) bool {
	return g.protocol.Concerns(a.RedirectTarget) && g.classes[a.footprint] > 0
}

func (g *grouper) add(host int) {
	h := g.Hosts[host]
	next := group{needs: g.needsFor(h), hasIDs: len(g.limits.byID) > 0 && hasServiceIDs(h)}
	for dcdn := range g.DCDNs {
		if mayRead := g.DCDNs[dcdn].MayRead; mayRead != nil && !mayRead(h) {
			next.barred = append(next.barred, dcdn)
		}
	}
	var own layer
	next.extra, own = g.split(g.namingHost(host, next.barred), g.forAllCost+next.needs.cost+bit(next.hasIDs)*g.idCost)

	g.key = next.extra.appendKey(appendList(appendNumbers(g.key[:0], bit(next.hasIDs)), next.barred))
	found := g.byKey[groupKey{next.needs, string(g.key)}]
	if found == nil {
		found = new(next)
		g.byKey[groupKey{next.needs, string(g.key)}], g.groups = found, append(g.groups, found)
	}
	found.members = append(found.members, member{host, own})
}

func (g *grouper) needsFor(h *cdni.Host) *hostNeeds {
	if g.needsByHost[h.NeedsKey] == nil {
		needs, effect := g.needsOf(h, g.protocol)
		if g.needsByEffect[effect] == nil {
			g.needsByEffect[effect] = needs
		}
		g.needsByHost[h.NeedsKey] = g.needsByEffect[effect]
	}
	return g.needsByHost[h.NeedsKey]
}

// namingHost returns the targets and regions that name a host, and lists its own targets in the Output.
//
// Their orders and slots are counted within the host, so that hosts which are treated alike have equal layers
// wherever in the advertisement their targets stand.
func (g *grouper) namingHost(host int, barred []int) layer {
	h, own := g.Hosts[host], &g.out.Hosts[host][g.protocol].Own
	l := layer{regions: g.limits.byHost[h.Name]}
	slots, previous := map[destination]Slot{}, -1
	var floor int64
	for _, m := range g.targets.byHost[h.Name] {
		a := g.targets.all[m.position]
		if _, isBarred := slices.BinarySearch(barred, a.dcdn); isBarred || m.position == previous || !m.host.Names(h) || !g.counts(a) {
			continue
		}
		previous = m.position
		t, usable := a.target(g.protocol)
		after := g.earlier[m.position].all
		if t.kind == withdrawal {
			floor = after
		} else if g.footprints.everywhere(t.footprint) {
			// It loses to every narrower target in any case, so only its place among the others counts.
			after = max(floor, g.earlier[m.position].relevantEverywhere)
		}
		t.order = after<<orderShift + int64(len(l.targets)) + 1
		if usable {
			to := destinationOf(a.RedirectTarget, g.protocol)
			if g.slots[to] == 0 && slots[to] == 0 {
				*own = append(*own, a.RedirectTarget)
				slots[to] = Slot(-len(*own))
			}
			t.slot = g.slots[to] + slots[to] // One of the two is 0.
		}
		l.targets = append(l.targets, t)
	}
	return l
}

// split divides what names a host between the shared layer and the host's own.
//
// An own layer costs only the addresses inside its footprints, but is built again for each shared layer and each
// combination. So a footprint that holds much of the address space goes into the shared layer, where other hosts with
// the same footprint can share it. So does everything, if the shared layer is too small to be worth sharing.
func (g *grouper) split(naming layer, sharedCost int) (extra, own layer) {
	const ratio, small = 4, 32
	wide := func(footprint int) bool { return ratio*g.classes[footprint] >= g.allClasses }
	for _, t := range naming.targets {
		if wide(t.footprint) {
			extra.targets = append(extra.targets, t)
		} else {
			own.targets = append(own.targets, t)
		}
	}
	for _, r := range naming.regions {
		if wide(r.footprint) {
			extra.regions = append(extra.regions, r)
		} else {
			own.regions = append(own.regions, r)
		}
	}
	if sharedCost+g.layerCost(extra) <= small+ratio*g.layerCost(own) {
		return naming, layer{}
	}
	return extra, own
}

func (g *grouper) sharedLayer(group *group) layer {
	l := g.forAll.with(group.extra)
	if group.hasIDs {
		l.regions = append(l.regions, g.limits.byID...)
	}
	g.spend(len(l.targets) + len(l.regions))
	l.targets = slices.DeleteFunc(l.targets, func(t target) bool {
		_, isBarred := slices.BinarySearch(group.barred, t.dcdn)
		return isBarred
	})
	return l
}
