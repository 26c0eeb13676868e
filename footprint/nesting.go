package footprint

import (
	"slices"

	"fingerpost/internal/base/intern"
	"fingerpost/internal/base/iprange"
)

// nesting numbers the distinct ways in which prefixes of the Sets enclose an address.
// Number 0 is "in no prefix".
type nesting struct{ steps *intern.Table[nestingStep] }

// A nestingStep is the innermost prefix around an address. Its length is left out, so that two
// addresses with the same Sets in the same order are alike.
type nestingStep struct {
	outer, set uint32
	depth      depth
}

// depth is as wide as the other fields of a step, which then has no padding and hashes as plain memory.
type depth uint32

// No depth is 0, so that no step is the zero step, which stands for "in no prefix".
const (
	deeper depth = iota + 1 // longer than the outer prefix
	level                   // as long as the outer prefix
	whole                   // of length 0
)

func (n *nesting) flatten(sets []*Set, family iprange.Family) *iprange.List {
	var nest iprange.Nest
	var queue prefixQueue
	total := 0
	for i, set := range sets {
		if count := set.prefixCount(family); count > 0 {
			queue = append(queue, prefixCursor{prefix: set.prefix(family, 0), set: uint32(i)})
			total += count
		}
	}
	nest.Grow(total)
	slices.SortFunc(queue, func(a, b prefixCursor) int { return a.compare(&b) })
	for len(queue) > 0 {
		first := &queue[0]
		outer, outerBits := nest.Around(first.prefix)
		step := nestingStep{outer: outer, set: first.set, depth: deeper}
		switch first.prefix.Bits {
		case 0:
			step.depth = whole
		case outerBits:
			step.depth = level
		}
		nest.Add(first.prefix, n.steps.Number(step))

		first.position++
		if first.position < sets[first.set].prefixCount(family) {
			first.prefix = sets[first.set].prefix(family, first.position)
		} else {
			queue[0], queue = queue[len(queue)-1], queue[:len(queue)-1]
		}
		queue.sinkFirst()
	}
	return nest.List()
}

// leastSteps is a lower bound on the steps of classifying list, which flatten gave. It is quick to work out.
func (n *nesting) leastSteps(list *iprange.List) (steps int) {
	depths := make([]int32, len(n.steps.Values))
	for i := 1; i < len(depths); i++ {
		depths[i] = depths[n.steps.Values[i].outer] + 1
	}
	for i := range list.Len() {
		number := list.Value(i)
		steps += max(0, int(depths[number])-freeSteps)
		depths[number] = 0 // Each nesting is classified once.
	}
	return steps
}

// prefixQueue is a binary heap that merges the sorted prefixes of many Sets.
type prefixQueue []prefixCursor

type prefixCursor struct {
	prefix   iprange.Prefix
	set      uint32
	position int
}

func (c *prefixCursor) compare(other *prefixCursor) int {
	if order := c.prefix.Compare(other.prefix); order != 0 {
		return order
	}
	return int(c.set) - int(other.set)
}

// sinkFirst restores the heap after its first cursor has changed.
func (q prefixQueue) sinkFirst() {
	for parent, child := 0, 1; child < len(q); parent, child = child, 2*child+1 {
		if child+1 < len(q) && q[child+1].compare(&q[child]) < 0 {
			child++
		}
		if q[parent].compare(&q[child]) < 0 {
			return
		}
		q[parent], q[child] = q[child], q[parent]
	}
}
