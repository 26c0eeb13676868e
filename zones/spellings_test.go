package zones_test

import (
	"encoding/hex"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"fingerpost/internal/test/testkit"
	"fingerpost/zones"
)

// spelling is a record's type and data, and its bytes in hexadecimal.
type spelling struct{ text, wire string }

func spellings(t testing.TB) (all []spelling) {
	for line := range strings.Lines(testkit.ReadFile(t, "testdata/spellings.txt")) {
		if text, wire, ok := strings.Cut(strings.TrimSpace(line), "\t"); ok {
			all = append(all, spelling{text, strings.TrimPrefix(wire, "-")})
		}
	}
	if len(all) < 100 {
		t.Fatalf("only %d spellings", len(all))
	}
	return all
}

func TestRecordsHaveTheBytesThatBINDGivesThem(t *testing.T) {
	for _, s := range spellings(t) {
		zone, problems := load(t, map[string]string{"zone": head + "a " + s.text})
		if zone == nil || problems != "" && !strings.Contains(problems, "is not delegated") {
			t.Errorf("%s gave %s", s.text, problems)
			continue
		}
		set := zone.At(name(t, "a.test"))[0]
		if got := hex.EncodeToString([]byte(set.Data[0])); got != s.wire {
			t.Errorf("%s gave %s, want %s", s.text, got, s.wire)
		}
	}
}

func TestBadFieldsAreNamedWithTheirColumn(t *testing.T) {
	for text, want := range map[string]string{
		"LOC 91 N 4 E 0":                  `5:7: invalid LOC record: "91" does not belong in a latitude`,
		"LOC 52 22 N 4 53 E":              "5:20: invalid LOC record: the line ends where an altitude should follow",
		"DNSKEY 256 3 RSASHA257 AwEAAQ==": `5:16: invalid DNSKEY record: "RSASHA257" is not an algorithm`,
		"DNSKEY 256 3 RSASHA256":          "its data is incomplete",
		"DS 1 ED25519 SHA-256 abcd":       "a digest of type 2 has 64 hexadecimal digits, not 4",
		"DSYNC CDS NOTIFY 70000 a":        `5:20: invalid DSYNC record: "70000" is not a port`,
		"DSYNC CDS NOTIFY 53 a b":         `5:25: invalid DSYNC record: "b" is one field too many`,
		"WKS 192.0.2.1 tcp smpt":          `5:21: invalid WKS record: "smpt" is not a port number`,
		"HTTPS 1 . alpn=h2 key1=x":        "key1 is given twice",
		"WALET x":                         `(did you mean "WALLET"?)`,
	} {
		if zone, problems := load(t, map[string]string{"zone": head + "a " + text}); zone != nil || !strings.Contains(problems, want) {
			t.Errorf("%s gave %q, want %q", text, problems, want)
		}
	}
}

func TestRecordsThatWillNotWorkLoadWithAWarning(t *testing.T) {
	for text, want := range map[string]string{
		"a HTTPS 1 . no-default-alpn":               "no-default-alpn without alpn",
		`a HTTPS \# 7 00010000020000`:               "no-default-alpn without alpn",
		"a HTTPS 1 . mandatory=port alpn=h2":        "mandatory lists port",
		"a HTTPS 1 . mandatory=mandatory":           "mandatory lists mandatory",
		"a HTTPS 1 . mandatory=alpn,alpn alpn=h2":   "mandatory lists alpn",
		`a HTTPS 1 . alpn=""`:                       "the value of alpn is empty or malformed",
		"a HTTPS 1 . key3=443":                      "the value of port is empty or malformed",
		"a HTTPS 0 svc alpn=h2":                     "ignore the parameters",
		"a SVCB 1 b alpn=h2 dohpath=/dns-query":     "reject a dohpath",
		"a CNAME https://shop.example.net/":         "is a URL",
		"a SRV 0 0 443 https://shop.example.":       "is a URL",
		"a CNAME shop.example.net/path":             "is not a host name",
		"a MX 10 mail.example.net:25":               "is not a host name",
		"a MX 10 postmaster@example.net.":           "is not a host name",
		"a MX 10 192.0.2.1":                         "is an address",
		"a CNAME 2001:db8::1":                       "is an address",
		"a CNAME shop.example.net":                  "so it means shop.example.net.test.",
		"a CNAME www.test":                          "so it means www.test.test.",
		"www.test A 192.0.2.1":                      "so it means www.test.test.",
		`a CAA 0 issue-wild "ca.example"`:           "reject the CAA tag",
		`a NAPTR 1 1 u E2U+sip "!^.*$!sip:a" .`:     "reject this regular expression",
		`a NAPTR 1 1 u E2U+sip "!^.*$!sip:\\1!" .`:  "reject this regular expression",
		"a TLSA 3 1 1 abcd":                         "can match nothing",
		`a TXT \# 0`:                                "a TXT record with no data",
		"a 4294967295 TXT x":                        "counts as 0",
		"a CNAME 1.0/25.2.0.192.in-addr.arpa.":      "",
		"a CNAME shop.example.net.":                 "",
		"a CNAME s1._domainkey.mail":                "",
		"a MX 0 .":                                  "",
		`_ipp._tcp PTR Floor\0322:\032laser._ipp.x`: "",
	} {
		zone, problems := load(t, map[string]string{"zone": head + text})
		if zone == nil || (problems == "") != (want == "") || !strings.Contains(problems, want) || want != "" && !strings.HasPrefix(problems, "zone:5:") {
			t.Errorf("%s gave %q, want %q", text, problems, want)
		}
	}
}

func TestTooMuchGeneratingIsRefusedBeforeItIsDone(t *testing.T) {
	var many strings.Builder
	for i := range 21 {
		fmt.Fprintf(&many, "$GENERATE 0-1048575 h%d-$ A 192.0.2.1\n", i)
	}
	const whole = "$GENERATE 0-1048575 h$ A 192.0.2.1\n"
	for text, want := range map[string]string{
		many.String(): "zone:7:11: the $GENERATE lines of a zone and its includes may make up to 2097152 records in all",
		"$INCLUDE part a\n$INCLUDE part b\n$INCLUDE part c":           "part:1:11: the $GENERATE lines",
		"$GENERATE 0-1048575 a.b.c.h$ A 192.0.2.1":                    "zone:5:11: the $GENERATE lines",
		"$GENERATE 0-1048575 h$ TXT " + strings.Repeat("long ", 1000): "up to 256 MiB of text",
	} {
		path := filepath.Join(testkit.Dir(t, map[string]string{"zone": head + text, "part": whole}), "zone")
		var err error
		allocated := testkit.AllocatedBytes(1, func() { _, err = zones.Load("test", path) })
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "\n") || allocated > 4<<20 {
			t.Errorf("%.60q gave %v after allocating %.0f bytes, want %q", text, err, allocated, want)
		}
	}
}

func TestAZoneThatWasSurveyedLoadsWhole(t *testing.T) {
	zone := mustLoad(t, head+"$GENERATE 1-17000 a$ A 192.0.2.1\n$GENERATE 1-10 b$ A 192.0.2.1")
	if got := len(records(zone)); got != 3+17010 {
		t.Errorf("the zone has %d records", got)
	}
}
