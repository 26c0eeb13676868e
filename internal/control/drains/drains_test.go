package drains

import (
	"errors"
	"log/slog"
	"testing"

	"fingerpost/internal/control/live"
	"fingerpost/internal/test/testkit"
)

// flag passes on each value that it is given.
type flag chan bool

func (f flag) SetDrained(drained bool) { f <- drained }

func (f flag) becomes(t *testing.T, want bool) {
	t.Helper()
	if got := <-f; got != want {
		t.Fatalf("the flag is %v", got)
	}
}

func open(t *testing.T, dir string) (s *Store, east, west flag) {
	s, err := Open(dir, slog.New(slog.DiscardHandler))
	testkit.Must(t, err)
	east, west = make(flag, 8), make(flag, 8)
	s.Attach(map[string]Flag{"east": east, "west": west})
	return s, east, west
}

func TestADrainTakesEffectWhileTheDiskIsBusy(t *testing.T) {
	dir := t.TempDir()
	s, east, west := open(t, dir)
	east.becomes(t, false)
	west.becomes(t, false)
	write, diskAnswers, done := s.write, make(chan struct{}), make(chan error)
	s.write = func(names []string) error {
		<-diskAnswers
		return write(names)
	}
	go func() { done <- s.Set("east", true) }()
	east.becomes(t, true)
	go func() { done <- s.Set("west", true) }()
	west.becomes(t, true)
	close(diskAnswers)
	testkit.Must(t, errors.Join(<-done, <-done))

	_, east, west = open(t, dir)
	east.becomes(t, true)
	west.becomes(t, true)
}

func TestADrainThatCannotBeStoredIsUndone(t *testing.T) {
	s, east, _ := open(t, t.TempDir())
	s.write = func([]string) error { return errors.New("the disk is full") }
	if err := s.Set("east", true); !errors.Is(err, live.ErrNotStored) {
		t.Fatalf("the error is %v", err)
	}
	for _, want := range []bool{false, true, false} {
		east.becomes(t, want)
	}
	s.Freeze(true)
	if err := s.Set("east", true); !errors.Is(err, live.ErrFrozen) || len(east) > 0 {
		t.Errorf("a frozen store gave %v", err)
	}
}
