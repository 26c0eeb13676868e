package live

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/control/feed"
	"fingerpost/internal/control/inputs"
	"fingerpost/internal/test/testkit"
)

// fakeRole builds a list of the documents of one kind, such as "a=1 b=2". A document is just its push number.
type fakeRole struct {
	kind feed.Kind
	// probing and building are called with the list. They may block, and building may refuse it.
	probing  func(list string)
	building func(list string) error

	mu             sync.Mutex
	builds, active []string
}

type fakeProduct struct{ list string }

func (*fakeProduct) Warnings() diag.List { return nil }

func (r *fakeRole) list(in *inputs.Set) string {
	var entries []string
	for name, doc := range in.Documents {
		if name.Kind == r.kind {
			entries = append(entries, fmt.Sprint(name.Owner, "=", doc.Push))
		}
	}
	slices.Sort(entries)
	return strings.Join(entries, " ")
}

func (r *fakeRole) Differs(a, b *inputs.Set) bool { return r.list(a) != r.list(b) }

func (r *fakeRole) Probe(_ context.Context, in *inputs.Set) Product {
	if r.probing != nil {
		r.probing(r.list(in))
	}
	return nil
}

func (r *fakeRole) Build(in *inputs.Set, _ []Product) (Product, diag.List) {
	list := r.list(in)
	r.mu.Lock()
	r.builds = append(r.builds, list)
	r.mu.Unlock()
	if r.building != nil {
		if err := r.building(list); err != nil {
			return nil, diag.List{{Message: err.Error()}}
		}
	}
	return &fakeProduct{list}, nil
}

func (r *fakeRole) Activate(in *inputs.Set, product Product) {
	if product == nil {
		return
	}
	if list := product.(*fakeProduct).list; list != r.list(in) {
		panic("a product went live with other inputs than it was built from")
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.active = append(r.active, r.list(in))
}

func (r *fakeRole) serves(t *testing.T, want string) {
	t.Helper()
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.active) == 0 || r.active[len(r.active)-1] != want {
		t.Fatalf("the role has served %q, want %q last", r.active, want)
	}
}

func newLive(t *testing.T, roles ...Role) *Live {
	return New(t.Context(), Options{Roles: roles, Logger: slog.New(slog.DiscardHandler), Committed: func(_, _ *State) {}})
}

func set(name feed.Name) Change {
	return Change{Owner: name.String(), Edit: func(in *inputs.Set) error {
		in.Documents[name] = inputs.Document{Push: 1}
		return nil
	}}
}

func advertise(dcdn string) Change { return set(feed.AdvertisementOf(dcdn)) }

// begin applies a change in the background, and returns once it has ended or can get no further.
func begin(l *Live, change Change) <-chan error {
	done := make(chan error, 1)
	go func() {
		_, err := l.Apply(change)
		done <- err
	}()
	synctest.Wait()
	return done
}

// applyNow fails the test if the change has to wait for anything.
func applyNow(t *testing.T, l *Live, change Change) {
	t.Helper()
	select {
	case err := <-begin(l, change):
		testkit.Must(t, err)
	default:
		t.Fatalf("the change of %s waits", change.Owner)
	}
}

// slowWith makes each build that has the entry wait for a signal.
func slowWith(entry string, goOn <-chan struct{}) func(string) error {
	return func(list string) error {
		if strings.Contains(list, entry) {
			<-goOn
		}
		return nil
	}
}

// step lets one waiting build go on.
func step(goOn chan<- struct{}) {
	goOn <- struct{}{}
	synctest.Wait()
}

func TestAPushWaitsForNoOtherPartnersProbeOrBuild(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		goOn := make(chan struct{})
		role := &fakeRole{building: slowWith("large", goOn), probing: func(list string) { _ = slowWith("hung", goOn)(list) }}
		l := newLive(t, role)
		waiting := []<-chan error{begin(l, advertise("large"))}
		for range 8 {
			waiting = append(waiting, begin(l, advertise("hung")))
		}
		applyNow(t, l, advertise("quick"))
		role.serves(t, "quick=1")
		close(goOn)
		for _, done := range waiting {
			testkit.Must(t, <-done)
		}
		role.serves(t, "hung=1 large=1 quick=1")
	})
}

func TestASlowBuildIsOvertakenOnlyOnceAndThoseWhoWaitedAreMerged(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		goOn := make(chan struct{})
		role := &fakeRole{building: slowWith("large", goOn)}
		l := newLive(t, role)
		large := begin(l, advertise("large"))
		applyNow(t, l, advertise("a"))
		step(goOn)
		waiting := []<-chan error{begin(l, advertise("b")), begin(l, advertise("c")), begin(l, advertise("d"))}
		step(goOn)
		testkit.Must(t, <-large)
		role.serves(t, "a=1 large=1")
		before := len(role.builds)
		step(goOn)
		for _, done := range waiting {
			testkit.Must(t, <-done)
		}
		if got := role.builds[before-1:]; !slices.Equal(got, []string{"a=1 b=1 c=1 d=1 large=1"}) {
			t.Errorf("the last builds were %q, want one for all that waited", got)
		}
	})
}

func TestABadChangeAmongMergedOnesFailsAlone(t *testing.T) {
	for name, refuse := range map[string]func() error{
		"an error": func() error { return errors.New("no good") },
		"a panic":  func() error { panic("no good") },
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				goOn := make(chan struct{})
				role := &fakeRole{building: func(list string) error {
					// Each is sound alone, so the fault shows only in a rebuild.
					if strings.Contains(list, "bad") && strings.Contains(list, "large") {
						return refuse()
					}
					return slowWith("large", goOn)(list)
				}}
				l := newLive(t, role)
				good := []<-chan error{begin(l, advertise("large"))}
				applyNow(t, l, advertise("a"))
				step(goOn)
				good = append(good, begin(l, advertise("b")))
				bad := begin(l, advertise("bad"))
				good = append(good, begin(l, advertise("c")))
				close(goOn)
				if err := <-bad; err == nil || !strings.Contains(err.Error(), "no good") {
					t.Errorf("the bad change gave %v", err)
				}
				for _, done := range good {
					testkit.Must(t, <-done)
				}
				role.serves(t, "a=1 b=1 c=1 large=1")
			})
		})
	}
}

func TestRolesNeitherWaitForNorOvertakeEachOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		goOn := make(chan struct{})
		router, cache := &fakeRole{building: slowWith("large", goOn)}, &fakeRole{kind: feed.CacheMetadata}
		l := newLive(t, router, cache)
		large := begin(l, advertise("large"))
		applyNow(t, l, advertise("a"))
		step(goOn)
		applyNow(t, l, set(inputs.CacheMetadata))
		step(goOn)
		testkit.Must(t, <-large)
		router.serves(t, "a=1 large=1")
		cache.serves(t, "=1")
		if len(router.builds) != 3 || len(cache.builds) != 1 {
			t.Errorf("the builds were %q and %q", router.builds, cache.builds)
		}
	})
}

func TestBuildsAtOnceAreBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		goOn := make(chan struct{})
		role := &fakeRole{building: slowWith("", goOn)}
		l := newLive(t, role)
		var waiting []<-chan error
		for i := range 50 {
			waiting = append(waiting, begin(l, advertise(fmt.Sprint(i))))
		}
		if len(role.builds) != maxLoneBuilds+1 {
			t.Errorf("%d builds run at once", len(role.builds))
		}
		close(goOn)
		for _, done := range waiting {
			testkit.Must(t, <-done)
		}
		if got := len(l.Inputs().Documents); got != 50 || len(role.builds) > 2*maxLoneBuilds+3 {
			t.Errorf("%d documents are live after %d builds", got, len(role.builds))
		}
	})
}

func TestAChangeThatIsBuiltWhenTheProcessFreezesIsRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		goOn := make(chan struct{})
		l := newLive(t, &fakeRole{building: slowWith("large", goOn)})
		large := begin(l, advertise("large"))
		l.Freeze(true)
		close(goOn)
		if err := <-large; !errors.Is(err, ErrFrozen) || len(l.Inputs().Documents) > 0 {
			t.Errorf("the change gave %v, and %v is live", err, l.Inputs().Documents)
		}
		l.Freeze(false)
		applyNow(t, l, advertise("large"))
	})
}

func TestAPanicInAnEditOrAProbeCostsThatChange(t *testing.T) {
	role := &fakeRole{probing: func(list string) {
		if list == "bad=1" {
			panic("in the probe")
		}
	}}
	l := newLive(t, role)
	for want, change := range map[string]Change{
		"in the probe": advertise("bad"),
		"in the edit":  {Edit: func(*inputs.Set) error { panic("in the edit") }},
	} {
		if _, err := l.Apply(change); err == nil || !strings.Contains(err.Error(), want+" (at live/live_test.go:") {
			t.Errorf("a panic %s gave %v", want, err)
		}
	}
	_, err := l.Apply(advertise("good"))
	testkit.Must(t, err)
	role.serves(t, "good=1")
}

// Whatever the order, the result must be that of applying the accepted changes one by one.
func TestConcurrentChangesLoseNothing(t *testing.T) {
	const partners, rounds, refused = 12, 40, 13
	building := func(list string) error {
		runtime.Gosched()
		if strings.Contains(list, fmt.Sprint("=", refused)) {
			return errors.New("refused")
		}
		return nil
	}
	l := newLive(t, &fakeRole{building: building}, &fakeRole{kind: feed.CacheMetadata, building: building})
	want := make([]map[feed.Name]inputs.Document, partners)
	var running sync.WaitGroup
	for partner := range partners {
		want[partner] = map[feed.Name]inputs.Document{}
		running.Go(func() {
			random, owner := rand.New(rand.NewPCG(1, uint64(partner))), fmt.Sprint(partner)
			both := []feed.Name{feed.AdvertisementOf(owner), {Kind: feed.CacheMetadata, Owner: owner}}
			for range rounds {
				names, doc := [][]feed.Name{both, both[:1], both[1:]}[random.IntN(3)], inputs.Document{Push: 10 + random.Uint64N(6)}
				state, err := l.Apply(Change{Owner: owner, Edit: func(in *inputs.Set) error {
					for _, name := range names {
						in.Documents[name] = doc
					}
					return nil
				}})
				if (err != nil) != (doc.Push == refused) || err == nil && state.Inputs.Documents[names[0]] != doc {
					t.Errorf("partner %d: push %d gave %v", partner, doc.Push, err)
				}
				for _, name := range names {
					if err == nil {
						want[partner][name] = doc
					}
				}
			}
		})
	}
	running.Wait()
	all := map[feed.Name]inputs.Document{}
	for _, documents := range want {
		maps.Copy(all, documents)
	}
	if got := l.Inputs().Documents; !maps.Equal(got, all) {
		t.Errorf("got %v\nwant %v", got, all)
	}
}
