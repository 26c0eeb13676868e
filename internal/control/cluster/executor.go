package cluster

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"fingerpost/internal/base/timing"
	"fingerpost/internal/control/triggers"
)

// fleetExecutor is the side of the node that took a trigger: it sends it to all, and gathers their results.
type fleetExecutor struct{ *triggerLog }

// Begin returns once JetStream has the trigger and, unless the stream is slow, this node has purged.
func (f fleetExecutor) Begin(ctx context.Context, id string, spec *triggers.Spec) (triggers.Outcome, error) {
	text, err := spec.MarshalJSON()
	if err != nil {
		return triggers.Outcome{}, err
	}
	sequence, err := f.send(ctx, id, command{Gzip: pack(text)})
	if errors.Is(err, nats.ErrMaxPayload) {
		err = fmt.Errorf("%w: compressed, it is more than NATS's max_payload", triggers.ErrTooLarge)
	}
	if err != nil {
		return triggers.Outcome{}, err
	}
	ctx, cancel := context.WithTimeout(ctx, storeTimeout)
	defer cancel()
	f.link.await(ctx, func() bool {
		f.mu.Lock()
		defer f.mu.Unlock()
		return f.taken.Sequence >= sequence
	})
	return triggers.Outcome{State: triggers.Pending}, nil
}

func (f fleetExecutor) send(ctx context.Context, id string, c command) (uint64, error) {
	s, err := f.link.usable(ctx, f.tail.stream)
	if err != nil {
		return 0, err
	}
	sequence, err := f.store(ctx, s, f.tail.stream.prefix+token(id), fmt.Sprint(id, c.Cancel), encode(c))
	f.tail.expect(sequence)
	return sequence, err
}

// Finish waits for every cache node on the list, whether it is up or not. If one is taken off the list first
// the trigger is only "processed": that node will apply it if it comes back, but nobody will be told.
func (f fleetExecutor) Finish(ctx context.Context, id string, _ *triggers.Spec, progress func(waitingFor ...string)) triggers.Outcome {
	awaited, results := map[string]bool{}, map[string]result{}
	var asked time.Time
	for delay := 10 * time.Millisecond; ; delay = min(2*delay, lastRetry) {
		// NATS is not asked while all that are waited for stay down, which can last for hours and for many triggers.
		if _, alive := f.unfinished(results); !alive.Before(asked) {
			if now := time.Now(); f.gather(ctx, id, results) {
				asked = now
			}
		}
		waiting, _ := f.unfinished(results)
		if len(waiting) == 0 {
			return combine(awaited, results)
		}
		for _, name := range waiting {
			awaited[name] = true
		}
		progress(waiting...)
		if !timing.Sleep(ctx, delay) {
			break
		}
	}
	if errors.Is(context.Cause(ctx), triggers.ErrCancelled) {
		if _, err := f.send(f.ctx, id, command{Cancel: true}); err != nil {
			f.log.Warn("the other nodes were not told that a trigger is cancelled", "id", id, "error", err)
		}
	}
	return triggers.Outcome{State: triggers.Pending}
}

// unfinished names the cache nodes that have no result, and gives a time after which none of them can have sent one.
func (f fleetExecutor) unfinished(results map[string]result) (names []string, alive time.Time) {
	if _, done := results[f.options.Member]; !done {
		names, alive = append(names, f.options.Member), time.Now()
	}
	f.roster.mu.Lock()
	defer f.roster.mu.Unlock()
	for name, m := range f.roster.members {
		if _, done := results[name]; !done && slices.Contains(m.Roles, Cache) {
			names = append(names, name)
			if until := m.known.Add(f.roster.silence()); until.After(alive) {
				alive = until
			}
		}
	}
	slices.Sort(names)
	return names, alive
}

// gather adds the results that JetStream has. It reports whether it got them all.
func (f fleetExecutor) gather(ctx context.Context, id string, results map[string]result) bool {
	s, err := f.link.current()
	if err != nil || !f.roster.level.Load() {
		return false
	}
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	source, err := s.js.Stream(ctx, f.results.name)
	if err != nil {
		return false
	}
	prefix := f.results.prefix + token(id) + "."
	info, err := source.Info(ctx, jetstream.WithSubjectFilter(prefix+">"))
	if err != nil {
		return false
	}
	if isFull(info, len(f.roster.cards())+1) {
		f.complain("results", fmt.Errorf("the stream %s is full, so triggers stay active; raise its limits", f.results.name))
	}
	for subject := range info.State.Subjects {
		node, outcome, _ := strings.Cut(strings.TrimPrefix(subject, prefix), ".")
		if _, known := results[fromToken(node)]; outcome == succeeded {
			results[fromToken(node)] = result{}
		} else if !known {
			m, err := source.GetLastMsgForSubject(ctx, subject)
			if err != nil {
				return false
			}
			read, err := decode[result](m.Data)
			if err != nil {
				read.Errors = []triggers.Error{{Code: triggers.ECDN, Description: "the node's result cannot be read: " + err.Error()}}
			}
			results[fromToken(node)] = read
		}
	}
	return true
}

// isFull reports whether a stream of results refuses new ones, or drops old ones before each member has stored one.
func isFull(info *jetstream.StreamInfo, members int) bool {
	const oneResult = 256 // bytes
	limits, state := info.Config, info.State
	atLimit := limits.MaxMsgs > 0 && state.Msgs >= uint64(limits.MaxMsgs) || limits.MaxBytes > 0 && state.Bytes+oneResult > uint64(limits.MaxBytes)
	return atLimit && (limits.Discard == jetstream.DiscardNew || state.Msgs < uint64(members))
}

// combine gives each error and warning once, with the nodes that had it.
func combine(awaited map[string]bool, results map[string]result) triggers.Outcome {
	outcome := triggers.Outcome{State: triggers.Complete}
	for name := range awaited {
		if _, done := results[name]; !done {
			outcome.State = triggers.Processed
		}
	}
	outcome.Errors = onceEach(results, func(r result) []triggers.Error { return r.Errors },
		func(e *triggers.Error, where string) { e.Description += where })
	outcome.Warnings = onceEach(results, func(r result) []triggers.Warning { return r.Warnings },
		func(w *triggers.Warning, where string) { w.Description += where })
	return outcome
}

// onceEach returns the distinct items of all results, and tells note on which nodes each was.
func onceEach[T triggers.Error | triggers.Warning](results map[string]result, itemsOf func(result) []T, note func(*T, string)) (items []T) {
	var nodes [][]string
	for _, name := range slices.Sorted(maps.Keys(results)) {
		for _, item := range itemsOf(results[name]) {
			i := slices.IndexFunc(items, func(other T) bool { return reflect.DeepEqual(other, item) })
			if i < 0 {
				i, items, nodes = len(nodes), append(items, item), append(nodes, nil)
			}
			nodes[i] = append(nodes[i], name)
		}
	}
	for i, names := range nodes {
		note(&items[i], " (on "+strings.Join(names, ", ")+")")
	}
	return items
}
