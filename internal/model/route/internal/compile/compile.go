// Package compile turns hosts and advertisements into tables that give, for any client address, the
// dCDNs that could take that client, in order. It knows nothing of health, load or counters.
//
// All footprints are flattened once into ranges of addresses. What holds for many hosts makes one shared
// table over those ranges. A host with targets or limits of its own then gets a table that differs from
// the shared one only inside their footprints, so each host costs only as much as what names it.
//
// Read compile.go first, then host.go (which table a host gets), table.go (making one) and rank.go
// (the order of the candidates at one address).
package compile

import (
	"fmt"
	"slices"

	"fingerpost/footprint"
	"fingerpost/geo"
	"fingerpost/internal/model/cdni"
)

// Input is all that the tables depend on.
type Input struct {
	Hosts []*cdni.Host
	DCDNs []DCDN
	Geo   *geo.DB
	// Cache is that of an earlier Output, or nil. It is only read.
	Cache *Cache
}

// DCDN is one downstream CDN. Everywhere else it is known by its position in the Input.
type DCDN struct {
	Priority int
	// MayRead says which hosts it can serve. Nil allows all.
	MayRead func(*cdni.Host) bool
	// Advertisement is never nil.
	Advertisement *cdni.Advertisement
}

// Output is the compiled form of an Input.
type Output struct {
	// Hosts is parallel to the Input's.
	Hosts [][Protocols]HostTable
	// Shared holds the distinct targets that are for all hosts. See Slot.
	Shared [Protocols][]*cdni.RedirectTarget
	// RegionOf gives the region of each limit, by dCDN and position in its advertisement.
	// The regions are numbered from 0 up to Regions.
	RegionOf [][]Region
	Regions  int
	Cache    *Cache
	// Steps is the work that this Input takes without a Cache. Built is how many tables were not in the Cache.
	Steps, Built int
}

// HostTable routes one host over one protocol.
type HostTable struct {
	*Table
	// Own holds the distinct targets that name the host. See Slot.
	Own []*cdni.RedirectTarget
}

// A Region stands for one footprint in which one dCDN has capacity limits.
type Region uint32

// Cache is the costly part of an Output. It refers to no host or dCDN, so the next Output takes it over
// whenever the footprints and the geo database are the same.
type Cache struct {
	// Ranges is the flattened footprints, on which all the tables stand.
	Ranges     *footprint.Table
	keys       []footprint.Key
	geo        *geo.DB
	rangeSteps int
	tables     map[digest]*Table
}

// The limit on the work of one compilation. A step takes some 30 ns. The allowance for each item is more
// than an item needs unless it overlaps many others, so the limit does not bound the size of the input.
const (
	baseSteps    = 30_000_000
	stepsPerItem = 100
)

// ErrTooIntricate is the error of an Input whose tables would take more work than the limit allows.
var ErrTooIntricate = fmt.Errorf("the footprints overlap in too many ways: routing by them would take more than the limit of "+
	"%d million steps, plus %d for each target, limit and host", baseSteps/1_000_000, stepsPerItem)

// A compiler holds the state of one call of Compile.
type compiler struct {
	Input
	out *Output
	// limit is the most that out.Steps may reach.
	limit int

	footprints footprintList
	// classes gives the number of address classes in each footprint, which is what it adds to the cost of a table.
	classes       []int
	allClasses    int
	specificities map[int][]footprint.Specificity
	// earlier holds the tables that can be taken over.
	earlier map[digest]*Table
	viewer  *footprint.Viewer

	limits limitIndex
	needs  needIndex
	ranker ranker
	// readers lists, by host, the dCDNs that have a MayRead and may read it.
	readers [][]int

	// Scratch space.
	key           []byte
	areaPositions []int32
	shared        layer
}

// Compile builds the tables. It has no side effects. Its only error is ErrTooIntricate.
func Compile(in Input) (*Output, error) {
	c := &compiler{Input: in, out: &Output{Hosts: make([][Protocols]HostTable, len(in.Hosts))}}
	c.specificities = map[int][]footprint.Specificity{}
	c.limit = baseSteps + stepsPerItem*countItems(in)
	c.footprints.number(privateFootprint)
	targets := c.numberTargets()
	c.indexLimits()
	c.indexSupports()
	if !c.flatten() {
		return nil, ErrTooIntricate
	}
	c.findReaders()
	c.areaPositions = make([]int32, len(c.classes))
	c.ranker = ranker{dcdns: make([]dcdnMatch, len(in.DCDNs)), met: map[*support]bool{}}
	for protocol := range Protocols {
		if !c.compileProtocol(protocol, targets) {
			return nil, ErrTooIntricate
		}
	}
	return c.out, nil
}

func countItems(in Input) int {
	items := len(in.Hosts)
	for _, d := range in.DCDNs {
		items += len(d.Advertisement.Supports)
		for _, t := range d.Advertisement.Targets {
			items += max(1, len(t.Hosts))
		}
		for _, l := range d.Advertisement.Limits {
			items++
			if l.Scope != nil {
				items += max(0, len(l.Scope.Values)-1)
			}
		}
	}
	return items
}

func (c *compiler) findReaders() {
	c.readers = make([][]int, len(c.Hosts))
	for dcdn, d := range c.DCDNs {
		if d.MayRead == nil {
			continue
		}
		for host, h := range c.Hosts {
			if d.MayRead(h) {
				c.readers[host] = append(c.readers[host], dcdn)
			}
		}
	}
}

func (c *compiler) mayRead(dcdn, host int) bool {
	_, listed := slices.BinarySearch(c.readers[host], dcdn)
	return listed || c.DCDNs[dcdn].MayRead == nil
}

// spend counts work, and reports whether it is still within the limit.
func (c *compiler) spend(steps int) bool {
	c.out.Steps += steps
	return c.out.Steps <= c.limit
}

// flatten cuts the address space into the ranges that the footprints can tell apart.
func (c *compiler) flatten() bool {
	// A step of flattening takes about twice as long as any other, and keeps some memory.
	// The tables then take as much again for the same overlaps, so half the limit is enough to refuse by.
	const weight = 2
	limit := c.limit / 2 / weight
	cache := &Cache{keys: c.footprints.keys, geo: c.Geo, tables: map[digest]*Table{}}
	if old := c.Cache; old != nil && old.geo == c.Geo && slices.Equal(old.keys, cache.keys) {
		cache.Ranges, cache.rangeSteps, c.earlier = old.Ranges, old.rangeSteps, old.tables
	} else {
		cache.Ranges, cache.rangeSteps = footprint.NewTableWithin(c.footprints.all, c.Geo, limit)
	}
	if cache.rangeSteps > limit {
		return false
	}
	c.spend(weight * cache.rangeSteps)
	c.out.Cache, c.classes = cache, make([]int, len(cache.keys))
	for i := range c.classes {
		c.classes[i], c.allClasses = cache.Ranges.Classes(i)
	}
	c.limit += stepsPerItem * c.allClasses
	return true
}

// footprintList numbers the distinct footprints of all advertisements.
type footprintList struct {
	all     []footprint.Footprint
	keys    []footprint.Key
	numbers map[footprint.Key]int
}

// privateNumber is the number of privateFootprint in every list.
const privateNumber = 0

func (l *footprintList) number(f footprint.Footprint) int {
	key := f.Key()
	number, ok := l.numbers[key]
	if !ok {
		if l.numbers == nil {
			l.numbers = map[footprint.Key]int{}
		}
		number = len(l.all)
		l.numbers[key] = number
		l.all, l.keys = append(l.all, f), append(l.keys, key)
	}
	return number
}

func (l *footprintList) everywhere(number int) bool { return len(l.all[number]) == 0 }
