// Package journal records how changes ended: in the log, in a metric, and as a list of the failures that still stand.
package journal

import (
	"cmp"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/control/inputs"
	"fingerpost/internal/control/live"
)

// Cause is what set a change off.
type Cause string

// The causes.
const (
	ByReload Cause = "reload"
	ByFile   Cause = "file"
	ByPull   Cause = "pull"
	ByPush   Cause = "push"
	// ByCallback is a change sent to the uCDN.
	ByCallback Cause = "callback"
)

// Failure is a change that was refused, and has not been followed by a good one of its kind.
type Failure struct {
	// Part is a document's name, or "configuration", "callback", "geo", "zones" or "credentials".
	Part   string    `json:"part"`
	Cause  Cause     `json:"cause"`
	Since  time.Time `json:"since"`
	Errors diag.List `json:"errors"`
}

type key struct {
	part  string
	cause Cause
}

// Journal is safe for concurrent use.
type Journal struct {
	log     *slog.Logger
	report  func(diag.List)
	changes *prometheus.CounterVec

	mu       sync.Mutex
	failures map[key]Failure
}

// New returns an empty Journal. report writes diagnostics to the log.
func New(log *slog.Logger, report func(diag.List), registerer prometheus.Registerer) *Journal {
	j := &Journal{log: log, report: report, failures: map[key]Failure{}}
	j.changes = prometheus.NewCounterVec(prometheus.CounterOpts{
		Name: "fingerpost_changes_total", Help: "Changes to the running state, by what caused them and how they ended.",
	}, []string{"cause", "result"})
	registerer.MustRegister(j.changes)
	return j
}

// Record logs and counts the outcome of a change.
func (j *Journal) Record(part string, by Cause, err error) { j.record(part, by, err, true) }

// RecordIfNew is Record for attempts that repeat. It is silent if the outcome is the same as last time.
func (j *Journal) RecordIfNew(part string, by Cause, err error) { j.record(part, by, err, false) }

func (j *Journal) record(part string, by Cause, err error, always bool) {
	if errors.Is(err, live.ErrFrozen) || errors.Is(err, inputs.ErrUnknown) || errors.Is(err, inputs.ErrReloaded) {
		return // the change was never judged
	}
	var problems diag.List
	problems.AddError(diag.Position{}, "", err)
	if news := j.set(key{part, by}, problems); !news && !always {
		return
	}
	if err == nil {
		j.changes.WithLabelValues(string(by), "applied").Inc()
		j.log.Info("change applied", "part", part, "cause", by)
		return
	}
	j.changes.WithLabelValues(string(by), "refused").Inc()
	j.log.Error("change failed; the old state keeps serving", "part", part, "cause", by)
	j.report(problems)
}

// set notes an outcome, and reports whether it differs from the one before.
func (j *Journal) set(k key, problems diag.List) (news bool) {
	j.mu.Lock()
	defer j.mu.Unlock()
	old, failing := j.failures[k]
	if problems == nil {
		delete(j.failures, k)
		return failing
	}
	j.failures[k] = Failure{Part: k.part, Cause: k.cause, Since: cmp.Or(old.Since, time.Now()), Errors: problems}
	return !slices.Equal(old.Errors, problems)
}

// Forget drops a failure that no longer applies.
func (j *Journal) Forget(part string, by Cause) { j.set(key{part, by}, nil) }

// ForgetAll drops the failures with one cause.
func (j *Journal) ForgetAll(by Cause) {
	j.mu.Lock()
	defer j.mu.Unlock()
	maps.DeleteFunc(j.failures, func(k key, _ Failure) bool { return k.cause == by })
}

// Failures lists the failures that stand, by part and cause.
func (j *Journal) Failures() []Failure {
	j.mu.Lock()
	defer j.mu.Unlock()
	list := slices.AppendSeq([]Failure{}, maps.Values(j.failures))
	slices.SortFunc(list, func(a, b Failure) int { return cmp.Or(cmp.Compare(a.Part, b.Part), cmp.Compare(a.Cause, b.Cause)) })
	return list
}
