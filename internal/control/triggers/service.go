package triggers

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/base/jsontree"
)

// The reasons for which a Service refuses a request.
var (
	ErrLoop     = errors.New("the command has looped")
	ErrNotFound = errors.New("no such trigger: it never was, has been deleted, or has expired")
	ErrBusy     = errors.New("too many triggers are unfinished; wait, or cancel some")
	ErrTooLarge = errors.New("the trigger is too large for the cluster; send it in parts")
	errStopped  = errors.New("this process is starting, handing over or stopping")
)

// cancelWait is how long Cancel waits for work to stop before it reports that it goes on.
const cancelWait = time.Second

// Options are fixed for the life of a Service.
type Options struct {
	// Dir keeps the status resources. It is made when first needed.
	Dir string
	// CDNID is this CDN's provider id.
	CDNID      string
	Executor   Executor
	Logger     *slog.Logger
	Registerer prometheus.Registerer
}

// Service accepts commands and keeps their status resources. It is safe for concurrent use.
type Service struct {
	options Options
	metrics metrics

	// life is read-locked by each request for a change, so that none is under way once Stop has returned.
	life    sync.RWMutex
	running context.Context // nil while stopped
	stop    context.CancelFunc
	runs    sync.WaitGroup

	mu     sync.Mutex
	ledger ledger
}

// Open reads the stored triggers. The Service takes no command until it is started.
func Open(o Options) *Service {
	s := &Service{options: o, ledger: ledger{dir: o.Dir, log: o.Logger}}
	s.ledger.load()
	s.metrics = newMetrics(o.Registerer, func() float64 {
		s.mu.Lock()
		defer s.mu.Unlock()
		return float64(len(s.ledger.unfinished.entries))
	})
	return s
}

// Start resumes the unfinished triggers, and takes commands from now on.
func (s *Service) Start() {
	s.life.Lock()
	defer s.life.Unlock()
	if s.running != nil {
		return
	}
	s.running, s.stop = context.WithCancel(context.Background())
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, e := range s.ledger.unfinished.entries {
		s.launch(e)
	}
}

// Stop sets the unfinished triggers aside for the next Start, in this process or another.
func (s *Service) Stop() {
	s.life.Lock()
	defer s.life.Unlock()
	if s.running != nil {
		s.stop()
		s.runs.Wait()
		s.running = nil
	}
}

// CheckPath returns ErrLoop if a command has been through this CDN already.
func (s *Service) CheckPath(c *Command) error {
	if slices.ContainsFunc(c.CDNPath, func(id string) bool { return strings.EqualFold(id, s.options.CDNID) }) {
		return fmt.Errorf("%w: its cdn-path holds this CDN's own id, %s", ErrLoop, s.options.CDNID)
	}
	return nil
}

// Accept begins a trigger and returns its status resource. What that does not call finished is on disk.
func (s *Service) Accept(ctx context.Context, t *Spec) (id string, status Status, err error) {
	s.life.RLock()
	defer s.life.RUnlock()
	if s.running == nil {
		return "", Status{}, errStopped
	}
	s.mu.Lock()
	room := s.ledger.hasRoomFor(t)
	s.mu.Unlock()
	if !room {
		return "", Status{}, ErrBusy
	}
	now := time.Now()
	e := &entry{id: strings.ToLower(rand.Text()), record: record{now, Status{Trigger: t, Created: now.Unix(), Modified: now.Unix(), State: Pending}}}
	outcome, err := s.begin(ctx, e.id, t)
	if err != nil {
		return "", Status{}, err
	}
	if outcome.State != Pending {
		s.conclude(e, outcome)
	} else {
		e.Status.Errors, e.Status.Warnings = outcome.Errors, outcome.Warnings
		if err := s.ledger.write(e); err != nil {
			return "", Status{}, fmt.Errorf("cannot write to the state directory: %w", err)
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	status = e.Status
	s.ledger.add(e)
	if !status.State.Finished() {
		s.launch(e)
	}
	return e.id, status, nil
}

func (s *Service) begin(ctx context.Context, id string, t *Spec) (Outcome, error) {
	if name := jsontree.Clip(string(t.Type)); !slices.Contains(types, name) {
		why := fmt.Sprintf("the type %q is not purge, invalidate or preposition%s", name, diag.Suggest(name, types))
		return Outcome{State: Complete, Errors: []Error{{EUnsupported, t.Selection, why}}}, nil
	}
	return s.options.Executor.Begin(ctx, id, t)
}

// launch starts a run of an unfinished trigger. The caller holds life and mu.
func (s *Service) launch(e *entry) {
	ctx, cancel := context.WithCancelCause(s.running)
	done := make(chan struct{})
	e.cancel, e.done = cancel, done
	if e.Status.State == Cancelling {
		cancel(ErrCancelled)
	}
	s.runs.Go(func() {
		defer close(done)
		defer cancel(nil)
		started := func(waitingFor ...string) {
			s.mu.Lock()
			defer s.mu.Unlock()
			if e.Status.State == Pending {
				e.set(Active)
			}
			e.Status.WaitingFor = waitingFor
		}
		t := e.Status.Trigger
		outcome := finishOrFail(t, func() Outcome { return s.options.Executor.Finish(ctx, e.id, t, started) })
		s.mu.Lock()
		defer s.mu.Unlock()
		if deleted := s.ledger.byID[e.id] == nil; deleted || ctx.Err() != nil && e.Status.State != Cancelling {
			return
		}
		s.ledger.unfinished.remove(e)
		s.conclude(e, outcome)
		s.ledger.add(e)
	})
}

func (e *entry) set(state State) { e.Status.State, e.Status.Modified = state, time.Now().Unix() }

// conclude gives a trigger its final state. One that was cancelled too late to stop it is complete.
func (s *Service) conclude(e *entry, outcome Outcome) {
	t := e.Status.Trigger
	e.Status.WaitingFor = nil
	e.Status.Errors = slices.Concat(e.Status.Errors, outcome.Errors)
	e.Status.Warnings = slices.Concat(e.Status.Warnings, outcome.Warnings)
	switch {
	case e.Status.State == Cancelling && (outcome.State != Complete || len(outcome.Errors) > 0):
		if !slices.ContainsFunc(outcome.Errors, func(e Error) bool { return e.Code == ECanceled }) {
			e.Status.Errors = append(e.Status.Errors, Error{ECanceled, t.Selection, ErrCancelled.Error()})
		}
		e.set(Cancelled)
	case len(e.Status.Errors) > 0:
		e.set(Failed)
	default:
		e.set(outcome.State)
	}
	s.ledger.save(e)
	for _, failure := range outcome.Errors {
		if failure.Code == ECDN {
			s.options.Logger.Error("a trigger failed by a fault of the node", "id", e.id, "error", failure.Description)
		}
	}
	s.metrics.count(t.Type, e.Status.State)
	s.options.Logger.Info("trigger finished", "id", e.id, "type", jsontree.Clip(string(t.Type)), "status", e.Status.State)
}

// Cancel asks for triggers to stop, and reports whether all have. If one is unknown, none is cancelled.
func (s *Service) Cancel(ids []string) (stopped bool, err error) {
	runs, err := s.cancel(ids)
	if err != nil {
		return false, err
	}
	timeout := time.After(cancelWait)
	for _, done := range runs {
		select {
		case <-done:
		case <-timeout:
			return false, nil
		}
	}
	return true, nil
}

func (s *Service) cancel(ids []string) (runs []chan struct{}, err error) {
	err = s.change(ids, func(e *entry) {
		if !e.Status.State.Finished() {
			e.set(Cancelling)
			s.ledger.save(e)
			e.cancel(ErrCancelled)
			runs = append(runs, e.done)
		}
	})
	return runs, err
}

// Delete cancels a trigger and removes its status resource. What it has done stays done.
func (s *Service) Delete(id string) error {
	return s.change([]string{id}, func(e *entry) {
		if !e.Status.State.Finished() {
			e.cancel(ErrCancelled)
		}
		s.ledger.remove(e)
	})
}

func (s *Service) change(ids []string, apply func(*entry)) error {
	s.life.RLock()
	defer s.life.RUnlock()
	if s.running == nil {
		return errStopped
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.ledger.expire()
	for _, id := range ids {
		if s.ledger.byID[id] == nil {
			return fmt.Errorf("%q: %w", jsontree.Clip(id), ErrNotFound)
		}
	}
	for _, id := range ids {
		apply(s.ledger.byID[id])
	}
	return nil
}

// Status returns a status resource, or ErrNotFound.
func (s *Service) Status(id string) (Status, error) {
	switch e, found := s.find(id); {
	case !found:
		return Status{}, ErrNotFound
	case e.shelved:
		return s.ledger.readShelved(id)
	default:
		return e.Status, nil
	}
}

// find returns a copy of an entry.
func (s *Service) find(id string) (entry, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.ledger.expire()
	if e := s.ledger.byID[id]; e != nil {
		return *e, true
	}
	return entry{}, false
}

// Collection lists the triggers, oldest first, as URLs below base. filter is Pending, Active, Complete or Failed, or empty for all.
func (s *Service) Collection(base string, filter State) Collection {
	link := func(name State) string { return base + "/" + string(name) }
	c := Collection{
		Triggers: []string{}, CDNID: s.options.CDNID,
		All: base, Pending: link(Pending), Active: link(Active), Complete: link(Complete), Failed: link(Failed),
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.ledger.expire()
	c.Kept = int64(s.ledger.kept() / time.Second)
	for _, e := range slices.SortedFunc(maps.Values(s.ledger.byID), byAcceptance) {
		if filter == "" || e.Status.State.collection() == filter {
			c.Triggers = append(c.Triggers, base+"/"+e.id)
		}
	}
	return c
}
