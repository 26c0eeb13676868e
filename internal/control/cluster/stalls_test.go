package cluster

import (
	"crypto/rand"
	"fmt"
	mathrand "math/rand/v2"
	"sync"
	"testing"
	"time"

	"fingerpost/internal/control/triggers"
	"fingerpost/internal/test/natstest"
	"fingerpost/internal/test/testkit"
)

// noise does not compress.
func noise(seed byte, size int) string {
	text := make([]byte, size)
	_, _ = mathrand.NewChaCha8([32]byte{seed}).Read(text)
	return string(text)
}

// stallOn makes the node's Apply of one document wait until release is called. entered closes when it does.
func (n *node) stallOn(document string) (entered chan struct{}, release func()) {
	entered, released := make(chan struct{}), make(chan struct{})
	enter := sync.OnceFunc(func() { close(entered) })
	n.beforeApply = func(change Change) {
		if string(change.Document) == document {
			enter()
			select {
			case <-released:
			case <-n.t.Context().Done():
			}
		}
	}
	return entered, func() { close(released) }
}

func TestASlowEntryHoldsUpOnlyItsOwnTargets(t *testing.T) {
	t.Parallel()
	url := natstest.Start(t, natstest.Options{})[0].URL()
	a, b := newNode(t, "a", url).join(), newNode(t, "b", url)
	entered, release := b.stallOn("slow")
	b.join()
	a.mustPut("a", "slow")
	<-entered
	a.mustPut("a", "skipped")
	a.mustPut("a", "last")
	a.mustPut("b", "theirs")
	b.holds("b", "theirs")
	b.mustPut("b", "own")
	equal(t, "the state meanwhile", fmt.Sprint(b.state()), "map[b:own]")
	equal(t, "the version meanwhile", b.Status().StateVersion, 0)
	release()
	b.until("has dealt with all", b.changes.settled)
	equal(t, "what b applied", b.list(&b.applied), "theirs own slow last")
}

func TestAnEntryForTwoTargetsKeepsItsPlaceInTheOrderOfEach(t *testing.T) {
	t.Parallel()
	url := natstest.Start(t, natstest.Options{})[0].URL()
	a, b := newNode(t, "a", url).join(), newNode(t, "b", url)
	entered, release := b.stallOn("slow")
	b.join()
	a.mustPut("a", "slow")
	<-entered
	a.mustPut("both", "shared")
	a.mustPut("b", "newer")
	b.holds("b", "newer")
	release()
	b.until("has dealt with all", b.changes.settled)
	equal(t, "the state", fmt.Sprint(b.state()), "map[a:shared b:newer]")
}

func TestASmallChangePassesADocumentOnItsWay(t *testing.T) {
	t.Parallel()
	for _, direction := range []string{"down", "up"} {
		t.Run(direction, func(t *testing.T) {
			t.Parallel()
			server := natstest.Start(t, natstest.Options{})[0]
			link := natstest.NewNarrowLink(t, server, 0)
			near, far := newNode(t, "near", server.URL()).join(), newNode(t, "far", link.URL).join()
			release := link.HoldAfter(256 << 10)
			defer release()
			document, pusher := noise(1, 1<<20), map[string]*node{"down": near, "up": far}[direction]
			var pushing sync.WaitGroup
			pushing.Go(func() { pusher.mustPut("a", document) })
			far.until("is part of the way through the document", func() bool { return link.Held.Load() > 0 })
			near.mustPut("b", "drained")
			far.holds("b", "drained")
			far.mustPut("b", "restored")
			equal(t, "the size of the document that is held", len(far.state()["a"]), 0)
			release()
			pushing.Wait()
			far.holds("a", document)
			near.holds("a", document)
		})
	}
}

// The document takes longer than the pings by which a server is given up.
func TestADocumentCrossesASlowLink(t *testing.T) {
	t.Parallel()
	if testing.Short() {
		t.Skip("it waits for a slow link")
	}
	server := natstest.Start(t, natstest.Options{})[0]
	near, far := newNode(t, "near", server.URL()).join(), newNode(t, "far", natstest.NewNarrowLink(t, server, 512<<10).URL)
	far.beforeStart = func(c *Cluster) { c.pingInterval = 200 * time.Millisecond }
	far.join()
	document := noise(1, 1<<20)
	near.mustPut("a", document)
	far.holds("a", document)
}

// The trigger is one message, and takes longer than a ping, a heartbeat or a request may.
func TestATriggerCrossesASlowLink(t *testing.T) {
	t.Parallel()
	if testing.Short() {
		t.Skip("it waits for a slow link")
	}
	server := natstest.Start(t, natstest.Options{})[0]
	near := newNode(t, "near", server.URL()).join()
	far := newNode(t, "far", natstest.NewNarrowLink(t, server, 64<<10).URL).join()
	near.beginLargeTrigger(12_000)
	far.until("purges", func() bool { return far.list(&far.purged) == "large" })
}

func (n *node) beginLargeTrigger(urls int) {
	id, spec := rand.Text(), &triggers.Spec{Type: triggers.Purge, Selection: triggers.Selection{CCIDs: []string{"large"}}}
	for range urls {
		spec.ContentURLs = append(spec.ContentURLs, "http://a.example/"+rand.Text())
	}
	n.until("takes a trigger", func() bool {
		_, err := n.executor.Begin(n.t.Context(), id, spec)
		return err == nil
	})
}

func TestARoutersChangesPassATriggerOnItsWay(t *testing.T) {
	t.Parallel()
	server := natstest.Start(t, natstest.Options{})[0]
	link := natstest.NewNarrowLink(t, server, 0)
	near, far := newNode(t, "near", server.URL()).join(), newNode(t, "far", link.URL)
	far.settings.Roles[Router] = far
	far.join()
	release := link.HoldAfter(128 << 10)
	defer release()
	near.beginLargeTrigger(12_000)
	far.until("is part of the way through the trigger", func() bool { return link.Held.Load() > 0 })
	near.mustPut("b", "drained")
	far.holds("b", "drained")
	release()
	far.until("purges", func() bool { return far.list(&far.purged) == "large" })
}

func TestDocumentsThatAreStoredTogetherArriveWhole(t *testing.T) {
	t.Parallel()
	url := natstest.Start(t, natstest.Options{Config: "max_payload: 8KB"})[0].URL()
	a, b := newNode(t, "a", url).join(), newNode(t, "b", url).join()
	first, second := noise(1, 1<<20), noise(2, 1<<20)
	var pushing sync.WaitGroup
	pushing.Go(func() { a.mustPut("a", first) })
	b.mustPut("b", second)
	pushing.Wait()
	b.holds("a", first)
	a.holds("b", second)
}

func TestTheChunksOfABrokenUploadAreSweptOnceTheyStopGrowing(t *testing.T) {
	t.Parallel()
	url := natstest.Start(t, natstest.Options{})[0].URL()
	n, js := newNode(t, "n", url).join(), outsider(t, url)
	document := noise(1, 100<<10)
	n.mustPut("a", document)
	const orphan = "$O.fingerpost-test-documents.C.orphan"
	s, _ := n.link.current()
	var unused leftovers
	for chunks := range uint64(2) {
		_, err := js.Publish(t.Context(), orphan, []byte("chunk"))
		testkit.Must(t, err)
		unused = n.changes.sweep(s, unused)
		equal(t, "what is unused", fmt.Sprint(unused), fmt.Sprint(leftovers{orphan: chunks + 1}))
	}
	n.changes.sweep(s, unused)
	equal(t, "what is left over", len(n.changes.sweep(s, nil)), 0)
	newNode(t, "late", url).join().holds("a", document)
}

func TestAWindowFillsALongLinkAndSparesASlowOne(t *testing.T) {
	for _, c := range []struct {
		roundTrip          time.Duration
		rate, fewest, most int
	}{
		{time.Millisecond, 512 << 10, 1, 1},
		{200 * time.Millisecond, 512 << 10, 1, 2},
		{200 * time.Millisecond, 100 << 20, widestWindow, widestWindow},
	} {
		w := window{chunks: 1, roundTrip: c.roundTrip}
		for range 20 {
			w.adjust(c.roundTrip + time.Duration(w.chunks*chunkSize)*time.Second/time.Duration(c.rate))
		}
		if w.chunks < c.fewest || w.chunks > c.most {
			t.Errorf("%+v gives a window of %d", c, w.chunks)
		}
	}
}
