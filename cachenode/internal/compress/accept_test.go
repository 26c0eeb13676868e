package compress

import (
	"math/rand/v2"
	"strings"
	"testing"
)

// The field that the origin gets must allow nothing that the viewer refused, and keep gzip if the viewer has it.
func TestASimplifiedFieldAcceptsNoMoreThanTheViewers(t *testing.T) {
	codings := []string{"gzip", "br", "zstd", "deflate", "compress", "dcb"}
	random := rand.New(rand.NewPCG(1, 1))
	seen := map[string]bool{}
	for range 5000 {
		var members []string
		accepted := map[string]bool{}
		for _, i := range random.Perm(len(codings))[:random.IntN(len(codings))] {
			weight := []string{"", ";q=0", "; q=0.5", ";Q=0.000"}[random.IntN(4)]
			accepted[codings[i]] = weight == "" || weight == "; q=0.5"
			members = append(members, []string{codings[i], strings.ToUpper(codings[i])}[random.IntN(2)]+weight)
		}
		field := strings.Join(members, []string{",", ", "}[random.IntN(2)])
		simple := Simplify(field)
		seen[simple] = true
		for coding := range strings.SplitSeq(simple, ",") {
			if coding != "identity" && !accepted[coding] {
				t.Fatalf("%q became %q", field, simple)
			}
		}
		if accepted["gzip"] != strings.Contains(simple, "gzip") {
			t.Fatalf("%q became %q", field, simple)
		}
	}
	if len(seen) != 6 {
		t.Errorf("the simplified fields are %v", seen)
	}
}
