package origin

import (
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"sync/atomic"

	"github.com/cespare/xxhash/v2"
)

// An endpoint's name is 16 hexadecimal digits: its endpointID, then the addressID of the address that answered.
// Names are stored on disk. A change to these hashes would only cost stored objects their pin.
const endpointNameLength = 16

// endpointID covers all that can make one address give different objects for one request.
func (c candidate) endpointID() uint32 {
	var digest xxhash.Digest
	digest.Reset()
	parts := [...]string{c.scheme(), c.address, c.source.OriginHost, c.source.Webroot, ""}
	if c.source.AWSAuth != nil {
		parts[len(parts)-1] = c.source.AWSAuth.HostName
	}
	for _, part := range parts {
		_, _ = digest.WriteString(part)
		_, _ = digest.WriteString(" ")
	}
	return uint32(digest.Sum64())
}

// addressID is never 0.
func addressID(addr netip.Addr) uint32 {
	bytes := addr.As16()
	return uint32(xxhash.Sum64(bytes[:])) | 1
}

// pinFirst moves the endpoint of that name to the front, if it is among the candidates.
func pinFirst(queue []candidate, name string) {
	if len(name) != endpointNameLength {
		return
	}
	id, err := strconv.ParseUint(name, 16, 64)
	i := slices.IndexFunc(queue, func(c candidate) bool { return c.endpointID() == uint32(id>>32) })
	if err != nil || i < 0 {
		return
	}
	pinned := queue[i]
	pinned.pin = uint32(id)
	copy(queue[1:i+1], queue[:i])
	queue[0] = pinned
}

// endpointNames remembers names, so that a response need not allocate one. A collision only costs that allocation.
type endpointNames [1024]atomic.Pointer[endpointName]

type endpointName struct {
	id   uint64
	text string
}

func (names *endpointNames) of(c candidate, peer netip.Addr) string {
	id := uint64(c.endpointID())<<32 | uint64(addressID(peer))
	cell := &names[(id>>32^id>>1)%uint64(len(names))]
	name := cell.Load()
	if name == nil || name.id != id {
		name = &endpointName{id, fmt.Sprintf("%016x", id)}
		cell.Store(name)
	}
	return name.text
}
