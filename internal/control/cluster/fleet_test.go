package cluster

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/prometheus/client_golang/prometheus"

	"fingerpost/internal/control/triggers"
	"fingerpost/internal/test/testkit"
)

// node is a member with both roles, whose state and cache only record what they are told.
// What they record outlasts a restart, as a disk would.
type node struct {
	*Cluster
	t        *testing.T
	settings Options
	executor triggers.Executor
	trusted  atomic.Bool
	// refusing makes Apply fail.
	refusing atomic.Bool
	// beforeStart and beforeApply may be nil.
	beforeStart func(*Cluster)
	beforeApply func(Change)

	mu        sync.Mutex
	documents map[string]string
	applied   []string
	purged    []string
	fleet     []string
	heard     map[string]string
}

func newNode(t *testing.T, name string, servers ...string) *node {
	n := &node{t: t, documents: map[string]string{}, heard: map[string]string{}}
	n.settings = Options{
		Servers: servers, Credentials: func() Credentials { return Credentials{} }, Name: "test", Member: name,
		ForgetAfter: time.Hour, StateDir: t.TempDir(), MaxDocumentSize: 64 << 20, State: n, Roles: map[Role]Sharer{Cache: n},
		Logger: slog.New(slog.NewTextHandler(t.Output(), nil)).With("node", name),
	}
	return n
}

// start does not wait for NATS to answer, and join does.
func (n *node) start() *node {
	n.settings.Registerer = prometheus.NewRegistry()
	c := New(n.settings)
	n.trusted.Store(false)
	n.Cluster, n.executor = c, c.ShareTriggers(n, func() { n.trusted.Store(true) })
	n.t.Cleanup(c.Close)
	if n.beforeStart != nil {
		n.beforeStart(c)
	}
	c.Start()
	return n
}

func (n *node) join() *node {
	n.t.Helper()
	n.start().until("has joined", func() bool {
		return n.Status().Connected && n.trusted.Load() && n.roster.enrolled.Load() && n.changes.settled()
	})
	return n
}

// crash stops the node without a word to the others.
func (n *node) crash() {
	n.cancel()
	n.tasks.Wait()
	n.memory.save()
}

func (n *node) until(what string, condition func() bool) {
	n.t.Helper()
	testkit.Eventually(n.t, n.settings.Member+" "+what, condition)
}

// Targets makes "both" set a and b, and "elsewhere" nothing.
func (n *node) Targets(change Change) ([]string, error) {
	switch change.Key {
	case "both":
		return []string{"a", "b"}, nil
	case "elsewhere":
		return nil, nil
	case "a", "b":
		return []string{change.Key}, nil
	}
	return nil, errors.New("no such key")
}

func (n *node) Apply(_ context.Context, change Change, targets []string) error {
	if n.beforeApply != nil {
		n.beforeApply(change)
	}
	if n.refusing.Load() {
		return errors.New("refused")
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, target := range targets {
		n.documents[target] = string(change.Document)
	}
	n.applied = append(n.applied, string(change.Document))
	return nil
}

func (n *node) put(key, text string) error {
	change := Change{Key: key, Document: []byte(text)}
	return n.Put(n.t.Context(), change, func(targets []string) error { return n.Apply(n.t.Context(), change, targets) })
}

// mustPut tries again as a client would, since a loaded machine can make NATS miss a deadline.
func (n *node) mustPut(key, text string) {
	n.t.Helper()
	n.until("takes a push", func() bool { return n.put(key, text) == nil })
}

func (n *node) state() map[string]string {
	n.mu.Lock()
	defer n.mu.Unlock()
	return maps.Clone(n.documents)
}

func (n *node) holds(target, text string) {
	n.t.Helper()
	n.until("holds the new "+target, func() bool { return n.state()[target] == text })
}

func (n *node) list(of *[]string) string {
	n.mu.Lock()
	defer n.mu.Unlock()
	return strings.Join(*of, " ")
}

func (n *node) sees(name string, state MemberState) {
	n.t.Helper()
	n.until("sees "+name+" "+string(state), func() bool {
		return slices.ContainsFunc(n.Status().Members, func(m Member) bool { return m.Name == name && m.State == state })
	})
}

func (n *node) reports(text string) bool {
	return slices.ContainsFunc(n.Status().Problems, func(p Problem) bool { return strings.Contains(p.Entry+": "+p.Error, text) })
}

func (n *node) Export() []byte { return []byte(strconv.Quote("figures of " + n.settings.Member)) }

func (n *node) Merge(member string, figures []byte, _ time.Duration) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.heard[member] = string(figures)
	return nil
}

func (n *node) SetFleet(others []string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.fleet = others
}

func (n *node) Begin(_ context.Context, _ string, spec *triggers.Spec) (triggers.Outcome, error) {
	if spec.Type == triggers.Preposition {
		return triggers.Outcome{State: triggers.Pending}, nil
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.purged = append(n.purged, spec.CCIDs...)
	for _, p := range spec.ContentPatterns {
		n.purged = append(n.purged, p.Pattern)
	}
	if slices.Contains(spec.CCIDs, "hidden on "+n.settings.Member) {
		return triggers.Outcome{State: triggers.Complete, Warnings: []triggers.Warning{{Selection: spec.Selection, Description: "may hide"}}}, nil
	}
	if slices.Contains(spec.CCIDs, "forbidden") {
		return triggers.Outcome{State: triggers.Complete, Errors: []triggers.Error{{Code: triggers.EPerm, Description: "not yours"}}}, nil
	}
	return triggers.Outcome{State: triggers.Complete}, nil
}

// Finish is a preposition that lasts until it is stopped.
func (n *node) Finish(ctx context.Context, _ string, _ *triggers.Spec, _ func(...string)) triggers.Outcome {
	<-ctx.Done()
	n.mu.Lock()
	defer n.mu.Unlock()
	n.purged = append(n.purged, context.Cause(ctx).Error())
	return triggers.Outcome{State: triggers.Pending}
}

// outsider is an operator, or another version of the program.
func outsider(t *testing.T, url string) jetstream.JetStream {
	t.Helper()
	conn, err := nats.Connect(url)
	testkit.Must(t, err)
	t.Cleanup(conn.Close)
	js, err := jetstream.New(conn)
	testkit.Must(t, err)
	return js
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s is %v, want %v", what, got, want)
	}
}
