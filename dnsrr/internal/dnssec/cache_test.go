package dnssec

import (
	"strings"
	"testing"

	"fingerpost/zones"
)

func TestTheCacheIsBoundedAndKeepsWhatIsUsed(t *testing.T) {
	g, used := generations{size: 10}, digest{0, 0, 1}
	g.put(used, new(Signature))
	for i := range 1000 {
		g.put(digest{byte(i), byte(i >> 8)}, new(Signature))
		if g.get(used) == nil || len(g.young)+len(g.old) > 20 {
			t.Fatalf("after %d: %d entries, and the one in use is %v", i, len(g.young)+len(g.old), g.get(used))
		}
	}
}

func TestTheNameAfterADelegation(t *testing.T) {
	long := strings.Repeat("a", 62)
	origin, _ := zones.ParseName("test")
	for name, want := range map[string]string{
		"a.test":                             `a\000.test.`,
		long + "a.test":                      long + "b.test.",
		long + "@.test":                      long + "[.test.",
		long + `\255.test`:                   long[1:] + "b.test.",
		strings.Repeat(`\255`, 63) + ".test": "test.",
	} {
		parsed, _ := zones.ParseName(name)
		if got := nextOutside(origin, parsed).String(); got != want {
			t.Errorf("after %s comes %s, want %s", name, got, want)
		}
	}
}
