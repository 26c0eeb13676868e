// Package drains keeps the list of dCDNs that an operator has taken out of service.
//
// A drain is no input of a build. It sets a flag that each routing decision reads, so it takes
// effect at once and waits for no other change, nor even for the disk.
package drains

import (
	"fmt"
	"log/slog"
	"maps"
	"path/filepath"
	"slices"
	"sync"

	"fingerpost/internal/base/statefile"
	"fingerpost/internal/control/live"
)

const format = 1

// Flag is where a dCDN's drain takes effect.
type Flag interface{ SetDrained(drained bool) }

// Store is safe for concurrent use.
type Store struct {
	log   *slog.Logger
	write func(names []string) error

	// open is held for reading during each Set, so that Freeze can wait for those under way.
	open   sync.RWMutex
	frozen bool

	// mu is never held while the disk is waited for.
	mu      sync.Mutex
	drained map[string]bool
	flags   map[string]Flag
	// requests counts the calls of Set for each dCDN.
	requests map[string]int

	saving sync.Mutex
	stored []string
}

// Open reads the drains in a state directory. If that fails, it returns a Store with none as well as the error.
func Open(stateDir string, log *slog.Logger) (*Store, error) {
	path := filepath.Join(stateDir, "drained.json")
	s := &Store{
		log: log, drained: map[string]bool{}, requests: map[string]int{},
		write: func(names []string) error { return statefile.Write(path, format, names) },
	}
	names, err := statefile.Read[[]string](path, format)
	if names != nil {
		s.stored = *names
	}
	for _, name := range s.stored {
		s.drained[name] = true
	}
	return s, err
}

// Attach sets each dCDN's flag, and keeps these flags current in place of any earlier ones.
func (s *Store) Attach(flags map[string]Flag) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.flags = flags
	for name, flag := range flags {
		flag.SetDrained(s.drained[name])
	}
}

// Set takes a dCDN out of service, or puts it back. When it returns nil the choice is on disk;
// if it cannot be stored, it is undone.
func (s *Store) Set(dcdn string, drained bool) error {
	s.open.RLock()
	defer s.open.RUnlock()
	if s.frozen {
		return live.ErrFrozen
	}
	s.mu.Lock()
	s.requests[dcdn]++
	request := s.requests[dcdn]
	s.mark(dcdn, drained)
	s.mu.Unlock()
	if err := s.save(dcdn, request); err != nil {
		return fmt.Errorf("%w: %w", live.ErrNotStored, err)
	}
	s.log.Info("drain changed", "dcdn", dcdn, "drained", drained)
	return nil
}

// mark is called with mu held.
func (s *Store) mark(dcdn string, drained bool) {
	if drained {
		s.drained[dcdn] = true
	} else {
		delete(s.drained, dcdn)
	}
	if flag := s.flags[dcdn]; flag != nil {
		flag.SetDrained(drained)
	}
}

// save writes the list as it is now. If it cannot, it takes back the request, unless a later one has replaced that.
func (s *Store) save(dcdn string, request int) error {
	s.saving.Lock()
	defer s.saving.Unlock()
	s.mu.Lock()
	names := slices.AppendSeq([]string{}, maps.Keys(s.drained))
	s.mu.Unlock()
	slices.Sort(names)
	err := s.write(names)
	if err == nil {
		s.stored = names
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.requests[dcdn] == request {
		s.mark(dcdn, slices.Contains(s.stored, dcdn))
	}
	return err
}

// Freeze refuses changes, or allows them again. It returns once those under way are on disk, where a successor will read them.
func (s *Store) Freeze(frozen bool) {
	s.open.Lock()
	defer s.open.Unlock()
	s.frozen = frozen
}
