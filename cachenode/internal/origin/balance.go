package origin

import (
	"cmp"
	"math"
	"math/rand/v2"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/cespare/xxhash/v2"

	"fingerpost/internal/model/cdni"
)

// candidate is one endpoint of one source.
type candidate struct {
	source  *cdni.Source
	address string
	// Candidates are tried by rising rank of their source, then by rising draw.
	rank float64
	draw uint64
	// pin, unless it is 0, is the addressID of the address that the request wants.
	pin uint32
	// failed is an address of this endpoint that has failed the request already.
	failed netip.Addr
}

func (c candidate) scheme() string {
	if c.source.TLS {
		return "https"
	}
	return "http"
}

// candidates lists every endpoint in the order to try them. Balancing is weighted rendezvous
// hashing, so when a source fails only its own requests move, and they spread over the rest.
func candidates(m *cdni.Metadata, req *Request) []candidate {
	if m.Sources == nil {
		return nil
	}
	balance := m.Balance()
	balanced := balance != nil && balance.Algorithm != cdni.InOrder
	key := balanceKey(balance, req)
	list := make([]candidate, 0, len(m.Sources.List))
	for i, source := range m.Sources.List {
		rank := float64(i)
		if balanced {
			rank = sourceRank(source, balance.Weight(i), i, key)
		}
		for _, endpoint := range source.Endpoints {
			address := addressOf(endpoint, source.TLS)
			list = append(list, candidate{source: source, address: address, rank: rank, draw: draw(^key, address)})
		}
	}
	slices.SortFunc(list, func(a, b candidate) int {
		return cmp.Or(cmp.Compare(a.rank, b.rank), cmp.Compare(a.draw, b.draw))
	})
	pinFirst(list, req.Endpoint)
	return list
}

// sourceRank is exponentially distributed with the weight as its rate, so each source has
// the lowest in proportion to its weight. Those of weight 0 come last, in their listed order.
func sourceRank(source *cdni.Source, weight, index int, key uint64) float64 {
	const beyondAnyDraw = 100
	if weight <= 0 {
		return beyondAnyDraw + float64(index)
	}
	identity := addressOf(source.Endpoints[0], source.TLS) + " " + source.OriginHost + source.Webroot
	uniform := (float64(draw(key, identity)>>11) + 1) / (1 << 53)
	return -math.Log(uniform) / float64(weight)
}

func draw(key uint64, name string) uint64 {
	var digest xxhash.Digest
	digest.ResetWithSeed(key)
	_, _ = digest.WriteString(name)
	return digest.Sum64()
}

func balanceKey(balance *cdni.LoadBalance, req *Request) uint64 {
	switch {
	case balance != nil && balance.Algorithm == cdni.ContentHash:
		return xxhash.Sum64String(hashedPart(balance.PathPattern, req.URI))
	case balance != nil && balance.Algorithm == cdni.IPHash:
		address := req.Client.As16()
		return xxhash.Sum64(address[:])
	}
	return rand.Uint64()
}

// hashedPart is what the pattern captures, else what it matches, else the whole URI.
// The path is tried alone first, so that a query does not defeat a pattern that ends in $.
func hashedPart(pattern *regexp.Regexp, uri string) string {
	if pattern == nil {
		return uri
	}
	path, _, _ := strings.Cut(uri, "?")
	for _, text := range [...]string{path, uri} {
		if match := pattern.FindStringSubmatch(text); len(match) > 1 {
			return strings.Join(match[1:], "\x00")
		} else if match != nil {
			return match[0]
		}
	}
	return uri
}

func addressOf(endpoint cdni.Endpoint, tls bool) string {
	port := strconv.Itoa(int(endpoint.Port))
	if endpoint.Port == 0 {
		port = defaultPort(tls)
	}
	return net.JoinHostPort(endpoint.Name, port)
}

func defaultPort(tls bool) string {
	if tls {
		return "443"
	}
	return "80"
}

func moveToBack(queue []candidate, moves func(candidate) bool) []candidate {
	var front, back []candidate
	for _, c := range queue {
		if moves(c) {
			back = append(back, c)
		} else {
			front = append(front, c)
		}
	}
	return append(front, back...)
}
