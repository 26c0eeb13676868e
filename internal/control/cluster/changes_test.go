package cluster

import (
	"crypto/tls"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"

	"fingerpost/internal/test/natstest"
	"fingerpost/internal/test/testkit"
)

const bucketName = "fingerpost-test-state"

func TestConcurrentPushesEndAlikeEverywhere(t *testing.T) {
	t.Parallel()
	servers := natstest.Start(t, natstest.Options{Size: 3})
	var nodes []*node
	for i, server := range servers {
		nodes = append(nodes, newNode(t, fmt.Sprint("n", i), server.URL()).join())
	}
	var pushers sync.WaitGroup
	for i, n := range nodes {
		pushers.Go(func() {
			for round := range 15 {
				n.mustPut([]string{"a", "b", "both", "elsewhere"}[(i+round)%4], fmt.Sprint(i, "-", round))
			}
		})
	}
	pushers.Wait()
	bucket, err := outsider(t, servers[0].URL()).Stream(t.Context(), "KV_"+bucketName)
	testkit.Must(t, err)
	equal(t, "the number of replicas", bucket.CachedInfo().Config.Replicas, 3)
	for _, n := range append(nodes, newNode(t, "late", servers.URLs()...).join()) {
		n.until("sees all at the last version", func() bool {
			members := n.Status().Members
			return len(members) == 4 && !slices.ContainsFunc(members, func(m Member) bool { return m.StateVersion != bucket.CachedInfo().State.LastSeq })
		})
		if got, want := n.state(), nodes[0].state(); !maps.Equal(got, want) || len(got) != 2 {
			t.Errorf("%s ends with %v, and n0 with %v", n.settings.Member, got, want)
		}
	}
}

func TestUnreadableEntriesAreSkippedAndTheLastGoodOneStays(t *testing.T) {
	t.Parallel()
	url := natstest.Start(t, natstest.Options{})[0].URL()
	n := newNode(t, "n", url).join()
	bucket, err := outsider(t, url).KeyValue(t.Context(), bucketName)
	testkit.Must(t, err)
	for value, want := range map[string]string{
		"\x00\xff":                                   "a: it is damaged",
		`{"format": 2, "value": [1]}`:                "a: it has format 2, and this version reads format 1",
		`{"format": 1, "value": 7}`:                  "a: it is damaged",
		`{"format": 1, "value": {"gzip": "AAAA"}}`:   "a: it cannot be unpacked",
		`{"format": 1, "value": {"object": "gone"}}`: "a: its document is missing",
	} {
		n.mustPut("a", want)
		equal(t, "the number of problems after a good push", len(n.changes.skipped()), 0)
		_, err := bucket.PutString(t.Context(), "a", value)
		testkit.Must(t, err)
		late := newNode(t, "late", url).join()
		for _, member := range []*node{n, late} {
			member.until("reports "+want, func() bool { return member.reports(want) })
			equal(t, "the document", member.state()["a"], want)
		}
		late.Close()
	}
	_, err = bucket.PutString(t.Context(), "novel", `{"format": 1, "value": {}}`)
	testkit.Must(t, err)
	n.until("reports the key", func() bool { return n.reports("novel: no such key") })
	testkit.Must(t, bucket.Delete(t.Context(), "novel"))
	n.until("forgets the deleted key", func() bool { return !n.reports("novel") })
}

func TestARefusedEntryIsTriedAgain(t *testing.T) {
	t.Parallel()
	url := natstest.Start(t, natstest.Options{})[0].URL()
	a, b := newNode(t, "a", url).join(), newNode(t, "b", url).join()
	b.refusing.Store(true)
	a.mustPut("a", "text")
	a.until("hears that b skipped it", func() bool { members := a.Status().Members; return members[len(members)-1].Skipped == 1 })
	b.refusing.Store(false)
	b.holds("a", "text")
	b.until("has no problem left", func() bool { return !b.reports("refused") })
}

func TestDocumentsLargerThanAMessage(t *testing.T) {
	t.Parallel()
	url := natstest.Start(t, natstest.Options{Config: "max_payload: 32KB"})[0].URL()
	a, b := newNode(t, "a", url).join(), newNode(t, "b", url).join()
	noise := make([]byte, 300<<10)
	for source, round := rand.NewChaCha8([32]byte{}), 0; round < history+2; round++ {
		_, _ = source.Read(noise)
		a.mustPut("a", string(noise))
		b.holds("a", string(noise))
	}
	s, _ := a.link.current()
	unused := a.changes.sweep(s, nil)
	store, err := a.objects(t.Context(), s)
	testkit.Must(t, err)
	count := func() int {
		objects, err := store.List(t.Context())
		testkit.Must(t, err)
		return len(objects)
	}
	if count() < history+2 {
		t.Error("the first sweep deleted an object, which a push under way might have been about to name")
	}
	a.changes.sweep(s, unused)
	equal(t, "the number of objects kept", count(), history)
	newNode(t, "late", url).join().holds("a", string(noise))
}

func TestARestartAppliesOnlyWhatWasMissed(t *testing.T) {
	t.Parallel()
	url := natstest.Start(t, natstest.Options{})[0].URL()
	a, b := newNode(t, "a", url).join(), newNode(t, "b", url).join()
	b.mustPut("a", "seen")
	b.crash()
	a.mustPut("b", "replaced")
	a.mustPut("b", "missed")
	b.join().holds("b", "missed")
	equal(t, "what b applied", b.list(&b.applied), "seen missed")
}

func TestWithoutNATS(t *testing.T) {
	t.Parallel()
	servers := natstest.Start(t, natstest.Options{})
	a, b := newNode(t, "a", servers.URLs()...).join(), newNode(t, "b", servers.URLs()...).join()
	a.mustPut("a", "one")
	a.mustPut("a", "two")
	b.holds("a", "two")
	b.sees("a", Up)
	b.until("has dealt with both", b.changes.settled)
	version := b.Status().StateVersion
	servers.Kill()
	a.until("notices", a.link.unreachable)
	if err := a.put("a", "refused"); !errors.Is(err, ErrUnavailable) {
		t.Fatalf("a push gives %v", err)
	}
	b.Close()
	b.SetFleet(nil)
	status := b.start().Status()
	if status.Connected || status.Error == "" || status.StateVersion != version || b.list(&b.fleet) != "a" || b.trusted.Load() {
		t.Fatalf("after a restart b has %+v, the fleet %q, and trusts its disk: %v", status, b.list(&b.fleet), b.trusted.Load())
	}

	// The servers come back empty, so revisions start again below those that the members have applied.
	testkit.Must(t, os.RemoveAll(servers[0].Store))
	servers.Start()
	a.mustPut("a", "three")
	b.holds("a", "three")
	b.until("trusts its disk", b.trusted.Load)
	if strings.Contains(a.list(&a.applied)+b.list(&b.applied), "refused") {
		t.Error("a refused push took effect later")
	}
}

func TestAWatchOutlivesItsConsumerAndItsBucket(t *testing.T) {
	t.Parallel()
	url := natstest.Start(t, natstest.Options{})[0].URL()
	a, b, js := newNode(t, "a", url).join(), newNode(t, "b", url).join(), outsider(t, url)
	bucket, err := js.Stream(t.Context(), "KV_"+bucketName)
	testkit.Must(t, err)
	for name := range bucket.ConsumerNames(t.Context()).Name() {
		testkit.Must(t, bucket.DeleteConsumer(t.Context(), name))
	}
	a.mustPut("a", "one")
	b.holds("a", "one")
	testkit.Must(t, js.DeleteKeyValue(t.Context(), bucketName))
	a.mustPut("a", "two")
	equal(t, "the document where it was pushed", a.state()["a"], "two")
	b.holds("a", "two")
}

func TestFleetsShareANATS(t *testing.T) {
	t.Parallel()
	url := natstest.Start(t, natstest.Options{})[0].URL()
	a, other := newNode(t, "a", url).join(), newNode(t, "other", url)
	other.settings.Name = "test-state"
	other.join()
	a.mustPut("a", "ours")
	other.mustPut("b", "theirs")
	equal(t, "what each has", fmt.Sprint(a.state(), other.state()), "map[a:ours] map[b:theirs]")
	equal(t, "the members that they see", len(a.Status().Members)+len(other.Status().Members), 2)
}

func TestCredentialsAndTLS(t *testing.T) {
	t.Parallel()
	server, client := testkit.NewCertificate(t, "127.0.0.1"), testkit.NewCertificate(t, "member")
	dir := testkit.Dir(t, map[string]string{"cert": server.CertPEM, "key": server.KeyPEM, "ca": client.CertPEM})
	secure := natstest.Start(t, natstest.Options{Config: fmt.Sprintf(
		`tls { cert_file: "%[1]s/cert", key_file: "%[1]s/key", ca_file: "%[1]s/ca", verify: true, timeout: 30 }, authorization { user: u, password: p, timeout: 30 }`, dir)})[0]
	plain := natstest.Start(t, natstest.Options{Config: "authorization { token: t, timeout: 30 }"})[0]
	mutual := &tls.Config{RootCAs: server.Pool, Certificates: []tls.Certificate{client.TLS}}
	for _, c := range []struct {
		url         string
		credentials Credentials
		want        string
	}{
		{secure.URL(), Credentials{User: "u", Password: "p", TLS: mutual}, ""},
		{"tls://u:p@" + secure.Addr, Credentials{TLS: mutual}, ""},
		{plain.URL(), Credentials{Token: "t"}, ""},
		{secure.URL(), Credentials{User: "u", Password: "wrong", TLS: mutual}, "Authorization Violation"},
		{secure.URL(), Credentials{User: "u", Password: "p", TLS: &tls.Config{RootCAs: client.Pool}}, "unknown authority"},
		{plain.URL(), Credentials{Token: "t", TLS: mutual}, "secure connection not available"},
	} {
		n := newNode(t, "n", c.url)
		n.settings.Credentials = func() Credentials { return c.credentials }
		n.start().until("says "+c.want, func() bool {
			status := n.Status()
			return status.Connected == (c.want == "") && strings.Contains(status.Error, c.want)
		})
		if shown := n.Status().Server; strings.Contains(shown, "@") {
			t.Errorf("the status shows %s", shown)
		}
		n.Close()
	}
}
