package zones_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"fingerpost/internal/test/testkit"
	"fingerpost/zones"
)

func TestZoneFilesAsPeopleWriteThem(t *testing.T) {
	for text, want := range map[string]string{
		"a 1h30m A 192.0.2.1":                             "a.test. 5400 IN A 192.0.2.1",
		"a IN 1W aaaa 2001:DB8::1":                        "a.test. 604800 IN AAAA 2001:db8::1",
		"$ttl 2d\nA.Test. a 192.0.2.1":                    "a.test. 172800 IN A 192.0.2.1",
		"$ORIGIN b\n$ORIGIN c\n@ MX 10 m":                 "c.b.test. 300 IN MX 10 m.c.b.test.",
		"a TXT ( \"x;y\" ; remark\n\t\"(z)\" )":           `a.test. 300 IN TXT "x;y" "(z)"`,
		"a A 192.0.2.1\n  A 192.0.2.2\n  A 192.0.2.1":     "a.test. 300 IN A 192.0.2.1|a.test. 300 IN A 192.0.2.2",
		`a TYPE65280 \# 2 abcd`:                           `a.test. 300 CLASS1 TYPE65280 \# 2 abcd`,
		`a\.b\032c A 192.0.2.1`:                           `a\.b\ c.test. 300 IN A 192.0.2.1`,
		`a HTTPS 1 . alpn="h2,h3"`:                        `a.test. 300 IN HTTPS 1 . alpn="h2,h3"`,
		`@ CDS 0 0 0 00`:                                  `test. 300 IN CDS 0 0 0 00`,
		`a TXT "\\256\255"`:                               `a.test. 300 IN TXT "\\256\255"`,
		`a CAA 0 issue "ca.example"`:                      `a.test. 300 IN CAA 0 issue "ca.example"`,
		"$GENERATE 1-3/2 h${10,3} A 192.0.2.$":            "h011.test. 300 IN A 192.0.2.1|h013.test. 300 IN A 192.0.2.3",
		`$GENERATE 26-26 ${0,3,n} 60 IN MX "1 m${0,0,x}"`: "a.1.test. 60 IN MX 1 m1a.test.",
		"a A 192.0.2.1\n$INCLUDE more/part b\n TXT x":     `a.test. 300 IN A 192.0.2.1|a.test. 300 IN TXT "x"|c.b.test. 300 IN A 192.0.2.9`,
	} {
		zone, problems := load(t, map[string]string{"zone": head + text, "more/part": "$INCLUDE \"inner\"", "more/inner": "c A 192.0.2.9"})
		if problems != "" {
			t.Errorf("%s\ngave %s", text, problems)
			continue
		}
		common := records(mustLoad(t, head))
		got := slices.DeleteFunc(records(zone), func(line string) bool { return slices.Contains(common, line) })
		if strings.Join(got, "|") != want {
			t.Errorf("%s\ngave %q, want %q", text, got, want)
		}
	}
}

func TestHowAFileWasSavedMakesNoDifference(t *testing.T) {
	text := head + "a TXT ( \"one\"\n \"two\" )\nb CNAME a\n"
	want := records(mustLoad(t, text))
	for _, saved := range append(testkit.AsSaved(text), strings.TrimSpace(text)) {
		if got := records(mustLoad(t, saved)); !slices.Equal(got, want) {
			t.Errorf("%q gave %q", saved, got)
		}
	}
}

func TestBadZonesAreRefusedWithFileAndLine(t *testing.T) {
	for text, want := range map[string]string{
		head + "ns CNAME a":                    "zone:5:1: a CNAME cannot stand beside other data: ns.test. already has the A record at zone:4:1",
		head + "a CNAME b\na TXT x":            "zone:6:1: a CNAME cannot stand beside other data",
		head + "a CNAME b\na CNAME c":          "zone:6:1: a.test. can have only one CNAME record",
		head + "@ CNAME b":                     "zone:5:1: a CNAME cannot be at the zone's origin",
		head + "a.other. A 192.0.2.1":          "zone:5:1: a.other. is outside the zone test.",
		head + "a SOA a b 1 1 1 1 1":           "zone:5:1: the SOA record belongs at the zone's origin",
		head + "a A 192.0.2.256":               `zone:5:5: invalid A record: "192.0.2.256" is not an IPv4 address`,
		head + "a MX ten b":                    "zone:5:6: invalid MX record",
		head + "a MX 10":                       "zone:5:6: invalid MX record",
		head + "a CNAM b":                      `zone:5:3: unknown record type "CNAM" (did you mean "CNAME"?)`,
		head + "a CH TXT x":                    "zone:5:3: only class IN is served",
		head + "a 1x A 192.0.2.1":              `zone:5:3: "1x" is not a TTL`,
		head + "a 9999999999 A 192.0.2.1":      "zone:5:3: the TTL 9999999999 is above",
		head + "a TXT ( x":                     `zone:5:7: this "(" is never closed`,
		head + "a TXT \"x":                     "zone:5:7: the quote is not closed",
		head + "bücher A 192.0.2.1":            "use the xn-- form",
		head + "a CNAME b.example.\u00a0":      `zone:5:9: "b.example.\u00a0" has a character that does not belong in a name`,
		head + "a MX 10 bücher":                "zone:5:9: ",
		head + "a HTTPS 1 bücher":              "use the xn-- form",
		head + `a TXT "\256"`:                  `zone:5:8: a \DDD escape is a byte`,
		head + "a DS 1 13 2 abcd":              "zone:5:6: invalid DS record: a digest of type 2 has 64 hexadecimal digits, not 4",
		head + "a SSHFP 1 1 abcd":              "a digest of type 1 has 40 hexadecimal digits, not 4",
		head + "a TLSA 3 1 1":                  "zone:5:8: invalid TLSA record: its data is incomplete",
		head + "@ DNSKEY 257 3 13":             "invalid DNSKEY record: its data is incomplete",
		head + "a NSEC b A":                    "zone:5:3: NSEC is the output of a zone signer",
		head + "$INCLUDE zone":                 "zone:5:10: zone includes itself",
		head + "$INCLUDE absent":               "zone:5:10: $INCLUDE:",
		head + "$INCLUDE part":                 "part:2:5: invalid A record",
		head + "$GENERATE 1-99999999 a$ TXT x": "zone:5:11: \"1-99999999\" is not a range",
		head + "$GENERATE 1-5000 a AAAA ::$":   "too large for a DNS message",
		head + "$ORIGIM a":                     `(did you mean "$ORIGIN"?)`,
		"$TTL 1\n@ NS ns.other.":               "zone:1:1: the zone has no SOA record",
		"$TTL 1\n@ SOA a b 1 1 1 1 1":          "zone:2:1: the zone has no NS record",
		"":                                     "zone:1:1: the zone has no SOA record",
	} {
		zone, problems := load(t, map[string]string{"zone": text, "part": "\nb A x"})
		if zone != nil || !strings.Contains(problems, want) {
			t.Errorf("%q\ngave %q, want %q", strings.TrimPrefix(text, head), problems, want)
		}
	}
}

func TestEveryErrorIsReportedInOneRun(t *testing.T) {
	if _, problems := load(t, map[string]string{"zone": head + "a A x\nb A 192.0.2.1\nc MX\nd FOO 1"}); strings.Count(problems, "zone:") != 3 {
		t.Error(problems)
	}
}

func TestDoubtfulRecordsLoadWithAWarning(t *testing.T) {
	for text, want := range map[string]string{
		"a NS ns.other.\nb.a TXT x":        "zone:6:1: warning: this TXT record is never served",
		"a TXT caf\xe9":                    "zone:5:7: warning: this text is not UTF-8",
		"a TXT “v=spf1 -all”":              "zone:5:7: warning: a curly quote does not quote",
		"a NS ns.a":                        "zone:5:1: warning: the name server ns.a.test. has no A or AAAA record",
		"a 1 A 192.0.2.1\na 2 A 192.0.2.2": "zone:6:1: warning: records of one name and type share a TTL",
	} {
		if zone, problems := load(t, map[string]string{"zone": head + text}); zone == nil || !strings.HasPrefix(problems, want) {
			t.Errorf("%q gave %q, want %q", text, problems, want)
		}
	}
}

func TestChangedSeesAnEditToAnIncludedFile(t *testing.T) {
	zone, _ := load(t, map[string]string{"zone": head + "$INCLUDE part", "part": "a A 192.0.2.1"})
	if zone.Changed() {
		t.Error("changed before the edit")
	}
	testkit.WriteFile(t, zone.Files()[1], "a A 192.0.2.2")
	if !zone.Changed() {
		t.Error("not changed after the edit")
	}
}

func TestZonesOfOtherServersLoadAsBINDReadsThem(t *testing.T) {
	paths, _ := filepath.Glob(filepath.Join(testkit.Shared(t, "zones"), "*", "*.canonical"))
	if len(paths) == 0 {
		t.Fatal("no zones found")
	}
	for _, path := range paths {
		text, err := os.ReadFile(path)
		testkit.Must(t, err)
		var want []string
		for line := range strings.Lines(string(text)) {
			rr, err := dns.NewRR(line) // BIND puts spaces into long digests
			testkit.Must(t, err)
			want = append(want, strings.Join(strings.Fields(rr.String()), " "))
		}
		zone, err := zones.Load(strings.Fields(want[0])[0], strings.TrimSuffix(path, ".canonical"))
		if slices.Sort(want); err != nil {
			t.Error(err)
		} else if got := records(zone); !slices.Equal(got, want) {
			t.Errorf("%s:\ngot  %q\nwant %q", path, got, want)
		}
	}
}

func FuzzLoad(f *testing.F) {
	for _, seed := range []string{"a 1h MX ( 1\n b )", "$GENERATE 1-2 ${0,2,n} TXT \"a b\"", `* CNAME \# 1 00`, "$ORIGIN a\n@ DNAME b"} {
		f.Add(seed)
	}
	for _, s := range spellings(f) {
		f.Add("a " + s.text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if strings.Contains(strings.ToUpper(text), "$INCLUDE") {
			t.Skip("it could name any file on this machine")
		}
		zone, problems := load(t, map[string]string{"zone": head + text})
		if zone == nil {
			if !strings.HasPrefix(problems, "zone") {
				t.Errorf("refused with no place: %q", problems)
			}
			return
		}
		var result zones.Result
		for set := range zone.All() {
			zone.Lookup(&result, set.Name, zones.TypeA)
			zone.Lookup(&result, set.Name, set.Type)
		}
	})
}

func BenchmarkLoadMillionRecords(b *testing.B) {
	var text strings.Builder
	text.WriteString(head)
	for i := range 200_000 {
		fmt.Fprintf(&text, "h%d A 10.%d.%d.%d\n AAAA 2001:db8::%x\n MX 10 h%[1]d\n TXT \"v=spf1 -all\"\nwww.h%[1]d CNAME h%[1]d\n", i, i>>16, i>>8&255, i&255, i&0xffff)
	}
	path := filepath.Join(testkit.Dir(b, map[string]string{"zone": text.String()}), "zone")
	b.ReportAllocs()
	for b.Loop() {
		if _, err := zones.Load("test", path); err != nil {
			b.Fatal(err)
		}
	}
}
