package dnsrr

import (
	"cmp"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"fingerpost/dnsrr/internal/udp"
	"fingerpost/internal/test/testkit"
	"fingerpost/zones"
)

// verify checks every signature of a reply against the published keys, and returns their key tags.
func (s *site) verify(now time.Time, r reply) (tags []uint16) {
	s.t.Helper()
	keys := s.respondAt(now, "127.0.0.1", query(origin, dns.TypeDNSKEY)).Answer
	records := slices.Concat(r.Answer, r.Ns, r.Extra)
	for _, rr := range records {
		signature, ok := rr.(*dns.RRSIG)
		if !ok {
			continue
		}
		set := slices.DeleteFunc(slices.Clone(records), func(rr dns.RR) bool {
			return rr.Header().Name != signature.Hdr.Name || rr.Header().Rrtype != signature.TypeCovered
		})
		valid := slices.ContainsFunc(keys, func(key dns.RR) bool { return signature.Verify(key.(*dns.DNSKEY), set) == nil })
		if !valid || !signature.ValidityPeriod(now) || !signature.ValidityPeriod(now.Add(72*time.Hour)) {
			s.t.Errorf("this signature does not hold for three days: %v", signature)
		}
		tags = append(tags, signature.KeyTag)
	}
	return tags
}

func TestSignedAnswers(t *testing.T) {
	s, now := newSite(t, everything), time.Now()
	const denied = "NOERROR aa |  | SOA, RRSIG SOA, "
	for question, want := range map[string]string{
		"video.cdn A 198.51.100.1": "NOERROR aa | video.cdn 120 IN CNAME a.dcdn.test., RRSIG CNAME",
		"video.cdn A 203.0.113.1":  "NOERROR aa | video.cdn 120 IN A 192.0.2.7, RRSIG A",
		"video.cdn MX 203.0.113.1": strings.Replace(denied, "SOA", strings.Replace(soa, "60", "0", 1), 1) + `video.cdn 0 IN NSEC \000.video.cdn A AAAA RRSIG NSEC, RRSIG NSEC`,
		"www A":                    "NOERROR aa | www 300 IN CNAME Origin, RRSIG CNAME, origin 300 IN A 192.0.2.1, RRSIG A",
		"x.wild A":                 "NOERROR aa | x.wild 300 IN A 192.0.2.2, RRSIG A",
		"x.old A":                  "NOERROR aa | old 300 IN DNAME wild, RRSIG DNAME, x.old 300 IN CNAME x.wild, x.wild 300 IN A 192.0.2.2, RRSIG A",
		"mail A":                   denied + `mail 60 IN NSEC \000.mail AAAA RRSIG NSEC, RRSIG NSEC`,
		"cdn A":                    denied + `cdn 60 IN NSEC \000.cdn RRSIG NSEC, RRSIG NSEC`,
		"absent A":                 denied + `absent 60 IN NSEC \000.absent RRSIG NSEC NXNAME, RRSIG NSEC`,
		"x.child A":                `NOERROR |  | child 300 IN NS ns.child, child 60 IN NSEC child\000 NS RRSIG NSEC, RRSIG NSEC | ns.child 300 IN A 192.0.2.3`,
		"x.safe A":                 "NOERROR |  | safe 300 IN NS ns.other., safe 300 IN DS 1 13 2 " + strings.Repeat("8F5A1E5A", 8) + ", RRSIG DS",
	} {
		words := append(strings.Fields(question), "127.0.0.1")
		r := s.respondAt(now, words[2], withDNSSEC(query(words[0]+"."+origin, dns.StringToType[words[1]])))
		short := strings.NewReplacer(soa, "SOA", "."+origin, "")
		if got := short.Replace(r.summary()); got != short.Replace(want) {
			t.Errorf("%s:\ngot  %s\nwant %s", question, got, want)
		}
		s.verify(now, r)
	}
}

func TestAbsentNamesKeepTheirCodeWhereThatIsSafe(t *testing.T) {
	s := newSite(t, everything)
	compact := changed(withDNSSEC(query("absent."+origin, dns.TypeA)), func(m *dns.Msg) { m.IsEdns0().SetCo() })
	for _, m := range []*dns.Msg{query("absent."+origin, dns.TypeA), compact} {
		if r := s.respondAt(time.Now(), "127.0.0.1", m); r.Rcode != dns.RcodeNameError || r.IsEdns0().Co() != m.IsEdns0().Co() {
			t.Error(r)
		}
	}
}

func TestSignaturesAreKeptAcrossReloadsAndRenewedInTime(t *testing.T) {
	s, now := newSite(t, everything), time.Now()
	for _, step := range []struct {
		days       int
		signatures float64
	}{{0, 2}, {3, 2}, {4, 4}, {30, 6}, {1, 8}} {
		s.reload(everything)
		for _, name := range []string{video, video, "origin." + origin, "origin." + origin} {
			at := now.AddDate(0, 0, step.days)
			if len(s.verify(at, s.respondAt(at, "198.51.100.1", withDNSSEC(query(name, dns.TypeA))))) != 1 {
				t.Errorf("%s is not signed on day %d", name, step.days)
			}
		}
		s.expectMetric(step.signatures, "signatures_total")
	}
}

func TestAFloodOfNamesLeavesRealAnswersSigned(t *testing.T) {
	rationed := everything
	rationed.SigningRate = 100
	s := start(t, rationed)
	now := time.Now().Add(time.Second)
	for i := range 2000 {
		name := fmt.Sprintf("r%d.%s%s", i, [...]string{"", "wild.", "old."}[i%3], origin)
		if r := s.respondAt(now, "192.0.2.1", withDNSSEC(query(name, dns.TypeA))); i > 200 && r.summary() != "NOERROR aa tc" {
			t.Fatalf("%s got %s", name, r.summary())
		}
	}
	if made := s.metric("signatures_total"); made > 100 {
		t.Errorf("the flood got %v signatures", made)
	}
	for _, name := range []string{video, "origin." + origin} {
		if r := s.respondAt(now, "198.51.100.1", withDNSSEC(query(name, dns.TypeA))); len(s.verify(now, r)) != 1 {
			t.Error(r)
		}
	}
	if r := unpack(t, s.exchange("tcp", pack(t, withDNSSEC(query("absent."+origin, dns.TypeA))))); len(s.verify(now, r)) != 2 {
		t.Error(r)
	}
}

func TestASocketThatIsBehindSignsLittleButRoutedAnswers(t *testing.T) {
	s, now := newSite(t, everything), time.Now().Add(time.Second)
	batch := make([]udp.Exchange, udp.MaxBatch)
	names := map[int]string{len(batch) - 2: "origin." + origin, len(batch) - 1: video}
	for i := range batch {
		name := cmp.Or(names[i], fmt.Sprintf("r%d.wild.%s", i, origin))
		batch[i] = udp.Exchange{Client: netip.MustParseAddr("198.51.100.1"), Query: pack(t, withDNSSEC(query(name, dns.TypeA)))}
	}
	s.newResponder(new(tally)).respondAll(batch, now)
	for i, e := range batch {
		r, signed := unpack(t, e.Response), i < signaturesWhenBehind || names[i] != ""
		if len(s.verify(now, r)) != bit(signed) || r.Truncated == signed {
			t.Errorf("query %d got %s", i, r.summary())
		}
	}
}

func TestTheKeyIsMadeOnceAndKeptPrivate(t *testing.T) {
	p := plan{Config: Config{StateDir: filepath.Join(t.TempDir(), "state"), DryRun: true}, signed: true}
	newSite(t, p)
	if _, err := os.Stat(p.StateDir); err == nil {
		t.Error("a dry run wrote")
	}
	if _, err := DS(ZoneConfig{Origin: origin}, p.StateDir); err == nil || !strings.Contains(err.Error(), "no key yet") {
		t.Error(err)
	}
	p.DryRun = false
	first, second := newSite(t, p), newSite(t, p)
	records, err := DS(ZoneConfig{Origin: origin}, p.StateDir)
	testkit.Must(t, err)
	ds, err := dns.NewRR(records[0])
	testkit.Must(t, err)
	for _, s := range []*site{first, second} {
		ask := func(qtype uint16) dns.RR { return s.respondAt(time.Now(), "127.0.0.1", query(origin, qtype)).Answer[0] }
		key, digest := ask(dns.TypeDNSKEY).(*dns.DNSKEY), ds.(*dns.DS).Digest
		if key.Algorithm != dns.ECDSAP256SHA256 || !strings.EqualFold(key.ToDS(dns.SHA256).Digest, digest) ||
			!strings.EqualFold(ask(dns.TypeCDS).(*dns.CDS).Digest, digest) || ask(dns.TypeCDNSKEY).(*dns.CDNSKEY).PublicKey != key.PublicKey {
			t.Errorf("%v does not go with %v", key, ds)
		}
	}
	files, _ := filepath.Glob(filepath.Join(p.StateDir, "dnssec", "*", "*"))
	for _, file := range files {
		if info, err := os.Stat(file); err != nil || info.Mode() != 0o600 {
			t.Errorf("%s: %v, %v", file, info, err)
		}
		testkit.Must(t, os.Remove(file))
	}
	if problems := first.try(p).Error(); len(files) != 2 || !strings.Contains(problems, "has lost its key") {
		t.Errorf("%v gave %q", files, problems)
	}
}

// writeKey makes a key in dir with these flags, and returns its path.
func writeKey(t *testing.T, dir, zone, flags string) string {
	name, err := zones.ParseName(zone)
	testkit.Must(t, err)
	key, err := zones.GenerateKey(name)
	testkit.Must(t, err)
	base, public, private := key.Marshal()
	path := filepath.Join(dir, base+flags)
	testkit.WriteFile(t, path+".key", strings.Replace(string(public), "257 3", flags+" 3", 1))
	testkit.WriteFile(t, path+".private", string(private))
	return path
}

func TestNamedKeys(t *testing.T) {
	s, now := newSite(t, plan{}), time.Now()
	with := func(keys ...string) plan {
		return plan{dcdns: nested, Config: Config{Zones: []ZoneConfig{{Origin: origin, File: s.dir + "/zone", DNSSEC: true, Keys: keys}}}}
	}
	old, next, zoneKey := writeKey(t, s.dir, origin, "257"), writeKey(t, s.dir, origin, "257"), writeKey(t, s.dir, origin, "256")
	for _, c := range []struct {
		keys                []string
		onKeys, onTheAnswer int
	}{{[]string{old}, 1, 1}, {[]string{old, next}, 2, 2}, {[]string{old, next, zoneKey}, 2, 1}, {[]string{next}, 1, 1}} {
		s.reload(with(c.keys...))
		signatures := func(name string, qtype uint16) int {
			return len(s.verify(now, s.respondAt(now, "127.0.0.1", withDNSSEC(query(name, qtype)))))
		}
		if onKeys, onTheAnswer := signatures(origin, dns.TypeDNSKEY), signatures(video, dns.TypeA); onKeys != c.onKeys || onTheAnswer != c.onTheAnswer {
			t.Errorf("%v: %d signatures on the keys and %d on the answer", c.keys, onKeys, onTheAnswer)
		}
	}
	for want, keys := range map[string][]string{
		"is a key for other.test.": {writeKey(t, s.dir, "other.test", "257")}, "listed twice": {old, old + ".key"}, "absent.key": {s.dir + "/absent"},
	} {
		if problems := s.try(with(keys...)); !problems.HasErrors() || !strings.Contains(problems.Error(), want) {
			t.Errorf("got %q, want %q", problems, want)
		}
	}
}
