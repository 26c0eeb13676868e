package compile

import (
	"cmp"

	"fingerpost/internal/model/cdni"
)

// A group is the hosts whose tables have the same shared layer.
type group struct {
	needs *hostNeeds
	// readers are the dCDNs that may read these hosts but not all.
	readers []int
	hasIDs  bool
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

	// forAll is what names no host, and slots are those of its targets. open is the part
	// of it from dCDNs that may read every host, and restricted holds the rest by dCDN.
	forAll, open       layer
	restricted         map[int]*layer
	slots              map[destination]Slot
	forAllCost, idCost int
	// earlier counts, for each position in targets.all, the targets of forAll that come before it.
	earlier []int64
	// ties indexes the targets of forAll. It is made when first needed.
	ties tieIndex

	needsByHost, needsByEffect map[string]*hostNeeds
	groups                     []*group
	byKey                      map[groupKey]*group
	key                        []byte
}

type groupKey struct {
	needs *hostNeeds
	rest  string
}

// compileProtocol gives every host its table for p. It reports whether that was within the limit.
func (c *compiler) compileProtocol(p Protocol, targets *targetIndex) bool {
	g := &grouper{
		compiler: c, protocol: p, targets: targets,
		needsByHost: map[string]*hostNeeds{}, needsByEffect: map[string]*hostNeeds{}, byKey: map[groupKey]*group{},
	}
	g.collectForAll()
	g.separateRestricted()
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

func (g *grouper) collectForAll() {
	g.forAll.regions, g.earlier = g.limits.forAll, make([]int64, len(g.targets.all))
	count := 0
	for _, a := range g.targets.all {
		count += bit(len(a.Hosts) == 0)
	}
	g.forAll.targets, g.slots = make([]target, 0, count), make(map[destination]Slot, count)
	shared := &g.out.Shared[g.protocol]
	for position, a := range g.targets.all {
		g.earlier[position] = int64(len(g.forAll.targets))
		if len(a.Hosts) > 0 || !g.counts(a) {
			continue
		}
		t, usable := a.target(g.protocol)
		t.order = (g.earlier[position] + 1) << orderShift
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

func (g *grouper) separateRestricted() {
	g.restricted = map[int]*layer{}
	for dcdn, d := range g.DCDNs {
		if d.MayRead != nil {
			g.restricted[dcdn] = new(layer)
		}
	}
	if len(g.restricted) == 0 {
		g.open = g.forAll
		return
	}
	for _, t := range g.forAll.targets {
		part := cmp.Or(g.restricted[t.dcdn], &g.open)
		part.targets = append(part.targets, t)
	}
	for _, r := range g.forAll.regions {
		part := cmp.Or(g.restricted[r.dcdn], &g.open)
		part.regions = append(part.regions, r)
	}
}

// counts reports whether a can make a difference to any client.
func (g *grouper) counts(a advertised) bool {
	return g.protocol.Concerns(a.RedirectTarget) && g.classes[a.footprint] > 0
}

func (g *grouper) add(host int) {
	h := g.Hosts[host]
	next := group{needs: g.needsFor(h), readers: g.readers[host], hasIDs: len(g.limits.byID) > 0 && hasServiceIDs(h)}
	var own layer
	next.extra, own = g.split(g.namingHost(host), g.forAllCost+next.needs.cost+bit(next.hasIDs)*g.idCost)

	g.key = next.extra.appendKey(appendList(appendNumbers(g.key[:0], bit(next.hasIDs)), next.readers))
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
func (g *grouper) namingHost(host int) layer {
	h, own := g.Hosts[host], &g.out.Hosts[host][g.protocol].Own
	l := layer{regions: g.limits.byHost[h.Name]}
	slots, previous := map[destination]Slot{}, -1
	anyWide := false
	for _, m := range g.targets.byHost[h.Name] {
		a := g.targets.all[m.position]
		if !g.mayRead(a.dcdn, host) || m.position == previous || !m.host.Names(h) || !g.counts(a) {
			continue
		}
		previous = m.position
		t, usable := a.target(g.protocol)
		t.order = g.earlier[m.position]<<orderShift + int64(len(l.targets)) + 1
		// Such a target decides which hosts share a large table, so it must not tell them apart without need.
		isWide := g.wide(t.footprint) && g.forAllCost > smallCost
		anyWide = anyWide || isWide
		if usable {
			to := destinationOf(a.RedirectTarget, g.protocol)
			if !isWide {
				t.slot = g.slots[to]
			}
			t.slot = cmp.Or(t.slot, slots[to])
			if t.slot == 0 {
				*own = append(*own, a.RedirectTarget)
				t.slot = Slot(-len(*own))
				slots[to] = t.slot
			}
		}
		l.targets = append(l.targets, t)
	}
	if anyWide {
		g.moveUp(l.targets)
	}
	return l
}

const (
	// smallCost is that of a layer which is cheap to build again for every host.
	smallCost = 32
	// costRatio is how much more a table may cost than the least that it could, for the sake of being simpler or shared.
	costRatio = 4
)

// wide reports whether a footprint holds much of the address space, measured in classes.
func (g *grouper) wide(footprint int) bool { return costRatio*g.classes[footprint] >= g.allClasses }

// split divides what names a host between the shared layer and the host's own.
//
// An own layer costs only the addresses inside its footprints, but is built again for each shared layer and each
// combination. So a footprint that holds much of the address space goes into the shared layer, where other hosts with
// the same footprint can share it. So does everything, if the shared layer is too small to be worth sharing.
func (g *grouper) split(naming layer, sharedCost int) (extra, own layer) {
	for _, t := range naming.targets {
		if g.wide(t.footprint) {
			extra.targets = append(extra.targets, t)
		} else {
			own.targets = append(own.targets, t)
		}
	}
	for _, r := range naming.regions {
		if g.wide(r.footprint) {
			extra.regions = append(extra.regions, r)
		} else {
			own.regions = append(own.regions, r)
		}
	}
	if sharedCost+g.layerCost(extra) <= smallCost+costRatio*g.layerCost(own) {
		return naming, layer{}
	}
	return extra, own
}

// sharedLayer returns a layer that is valid until the next call.
func (g *grouper) sharedLayer(group *group) layer {
	l := &g.shared
	l.targets, l.regions = l.targets[:0], l.regions[:0]
	l.add(g.open)
	for _, dcdn := range group.readers {
		l.add(*g.restricted[dcdn])
	}
	l.add(group.extra)
	if group.hasIDs {
		l.add(layer{regions: g.limits.byID})
	}
	return *l
}
