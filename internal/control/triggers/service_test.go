package triggers

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/prometheus/client_golang/prometheus/testutil"

	"fingerpost/internal/test/testkit"
)

// steered finishes purges at once, and prepositions step by step as the test says.
type steered struct {
	turn     chan struct{}
	outcome  chan Outcome
	stubborn bool
	refusal  error
}

func (x *steered) Begin(_ context.Context, _ string, t *Spec) (Outcome, error) {
	if t.Type == Preposition {
		return Outcome{State: Pending}, x.refusal
	}
	return Outcome{State: Complete}, x.refusal
}

func (x *steered) Finish(ctx context.Context, _ string, _ *Spec, started func(...string)) Outcome {
	if x.stubborn {
		ctx = context.WithoutCancel(ctx)
	}
	for {
		select {
		case <-x.turn:
			started()
		case outcome := <-x.outcome:
			return outcome
		case <-ctx.Done():
			return Outcome{State: Pending}
		}
	}
}

type rig struct {
	*Service
	*steered
	t *testing.T
}

func newRig(t *testing.T, dir string) rig {
	x := &steered{turn: make(chan struct{}), outcome: make(chan Outcome)}
	s := Open(Options{Dir: dir, CDNID: "AS64496:0", Executor: x, Logger: slog.New(slog.DiscardHandler)})
	s.Start()
	t.Cleanup(s.Stop)
	return rig{s, x, t}
}

func withRig(t *testing.T, test func(t *testing.T, r rig)) {
	synctest.Test(t, func(t *testing.T) { test(t, newRig(t, t.TempDir())) })
}

func (r rig) restart() rig {
	r.Stop()
	return newRig(r.t, r.options.Dir)
}

func oneURL(kind Type) *Spec {
	return &Spec{Type: kind, Selection: Selection{ContentURLs: []string{"https://video.example/a"}}}
}

func (r rig) accept(kind Type) string {
	r.t.Helper()
	id, _, err := r.Accept(r.t.Context(), oneURL(kind))
	testkit.Must(r.t, err)
	return id
}

// expect checks a trigger's state and error codes, and that it is in one filtered collection only.
func (r rig) expect(id string, state, collection State, codes ...Code) Status {
	r.t.Helper()
	synctest.Wait()
	status, err := r.Status(id)
	testkit.Must(r.t, err)
	if status.State != state || !slices.EqualFunc(status.Errors, codes, func(e Error, c Code) bool { return e.Code == c }) {
		r.t.Errorf("got %s %v, want %s %v", status.State, status.Errors, state, codes)
	}
	for _, filter := range []State{"", Pending, Active, Complete, Failed} {
		if listed := slices.Contains(r.Collection("/t", filter).Triggers, "/t/"+id); listed != (filter == "" || filter == collection) {
			r.t.Errorf("a trigger that is %s: listed in %q is %v", state, filter, listed)
		}
	}
	return status
}

func (r rig) expectGone(id string) {
	r.t.Helper()
	synctest.Wait()
	_, err := r.Status(id)
	if _, statErr := os.Stat(r.ledger.path(id)); !errors.Is(err, ErrNotFound) || statErr == nil {
		r.t.Errorf("the trigger is still there: %v, %v", err, statErr)
	}
}

func TestATriggerMovesThroughItsStates(t *testing.T) {
	withRig(t, func(t *testing.T, r rig) {
		id := r.accept(Preposition)
		r.expect(id, Pending, Pending)
		r.turn <- struct{}{}
		r.expect(id, Active, Active)
		time.Sleep(5 * time.Second)
		r.outcome <- Outcome{State: Complete}
		if status := r.expect(id, Complete, Complete); status.Modified != status.Created+5 {
			t.Errorf("ctime %d, mtime %d", status.Created, status.Modified)
		}

		id = r.accept(Preposition)
		r.outcome <- Outcome{State: Processed}
		r.expect(id, Processed, Complete)

		id = r.accept(Preposition)
		r.outcome <- Outcome{State: Complete, Errors: []Error{{Code: EContent}}}
		r.expect(id, Failed, Failed, EContent)

		r.expect(r.accept("purg"), Failed, Failed, EUnsupported)
		for _, labels := range [][]string{{"preposition", "complete"}, {"preposition", "failed"}, {"unsupported", "failed"}} {
			if n := testutil.ToFloat64(r.metrics.finished.WithLabelValues(labels...)); n != 1 {
				t.Errorf("%v is counted %v times", labels, n)
			}
		}
	})
}

func TestCancelling(t *testing.T) {
	withRig(t, func(t *testing.T, r rig) {
		cancel := func(wantStopped bool, ids ...string) {
			t.Helper()
			if stopped, err := r.Cancel(ids); err != nil || stopped != wantStopped {
				t.Errorf("stopped is %v, %v", stopped, err)
			}
		}
		waiting, done := r.accept(Preposition), r.accept(Purge)
		if _, err := r.Cancel([]string{waiting, "unknown"}); !errors.Is(err, ErrNotFound) {
			t.Errorf("got %v", err)
		}
		r.expect(waiting, Pending, Pending)
		cancel(true, waiting, done)
		r.expect(waiting, Cancelled, Failed, ECanceled)
		r.expect(done, Complete, Complete)

		r.stubborn = true
		late := r.accept(Preposition)
		cancel(false, late)
		r.expect(late, Cancelling, Active)
		// A process that starts now finds what a crash would have left.
		newRig(t, r.options.Dir).expect(late, Cancelled, Failed, ECanceled)
		r.outcome <- Outcome{State: Complete}
		r.expect(late, Complete, Complete)
	})
}

func TestDeletingStopsTheWorkAndLeavesNothing(t *testing.T) {
	withRig(t, func(t *testing.T, r rig) {
		for _, id := range []string{r.accept(Preposition), r.accept(Purge)} {
			testkit.Must(t, r.Delete(id))
			r.expectGone(id)
			if err := r.Delete(id); !errors.Is(err, ErrNotFound) {
				t.Errorf("got %v", err)
			}
		}
		r.runs.Wait()
	})
}

func TestARestartKeepsStatusesAndResumesWork(t *testing.T) {
	withRig(t, func(t *testing.T, r rig) {
		done, _, err := r.Accept(t.Context(), specOf(t, `{"type":"purge","content.ccid":["a"],"x-ticket":7}`))
		testkit.Must(t, err)
		before, unfinished := r.expect(done, Complete, Complete), r.accept(Preposition)
		r.turn <- struct{}{}
		r = r.restart()
		if after := r.expect(done, Complete, Complete); !reflect.DeepEqual(before, after) {
			t.Errorf("%+v became %+v", before, after)
		}
		r.expect(unfinished, Pending, Pending)

		r.Stop()
		if _, _, err := r.Accept(t.Context(), oneURL(Purge)); !errors.Is(err, errStopped) {
			t.Errorf("a stopped service answered %v", err)
		}
		r.Start()
		r.outcome <- Outcome{State: Complete}
		r.expect(unfinished, Complete, Complete)
		r.restart().expect(unfinished, Complete, Complete)
	})
}

func TestUnreadableFilesAreSkippedAndLeft(t *testing.T) {
	withRig(t, func(t *testing.T, r rig) {
		good := r.accept(Purge)
		text, err := os.ReadFile(r.ledger.path(good))
		testkit.Must(t, err)
		bad := map[string]string{"newer": strings.Replace(string(text), `"format":1`, `"format":2`, 1), "cut": string(text[:40]), "bare": `{"format":1}`}
		for id, content := range bad {
			testkit.WriteFile(t, r.ledger.path(id), content)
		}
		r = r.restart()
		files, _ := os.ReadDir(r.options.Dir)
		if got := r.Collection("", "").Triggers; !slices.Equal(got, []string{"/" + good}) || len(files) != 1+len(bad) {
			t.Errorf("got %v and %d files", got, len(files))
		}
	})
}

func TestOnlyUnfinishedWorkNeedsTheStateDirectory(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, filepath.Join(testkit.Dir(t, map[string]string{"file": ""}), "file", "triggers"))
		r.expect(r.accept(Purge), Complete, Complete)
		if _, _, err := r.Accept(t.Context(), oneURL(Preposition)); err == nil || len(r.Collection("", "").Triggers) != 1 {
			t.Errorf("a preposition that cannot be stored gave %v", err)
		}
	})
}

func TestARefusedTriggerLeavesNoResource(t *testing.T) {
	withRig(t, func(t *testing.T, r rig) {
		r.refusal = errors.New("the disk is full")
		if _, _, err := r.Accept(t.Context(), oneURL(Purge)); !errors.Is(err, r.refusal) || len(r.Collection("", "").Triggers) != 0 {
			t.Errorf("got %v", err)
		}
	})
}

func TestFinishedTriggersExpireAfterADay(t *testing.T) {
	withRig(t, func(_ *testing.T, r rig) {
		done, unfinished := r.accept(Purge), r.accept(Preposition)
		time.Sleep(time.Duration(r.Collection("", "").Kept) * time.Second)
		r.expect(done, Complete, Complete)
		time.Sleep(time.Second)
		r.expectGone(done)
		r.outcome <- Outcome{State: Complete}
		synctest.Wait()
		time.Sleep(24 * time.Hour)
		r.expect(unfinished, Complete, Complete)
	})
}

func TestAFullHistoryOrQueueStillTakesAPurge(t *testing.T) {
	withRig(t, func(t *testing.T, r rig) {
		// Filling the ledger through Accept would take a write to disk for each.
		fill := func(n int, state State) {
			for range n {
				id := strconv.Itoa(len(r.ledger.byID))
				r.ledger.add(&entry{id: id, record: record{Status: Status{Trigger: oneURL(Purge), Modified: time.Now().Unix(), State: state}}})
			}
		}
		oldest := r.accept(Purge)
		time.Sleep(time.Hour)
		fill(maxFinished-1, Complete)
		fill(maxUnfinished, Pending)
		time.Sleep(time.Minute)
		r.expect(oldest, Complete, Complete)
		if _, _, err := r.Accept(t.Context(), oneURL(Preposition)); !errors.Is(err, ErrBusy) {
			t.Errorf("got %v", err)
		}
		r.expect(r.accept(Purge), Complete, Complete)
		r.expectGone(oldest)
		if c := r.Collection("", Complete); len(c.Triggers) != maxFinished || c.Kept != 60 {
			t.Errorf("%d triggers, said to be kept for %d s", len(c.Triggers), c.Kept)
		}
		r.ledger.unfinished.size = urgentFactor * maxUnfinishedSize
		if _, _, err := r.Accept(t.Context(), oneURL(Purge)); !errors.Is(err, ErrBusy) {
			t.Errorf("purges that pile up have no bound: %v", err)
		}
	})
}

func TestLargeStatusesAreBoundedBySize(t *testing.T) {
	l := ledger{dir: t.TempDir(), byID: map[string]*entry{}}
	large := Status{Modified: time.Now().Unix(), State: Failed, Errors: []Error{{Description: strings.Repeat("x", maxFinishedSize/3)}}}
	for _, id := range []string{"a", "b", "c"} {
		l.add(&entry{id: id, record: record{Status: large}})
	}
	if len(l.byID) != 2 || l.byID["a"] != nil {
		t.Errorf("%d are kept", len(l.byID))
	}
}
