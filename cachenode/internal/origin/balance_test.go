package origin

import (
	"fmt"
	"math"
	"net/netip"
	"regexp"
	"slices"
	"testing"

	"fingerpost/internal/model/cdni"
)

func balanced(balance *cdni.LoadBalance) *cdni.Metadata {
	m := metadata(sourceAt("192.0.2.1:80"), sourceAt("192.0.2.2:80"), sourceAt("192.0.2.3:80"), sourceAt("192.0.2.4:80"))
	m.LoadBalance = balance
	return m
}

func firstChoice(m *cdni.Metadata, req *Request) int {
	return slices.Index(m.Sources.List, candidates(m, req)[0].source)
}

func numbered(i int) *Request {
	req := get(fmt.Sprint("/object/", i))
	req.Client = netip.AddrFrom4([4]byte{10, 0, byte(i >> 8), byte(i)})
	return req
}

func TestEveryAlgorithmFollowsTheWeights(t *testing.T) {
	const requests = 20000
	for _, algorithm := range []cdni.Algorithm{cdni.Random, cdni.ContentHash, cdni.IPHash} {
		m := balanced(&cdni.LoadBalance{Algorithm: algorithm, Weights: []int{1, 2, 0, 1}})
		var got [4]float64
		for i := range requests {
			got[firstChoice(m, numbered(i))] += 1.0 / requests
		}
		for i, want := range []float64{0.25, 0.5, 0, 0.25} {
			if math.Abs(got[i]-want) > want/10 {
				t.Errorf("%s: shares are %.3f", algorithm, got)
			}
		}
	}
}

func TestEndpointsOfASourceAreEquals(t *testing.T) {
	m, chosen := metadata(sourceAt("192.0.2.1:80", "192.0.2.2:80"), sourceAt("192.0.2.3:80")), map[string]int{}
	for range 2000 {
		chosen[candidates(m, get("/"))[0].address]++
	}
	if len(chosen) != 2 || chosen["192.0.2.1:80"] < 800 || chosen["192.0.2.2:80"] < 800 {
		t.Errorf("first choices: %v", chosen)
	}
}

func TestHashesDependOnlyOnTheirKey(t *testing.T) {
	byPath := balanced(&cdni.LoadBalance{Algorithm: cdni.ContentHash, PathPattern: regexp.MustCompile(`^/prod/(.*)/.*\.ts$`)})
	byClient := balanced(&cdni.LoadBalance{Algorithm: cdni.IPHash})
	used := map[int]bool{}
	for i := range 100 {
		a, b := numbered(i), numbered(i)
		a.URI, b.URI = fmt.Sprintf("/prod/film%d/1.ts", i), fmt.Sprintf("/prod/film%d/2.ts?token=x", i)
		if firstChoice(byPath, a) != firstChoice(byPath, b) || firstChoice(byClient, a) != firstChoice(byClient, b) {
			t.Fatalf("%s and %s went to different sources", a.URI, b.URI)
		}
		used[firstChoice(byPath, a)] = true
	}
	if len(used) != 4 {
		t.Errorf("100 films used only the sources %v", used)
	}
}

func TestRemovingASourceMovesOnlyItsOwnRequests(t *testing.T) {
	all, fewer := balanced(&cdni.LoadBalance{Algorithm: cdni.ContentHash}), balanced(&cdni.LoadBalance{Algorithm: cdni.ContentHash})
	fewer.Sources.List = fewer.Sources.List[1:]
	for i := range 500 {
		if before := firstChoice(all, numbered(i)); before != 0 && firstChoice(fewer, numbered(i)) != before-1 {
			t.Fatalf("request %d moved", i)
		}
	}
}
