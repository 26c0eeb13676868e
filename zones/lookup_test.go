package zones_test

import (
	"strings"
	"testing"

	"fingerpost/zones"
)

func TestLookup(t *testing.T) {
	long := strings.Repeat("x", 63)
	zone := mustLoad(t, head+`
a.b.c       A     192.0.2.1
*.wild      A     192.0.2.2
own.wild    TXT   x
x.ent.wild  TXT   x
alias       CNAME again
again       CNAME ns
away        CNAME www.other.
dangling    CNAME absent
loop        CNAME loop
old         DNAME c
long        DNAME `+long+"."+long+"."+long+`
child       NS    ns.child
child       DS    1 13 200 abcd
ns.child    A     192.0.2.3
to-child    CNAME www.child
to-routed   CNAME video.cdn.wild
`).Reserve(name(t, "video.cdn.wild.test"))
	for _, c := range []struct {
		idea, name string
		qtype      zones.Type
		outcome    zones.Outcome
		answer     string
	}{
		{"exact match", "a.b.c", zones.TypeA, zones.Answered, "a.b.c A 192.0.2.1"},
		{"unknown type", "a.b.c", 4321, zones.NoData, ""},
		{"minimal ANY", "a.b.c", zones.TypeANY, zones.Answered, "a.b.c A 192.0.2.1"},
		{"empty non-terminal", "b.c", zones.TypeA, zones.NoData, ""},
		{"no such name", "z.c", zones.TypeA, zones.NoName, ""},
		{"wildcard", "p.q.wild", zones.TypeA, zones.Answered, "p.q.wild A 192.0.2.2"},
		{"wildcard without the type", "p.wild", zones.TypeMX, zones.NoData, ""},
		{"wildcard under a name that exists", "own.wild", zones.TypeA, zones.NoData, ""},
		{"wildcard behind an empty non-terminal", "y.ent.wild", zones.TypeA, zones.NoName, ""},
		{"wildcard above a reserved name", "cdn.wild", zones.TypeA, zones.NoData, ""},
		{"chain", "alias", zones.TypeA, zones.Answered, "alias CNAME again|again CNAME ns|ns A 192.0.2.53"},
		{"the CNAME itself", "alias", zones.TypeCNAME, zones.Answered, "alias CNAME again"},
		{"chain out of the zone", "away", zones.TypeA, zones.Answered, "away CNAME www.other."},
		{"chain to nothing", "dangling", zones.TypeA, zones.NoName, "dangling CNAME absent"},
		{"chain in a loop", "loop", zones.TypeA, zones.Answered, "loop CNAME loop"},
		{"chain to a reserved name", "to-routed", zones.TypeA, zones.Answered, "to-routed CNAME video.cdn.wild"},
		{"chain into a delegation", "to-child", zones.TypeA, zones.Delegated, "to-child CNAME www.child"},
		{"DNAME", "a.b.old", zones.TypeA, zones.Answered, "old DNAME c|a.b.old CNAME a.b.c|a.b.c A 192.0.2.1"},
		{"the DNAME's own name", "old", zones.TypeA, zones.NoData, ""},
		{"DNAME overflow", long + ".long", zones.TypeA, zones.NameTooLong, "long DNAME " + long + "." + long + "." + long},
		{"delegation", "child", zones.TypeNS, zones.Delegated, ""},
		{"glue", "ns.child", zones.TypeA, zones.Delegated, ""},
		{"DS at the cut", "child", zones.TypeDS, zones.Answered, "child DS 1 13 200 ABCD"},
	} {
		var result zones.Result
		zone.Lookup(&result, name(t, c.name+".test"), c.qtype)
		got := strings.NewReplacer(".test.", "", " 300 IN", "").Replace(strings.Join(lines(result.Answer), "|"))
		if result.Outcome != c.outcome || got != c.answer {
			t.Errorf("%s: outcome %d with %q, want %d with %q", c.idea, result.Outcome, got, c.outcome, c.answer)
		}
	}
}

func TestNegativeTTLIsTheLesserOfTheSOAsTwo(t *testing.T) {
	for text, want := range map[string]uint32{head: 60, strings.Replace(head, "300", "7", 1): 7} {
		if got := mustLoad(t, text).NegativeSOA().TTL; got != want {
			t.Errorf("got %d, want %d", got, want)
		}
	}
}

func TestLookupFillsTheOtherSections(t *testing.T) {
	zone := mustLoad(t, head+"@ MX 10 ns\nchild NS ns.child\nns.child A 192.0.2.3\nhidden MX 10 ns.child")
	var result zones.Result // reused, so that anything left over shows
	for _, c := range [][3]string{
		{"test", "", "ns.test. 300 IN A 192.0.2.53"},
		{"www.child.test", "child.test. 300 IN NS ns.child.test.", "ns.child.test. 300 IN A 192.0.2.3"},
		{"absent.test", "test. 60 IN SOA ns.test. hostmaster.test. 1 3600 600 604800 60", ""},
		{"hidden.test", "", ""},
	} {
		zone.Lookup(&result, name(t, c[0]), zones.TypeMX)
		if got := [3]string{c[0], strings.Join(lines(result.Authority), "|"), strings.Join(lines(result.Additional), "|")}; got != c {
			t.Errorf("got %q, want %q", got, c)
		}
	}
}

func TestANameConvertedFromTextIsInNoZone(t *testing.T) {
	var result zones.Result
	if mustLoad(t, head).Lookup(&result, "www.example.test", zones.TypeA); result.Outcome != zones.OutOfZone {
		t.Errorf("outcome %d", result.Outcome)
	}
}
