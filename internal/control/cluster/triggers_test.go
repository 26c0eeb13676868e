package cluster

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"testing"

	"fingerpost/internal/control/triggers"
	"fingerpost/internal/test/natstest"
	"fingerpost/internal/test/testkit"
)

// trigger is one that a node has taken and is waiting for.
type trigger struct {
	waiting chan string
	outcome chan triggers.Outcome
	cancel  context.CancelCauseFunc
}

func (n *node) trigger(kind triggers.Type, collection string) trigger {
	n.t.Helper()
	id, spec := rand.Text(), &triggers.Spec{Type: kind, Selection: triggers.Selection{CCIDs: []string{collection}}}
	n.until("takes a trigger", func() bool {
		_, err := n.executor.Begin(n.t.Context(), id, spec)
		return err == nil
	})
	ctx, cancel := context.WithCancelCause(n.t.Context())
	running, executor := trigger{make(chan string), make(chan triggers.Outcome, 1), cancel}, n.executor
	go func() {
		running.outcome <- executor.Finish(ctx, id, spec, func(waitingFor ...string) {
			select {
			case running.waiting <- strings.Join(waitingFor, " "):
			default:
			}
		})
	}()
	return running
}

func (running trigger) waitsFor(t *testing.T, names string) {
	t.Helper()
	for {
		select {
		case outcome := <-running.outcome:
			t.Fatalf("the trigger ended as %v without waiting for %s", outcome, names)
		case waiting := <-running.waiting:
			if waiting == names {
				return
			}
		}
	}
}

func twoNodes(t *testing.T) (a, b *node, url string) {
	url = natstest.Start(t, natstest.Options{Config: "max_payload: 32KB"})[0].URL()
	a, b = newNode(t, "a", url).join(), newNode(t, "b", url).join()
	a.sees("b", Up)
	return a, b, url
}

func TestATriggerWaitsForANodeThatIsDown(t *testing.T) {
	t.Parallel()
	a, b, _ := twoNodes(t)
	equal(t, "the first outcome", (<-a.trigger(triggers.Purge, "one").outcome).State, triggers.Complete)
	b.until("has noted it", func() bool { return b.triggers.finishedThrough().Sequence == 1 })
	b.Close()
	second := a.trigger(triggers.Purge, "two")
	second.waitsFor(t, "b")
	equal(t, "what b has purged by the time that it trusts its disk", b.join().list(&b.purged), "one two")
	equal(t, "the second outcome", (<-second.outcome).State, triggers.Complete)
}

func TestANodeThatFinishesAndLeavesAtOnceIsNotWaitedFor(t *testing.T) {
	t.Parallel()
	a, b, _ := twoNodes(t)
	b.Close()
	running := a.trigger(triggers.Purge, "one")
	running.waitsFor(t, "b")
	running.waitsFor(t, "b")
	b.join().until("has reported", func() bool { return b.triggers.finishedThrough().Sequence == 1 })
	b.Close()
	equal(t, "the outcome", (<-running.outcome).State, triggers.Complete)
}

func TestRemovingANodeLeavesItsTriggersProcessed(t *testing.T) {
	t.Parallel()
	a, b, _ := twoNodes(t)
	b.Close()
	a.sees("b", Stopped)
	running := a.trigger(triggers.Purge, "one")
	running.waitsFor(t, "b")
	testkit.Must(t, a.Remove(t.Context(), "b"))
	equal(t, "the outcome", (<-running.outcome).State, triggers.Processed)
	equal(t, "what b purges when it comes back after all", b.join().list(&b.purged), "one")
}

func TestANodeThatMissedExpiredTriggersPurgesEverything(t *testing.T) {
	t.Parallel()
	a, b, url := twoNodes(t)
	<-a.trigger(triggers.Purge, "one").outcome
	b.until("has noted it", func() bool { return b.triggers.finishedThrough().Sequence == 1 })
	b.Close()
	a.trigger(triggers.Purge, "expired")
	stream, err := outsider(t, url).Stream(t.Context(), "fingerpost-test-triggers")
	testkit.Must(t, err)
	testkit.Must(t, stream.Purge(t.Context()))
	equal(t, "what b purged", b.join().list(&b.purged), "one *")
	b.Close()
	equal(t, "what b has purged after another restart", b.join().list(&b.purged), "one *")
}

func TestErrorsNameTheirNodes(t *testing.T) {
	t.Parallel()
	a, _, _ := twoNodes(t)
	equal(t, "the errors", fmt.Sprint((<-a.trigger(triggers.Purge, "forbidden").outcome).Errors), "[not yours (on a, b) (eperm)]")
}

func TestACancellationReachesEveryNode(t *testing.T) {
	t.Parallel()
	a, b, _ := twoNodes(t)
	running := a.trigger(triggers.Preposition, "endless")
	running.waitsFor(t, "a b")
	running.cancel(triggers.ErrCancelled)
	b.until("stops", func() bool { return b.list(&b.purged) == triggers.ErrCancelled.Error() })
}

func TestBadTriggersHoldUpNoOthers(t *testing.T) {
	t.Parallel()
	a, b, url := twoNodes(t)
	js := outsider(t, url)
	for _, data := range [][]byte{[]byte("?"), encode(command{Gzip: pack([]byte(`{"type": "shred", "content.ccid": ["all"]}`))})} {
		_, err := js.Publish(t.Context(), "fingerpost.test.triggers."+token("id"), data)
		testkit.Must(t, err)
	}
	huge := &triggers.Spec{Type: triggers.Purge}
	for range 5000 {
		huge.ContentURLs = append(huge.ContentURLs, "http://a.example/"+rand.Text())
	}
	if _, err := a.executor.Begin(t.Context(), "huge", huge); !errors.Is(err, triggers.ErrTooLarge) {
		t.Errorf("a trigger larger than a message gives %v", err)
	}
	<-a.trigger(triggers.Purge, "good").outcome
	equal(t, "what b purged", b.list(&b.purged), "good")
	equal(t, "whether b reports the type", b.reports(`does not know the type "shred"`), true)
}
