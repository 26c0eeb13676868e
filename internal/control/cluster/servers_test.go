package cluster

import (
	"crypto/tls"
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"fingerpost/internal/control/triggers"
	"fingerpost/internal/test/natstest"
	"fingerpost/internal/test/testkit"
)

func (n *node) fails(text string) {
	n.t.Helper()
	n.until("says "+text, func() bool { return strings.Contains(n.Status().Error, text) })
}

func TestConsumersAreDeletedOnLeaving(t *testing.T) {
	t.Parallel()
	deletesConsumers(t, "")
}

func deletesConsumers(t *testing.T, program string) {
	url := natstest.Start(t, natstest.Options{Program: program})[0].URL()
	n, js := newNode(t, "n", url).join(), outsider(t, url)
	consumers := func() (count int) {
		for info := range js.ListStreams(t.Context()).Info() {
			count += info.State.Consumers
		}
		return count
	}
	// The server would delete them itself after a while, so the test may not wait that long.
	settlesAt := func(want int, when string) {
		began := time.Now()
		n.until(fmt.Sprint("has ", want, " consumers ", when), func() bool { return consumers() == want })
		if time.Since(began) > abandonedAfter*9/10 {
			t.Fatalf("consumers lingered %s", when)
		}
	}
	settlesAt(3, "at first")
	broken, _ := n.link.current()
	broken.conn.Close()
	n.until("has reconnected", func() bool {
		s, err := n.link.current()
		return err == nil && s != nil && s != broken
	})
	n.mustPut("a", "text")
	<-n.trigger(triggers.Purge, "one").outcome
	settlesAt(3, "after reconnecting")
	n.Close()
	settlesAt(0, "after leaving")
}

func TestTheLimitOnConsumersIsNamed(t *testing.T) {
	t.Parallel()
	url := natstest.Start(t, natstest.Options{JetStream: "limits { default_max_consumers: 2 }"})[0].URL()
	a := newNode(t, "a", url).join()
	newNode(t, "b", url).join()
	c := newNode(t, "c", url)
	c.start().fails("default_max_consumers")
	a.Close()
	c.until("takes the place that is free", func() bool { return c.Status().Connected })
}

func TestAStreamIsKnownByItsMessagesAndNotByItsCreation(t *testing.T) {
	at := func(second int64) time.Time { return time.Unix(second, 0) }
	for name, c := range map[string]struct {
		created                     int64
		state                       jetstream.StreamState
		bucketIsNew, triggersAreNew bool
	}{
		"unchanged":                     {1, jetstream.StreamState{Msgs: 9, FirstSeq: 1, FirstTime: at(2), LastSeq: 9}, false, false},
		"moved":                         {99, jetstream.StreamState{Msgs: 9, FirstSeq: 1, FirstTime: at(2), LastSeq: 9}, false, false},
		"moved, and the place is first": {99, jetstream.StreamState{Msgs: 1, FirstSeq: 5, FirstTime: at(50), LastSeq: 5}, false, false},
		"moved, and the place is gone":  {99, jetstream.StreamState{Msgs: 4, FirstSeq: 6, FirstTime: at(60), LastSeq: 9}, true, false},
		"moved, and empty":              {99, jetstream.StreamState{FirstSeq: 6, LastSeq: 5}, true, false},
		"new and shorter":               {99, jetstream.StreamState{Msgs: 2, FirstSeq: 1, FirstTime: at(100), LastSeq: 2}, true, true},
		"new and longer":                {99, jetstream.StreamState{Msgs: 9, FirstSeq: 1, FirstTime: at(100), LastSeq: 9}, true, true},
	} {
		info := &jetstream.StreamInfo{Created: at(c.created), State: c.state}
		for expires, want := range map[bool]bool{false: c.bucketIsNew, true: c.triggersAreNew} {
			if got := newTail(stream{expires: expires}, nil, stamp{5, at(50)}).replacedBy(info); got != want {
				t.Errorf("%s: a stream that expires (%v) counts as replaced: %v", name, expires, got)
			}
		}
	}
}

func TestEveryTriggerOfANewStreamIsRun(t *testing.T) {
	t.Parallel()
	a, b, url := twoNodes(t)
	<-a.trigger(triggers.Purge, "old").outcome
	b.until("has noted it", func() bool { return b.triggers.finishedThrough().Sequence == 1 })
	b.Close()
	testkit.Must(t, outsider(t, url).DeleteStream(t.Context(), "fingerpost-test-triggers"))
	a.trigger(triggers.Purge, "one")
	a.trigger(triggers.Purge, "two")
	equal(t, "what b purged", b.join().list(&b.purged), "old one two")
}

func limitStream(t *testing.T, url, name string, messages int64) {
	js := outsider(t, url)
	var found jetstream.Stream
	testkit.Eventually(t, name+" exists", func() bool {
		var err error
		found, err = js.Stream(t.Context(), name)
		return err == nil
	})
	config := found.CachedInfo().Config
	config.MaxMsgs, config.Discard = messages, jetstream.DiscardNew
	_, err := js.UpdateStream(t.Context(), config)
	testkit.Must(t, err)
}

func TestAFullStreamOfResultsIsAProblem(t *testing.T) {
	t.Parallel()
	a, b, url := twoNodes(t)
	limitStream(t, url, "fingerpost-test-results", 3)
	<-a.trigger(triggers.Purge, "one").outcome
	b.Close()
	second := a.trigger(triggers.Purge, "two")
	second.waitsFor(t, "b")
	b.join().until("reports it", func() bool { return b.reports("results in fingerpost-test-results") && b.reports("no room") })
	a.until("reports it too", func() bool { return a.reports("fingerpost-test-results is full") })
	limitStream(t, url, "fingerpost-test-results", -1)
	equal(t, "the outcome once there is room", (<-second.outcome).State, triggers.Complete)
}

func TestAFullBucketRefusesAChangeAndSaysSo(t *testing.T) {
	t.Parallel()
	url := natstest.Start(t, natstest.Options{})[0].URL()
	n := newNode(t, "n", url).join()
	n.mustPut("a", "one")
	limitStream(t, url, "KV_"+bucketName, 1)
	n.until("is refused for want of room", func() bool {
		err := n.put("b", "two")
		return errors.Is(err, ErrUnavailable) && strings.Contains(err.Error(), "no room")
	})
}

// worksWhole uses each stream from two members.
func worksWhole(t *testing.T, url string) (a, b *node) {
	t.Helper()
	a, b = newNode(t, "a", url).join(), newNode(t, "b", url).join()
	a.sees("b", Up)
	document := noise(1, 3<<20) // enough for a server to use flow control on a consumer
	a.mustPut("a", document)
	b.mustPut("b", "small")
	b.holds("a", document)
	a.holds("b", "small")
	equal(t, "a purge", (<-a.trigger(triggers.Purge, "one").outcome).State, triggers.Complete)
	equal(t, "the errors of another", len((<-a.trigger(triggers.Purge, "forbidden").outcome).Errors), 1)
	return a, b
}

func TestAnAccountWithMaxBytesRequired(t *testing.T) {
	t.Parallel()
	meetsMaxBytesRequired(t, "")
}

func meetsMaxBytesRequired(t *testing.T, program string) {
	for _, limits := range []string{"", "max_file: 32MB", "disk_max_stream_bytes: 8MB"} {
		config := "accounts { A { jetstream { max_bytes_required: true\n" + limits + " }, users: [{user: u, password: p}] } }"
		a, b := worksWhole(t, "nats://u:p@"+natstest.Start(t, natstest.Options{Program: program, Config: config})[0].Addr)
		a.Close()
		b.Close()
	}
}

func TestAnAccountThatIsUsedUpNamesMaxBytesRequired(t *testing.T) {
	t.Parallel()
	config := "accounts { A { jetstream { max_bytes_required: true, max_file: 8MB }, users: [{user: u, password: p}] } }"
	url := "nats://u:p@" + natstest.Start(t, natstest.Options{Config: config})[0].Addr
	_, err := outsider(t, url).CreateStream(t.Context(), jetstream.StreamConfig{Name: "other", MaxBytes: 8<<20 - 1000})
	testkit.Must(t, err)
	newNode(t, "n", url).start().fails("the account has max_bytes_required")
}

func TestAServerWithHandshakeFirst(t *testing.T) {
	t.Parallel()
	if testing.Short() {
		t.Skip("it waits for a greeting that never comes")
	}
	certificate := testkit.NewCertificate(t, "127.0.0.1")
	dir := testkit.Dir(t, map[string]string{"cert": certificate.CertPEM, "key": certificate.KeyPEM})
	url := natstest.Start(t, natstest.Options{Config: fmt.Sprintf(
		`tls { cert_file: "%[1]s/cert", key_file: "%[1]s/key", handshake_first: true, timeout: 30 }`, dir)})[0].URL()
	plain, secure := newNode(t, "plain", url).start(), newNode(t, "secure", url)
	secure.settings.Credentials = func() Credentials { return Credentials{TLS: &tls.Config{RootCAs: certificate.Pool}} }
	secure.join().mustPut("a", noise(1, 200<<10))
	equal(t, "whether the second connection failed", secure.reports("connections"), false)
	plain.fails("handshake_first")
}

// documentedPermissions returns a server's configuration with the permissions that the manual lists, less one.
func documentedPermissions(t *testing.T, without string) string {
	page := testkit.ReadFile(t, filepath.Join(testkit.Root(), "docs", "cluster.md"))
	allowed := map[string][]string{}
	for _, row := range regexp.MustCompile(`(?m)^\| (Publish|Subscribe) \| (.*?) \|`).FindAllStringSubmatch(page, -1) {
		for _, subject := range regexp.MustCompile("`(.*?)`").FindAllStringSubmatch(row[2], -1) {
			if subject[1] != without {
				allowed[row[1]] = append(allowed[row[1]], strconv.Quote(strings.ReplaceAll(subject[1], "NAME", "test")))
			}
		}
	}
	if len(allowed) != 2 || strings.Contains(fmt.Sprint(allowed), "$JS.FC") {
		t.Fatalf("the manual lists the permissions %v", allowed)
	}
	return fmt.Sprintf("authorization { users: [{user: u, password: p, permissions: {publish: [%s], subscribe: [%s]}}] }",
		strings.Join(allowed["Publish"], ", "), strings.Join(allowed["Subscribe"], ", "))
}

func TestThePermissionsInTheManualSuffice(t *testing.T) {
	t.Parallel()
	permissionsSuffice(t, "")
}

func permissionsSuffice(t *testing.T, program string) {
	url := "nats://u:p@" + natstest.Start(t, natstest.Options{Program: program, Config: documentedPermissions(t, "")})[0].Addr
	a, b := worksWhole(t, url)
	for range history {
		a.mustPut("a", "small")
	}
	s, _ := a.link.current()
	unused := a.changes.sweep(s, nil)
	a.changes.sweep(s, unused)
	equal(t, "the subjects that are unused before and after a sweep", fmt.Sprint(len(unused), len(a.changes.sweep(s, nil))), "2 0")
	b.Close()
	a.sees("b", Stopped)
	testkit.Must(t, a.Remove(t.Context(), "b"))
	if a.reports("Violation") || b.reports("Violation") {
		t.Errorf("the problems are %v and %v", a.Status().Problems, b.Status().Problems)
	}
}

func TestAMissingPermissionIsNamed(t *testing.T) {
	t.Parallel()
	if testing.Short() {
		t.Skip("it waits for a request to time out")
	}
	url := "nats://u:p@" + natstest.Start(t, natstest.Options{Config: documentedPermissions(t, "$JS.API.CONSUMER.CREATE.>")})[0].Addr
	newNode(t, "n", url).start().fails(`Permissions Violation for Publish to "$JS.API.CONSUMER.CREATE.`)
}

func TestAServerThatAllowsOneConnection(t *testing.T) {
	t.Parallel()
	config := "accounts { A { jetstream: enabled, limits { max_connections: 1 }, users: [{user: u, password: p}] } }"
	n := newNode(t, "n", "nats://u:p@"+natstest.Start(t, natstest.Options{Config: config})[0].Addr).join()
	n.mustPut("a", noise(1, 200<<10))
	equal(t, "whether it is reported", n.reports("no connection of their own"), true)
}
