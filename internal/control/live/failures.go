package live

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/control/cluster"
)

// cause is what set a change off.
type cause string

const (
	byReload cause = "reload"
	byFile   cause = "file"
	byPull   cause = "pull"
	byPush   cause = "push"
	// byCallback is a change sent to the uCDN.
	byCallback cause = "callback"
)

// Failure is a change that was refused, and has not been followed by a good one of its kind.
type Failure struct {
	// Part is a document's name, or "configuration", "callback", "geo", "zones" or "credentials".
	Part   string    `json:"part"`
	Cause  cause     `json:"cause"`
	Since  time.Time `json:"since"`
	Errors diag.List `json:"errors"`
}

type failureKey struct {
	part  string
	cause cause
}

type failures struct {
	mu     sync.Mutex
	latest map[failureKey]Failure
}

// set notes the outcome of a change, and reports whether it differs from the one before.
func (f *failures) set(part string, by cause, problems diag.List) (news bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	key := failureKey{part, by}
	old, failing := f.latest[key]
	if problems == nil {
		delete(f.latest, key)
		return failing
	}
	if f.latest == nil {
		f.latest = map[failureKey]Failure{}
	}
	f.latest[key] = Failure{Part: part, Cause: by, Since: cmp.Or(old.Since, time.Now()), Errors: problems}
	return !slices.Equal(old.Errors, problems)
}

func (f *failures) clear(by cause) {
	f.mu.Lock()
	defer f.mu.Unlock()
	maps.DeleteFunc(f.latest, func(key failureKey, _ Failure) bool { return key.cause == by })
}

// record logs and counts the outcome of a change. Pulls and callbacks repeat, so theirs is logged only when it differs.
func (s *System) record(part string, by cause, err error) {
	if errors.Is(err, errFrozen) || errors.Is(err, ErrUnknown) || errors.Is(err, cluster.ErrUnavailable) {
		return
	}
	var problems diag.List
	problems.AddError(diag.Position{}, "", err)
	if news := s.failures.set(part, by, problems); (by == byPull || by == byCallback) && !news {
		return
	}
	if err == nil {
		s.changes.WithLabelValues(string(by), "applied").Inc()
		s.options.Logger.Info("change applied", "part", part, "cause", by)
		return
	}
	s.changes.WithLabelValues(string(by), "refused").Inc()
	s.options.Logger.Error("change failed; the old state keeps serving", "part", part, "cause", by)
	s.options.Report(problems)
}

// Failures lists the refused changes that still stand.
func (s *System) Failures() []Failure {
	in := s.State().in
	s.failures.mu.Lock()
	defer s.failures.mu.Unlock()
	list := []Failure{}
	for _, failure := range s.failures.latest {
		if _, configured := in.stamps[failure.Part]; configured || failure.Part == configPart || failure.Part == callbackPart {
			list = append(list, failure)
		}
	}
	slices.SortFunc(list, func(a, b Failure) int { return cmp.Or(cmp.Compare(a.Part, b.Part), cmp.Compare(a.Cause, b.Cause)) })
	return list
}
