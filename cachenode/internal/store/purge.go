package store

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"fingerpost/internal/base/atomicfile"
	"fingerpost/internal/base/pattern"
)

// Epoch orders fetches and purges without a clock. Each purge starts a new one, and
// covers the entries whose fetch began in an earlier one. Its high bits number the
// run, so a purge covers all that earlier processes stored or are still storing.
type Epoch uint64

const runShift = 28

// Pattern selects URLs, which have no scheme, by RFC 8007's wildcards.
type Pattern struct {
	Pattern       string `json:"pattern"`
	CaseSensitive bool   `json:"case-sensitive,omitempty"`
	MatchQuery    bool   `json:"match-query-string,omitempty"`
}

// Purge selects entries by their labels. It takes effect at once however many there
// are, as each is tested when next used; a sweep then frees their room.
type Purge struct {
	// URLs are compared with both the URL and the key of a label, however they are escaped.
	URLs        []string  `json:"urls,omitempty"`
	Patterns    []Pattern `json:"patterns,omitempty"`
	Collections []string  `json:"collections,omitempty"`
	// Invalidate keeps responses, but has them revalidated before their next use.
	Invalidate bool `json:"invalidate,omitempty"`
}

// purgeFile is a purge on disk, where it stays until a sweep has applied it to every file.
type purgeFile struct {
	Version int   `json:"version"`
	Epoch   Epoch `json:"epoch"`
	Purge
}

type pendingPurge struct {
	Purge
	epoch    Epoch
	patterns []*pattern.Pattern
	// file is the purge's name in the purges directory.
	file string
}

func compilePurge(p Purge) (*pendingPurge, error) {
	pending := &pendingPurge{Purge: p}
	for _, source := range p.Patterns {
		compiled, err := pattern.Compile(oneSpelling(source.Pattern), source.CaseSensitive)
		if err != nil {
			return nil, fmt.Errorf("pattern %q: %w", source.Pattern, err)
		}
		pending.patterns = append(pending.patterns, compiled)
	}
	return pending, nil
}

func (p *pendingPurge) matchesWidely(l *Label) bool {
	for i, compiled := range p.patterns {
		for _, url := range [...]string{l.URL, l.Key} {
			if !p.Patterns[i].MatchQuery {
				url, _, _ = strings.Cut(url, "?")
			}
			// A wildcard may stand for a character, or a digit of an escape, in either spelling.
			if plain := oneSpelling(url); compiled.Match(plain) || plain != url && compiled.Match(url) {
				return true
			}
		}
	}
	return l.Collection != "" && slices.Contains(p.Collections, l.Collection)
}

// purges holds those that no sweep has finished with.
type purges struct {
	epoch atomic.Uint64

	mu      sync.RWMutex
	pending []*pendingPurge
	byURL   map[string][]*pendingPurge
	// wide are those with patterns or collections.
	wide  []*pendingPurge
	files map[string]bool

	leaseLock sync.Mutex
	leases    map[Epoch]int
}

func (ps *purges) init() {
	ps.byURL, ps.files, ps.leases = map[string][]*pendingPurge{}, map[string]bool{}, map[Epoch]int{}
}

// add puts p in force, in a new epoch unless it has one.
func (ps *purges) add(p *pendingPurge) {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	if p.epoch == 0 {
		p.epoch = Epoch(ps.epoch.Add(1))
	} else if uint64(p.epoch) > ps.epoch.Load() {
		ps.epoch.Store(uint64(p.epoch))
	}
	if p.file == "" {
		p.file = fmt.Sprintf("%016x.json", uint64(p.epoch))
	}
	ps.index(p)
}

func (ps *purges) index(p *pendingPurge) {
	ps.pending, ps.files[p.file] = append(ps.pending, p), true
	for _, url := range p.URLs {
		url = oneSpelling(url)
		ps.byURL[url] = append(ps.byURL[url], p)
	}
	if len(p.patterns)+len(p.Collections) > 0 {
		ps.wide = append(ps.wide, p)
	}
}

// judge applies the purges after since to a label, and returns the epoch up to which it did.
func (ps *purges) judge(l *Label, since Epoch) (purged, invalid bool, upTo Epoch) {
	ps.mu.RLock()
	defer ps.mu.RUnlock()
	apply := func(p *pendingPurge) { purged, invalid = purged || !p.Invalidate, invalid || p.Invalidate }
	for _, url := range [...]string{l.URL, l.Key} {
		for _, p := range ps.byURL[oneSpelling(url)] {
			if p.epoch > since {
				apply(p)
			}
		}
	}
	for _, p := range ps.wide {
		if p.epoch > since && p.matchesWidely(l) {
			apply(p)
		}
	}
	return purged, invalid, Epoch(ps.epoch.Load())
}

// spare brings an entry up to date with the purges, and reports whether it outlives them.
func (ps *purges) spare(e *Entry) bool {
	if checked := e.checked.Load(); checked != ps.epoch.Load() {
		purged, invalid, upTo := ps.judge(&e.Label, Epoch(checked))
		if purged {
			e.purged.Store(true)
		}
		if invalid && e.Kind == Response {
			e.invalid.Store(true)
		}
		e.checked.Store(uint64(upTo))
	}
	return !e.purged.Load()
}

// Covered reports whether a purge or invalidation has selected a fetch in flight since it began.
func (s *Store) Covered(l *Label) bool {
	if uint64(l.Epoch) == s.purges.epoch.Load() {
		return false
	}
	purged, invalid, _ := s.purges.judge(l, l.Epoch)
	return purged || invalid
}

// Lease returns the epoch for the label of a fetch that is about to begin, and keeps
// later purges pending until EndLease, so that they cover what it stores.
func (s *Store) Lease() Epoch {
	ps := &s.purges
	ps.leaseLock.Lock()
	defer ps.leaseLock.Unlock()
	epoch := Epoch(ps.epoch.Load())
	ps.leases[epoch]++
	return epoch
}

// EndLease says that a fetch will store nothing more.
func (s *Store) EndLease(epoch Epoch) {
	ps := &s.purges
	ps.leaseLock.Lock()
	defer ps.leaseLock.Unlock()
	if ps.leases[epoch]--; ps.leases[epoch] == 0 {
		delete(ps.leases, epoch)
	}
}

// Purge puts p in force. Once it has returned nil, p also holds after a crash.
func (s *Store) Purge(p Purge) error {
	pending, err := compilePurge(p)
	if err != nil {
		return err
	}
	// The lease keeps a sweep from retiring the purge before its file is there to delete.
	defer s.EndLease(s.Lease())
	s.purges.add(pending)
	return s.savePurge(pending)
}

func (s *Store) savePurge(p *pendingPurge) error {
	if s.disk == nil {
		return nil
	}
	text, err := json.Marshal(purgeFile{formatVersion, p.epoch, p.Purge})
	if err != nil {
		return err
	}
	path := filepath.Join(s.disk.dir, purgesDir, p.file)
	// On a full disk objects give way to the purge. A fill may take the room first, so it has several tries.
	const tries, room = 8, 1 << 20
	for range tries {
		if err = withDir(path, func() error { return atomicfile.Write(path, text, 0o600) }); err == nil {
			return nil
		}
		s.disk.writeFailed(path, err, room+int64(len(text)))
	}
	return fmt.Errorf("the purge is in force but may not outlast a restart: %w", err)
}

// readPurges puts in force the purges on disk that this process has not seen.
func (s *Store) readPurges() error {
	dir := filepath.Join(s.disk.dir, purgesDir)
	files, err := os.ReadDir(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("cannot read the cache's pending purges: %w", err)
	}
	for _, f := range files {
		s.purges.mu.RLock()
		known := s.purges.files[f.Name()]
		s.purges.mu.RUnlock()
		if known || filepath.Ext(f.Name()) != ".json" {
			continue
		}
		p, err := readPurge(filepath.Join(dir, f.Name()))
		if errors.Is(err, fs.ErrNotExist) {
			continue
		}
		if err != nil {
			// What it selected is unknown, and purged content must not come back.
			s.faults.report("a pending purge is unreadable, so everything is purged", filepath.Join(dir, f.Name()), err)
			p, _ = compilePurge(Purge{Patterns: []Pattern{{Pattern: "*"}}})
		}
		// One that the old process takes during an upgrade must cover this run's entries too.
		if s.disk.counted.Load() {
			p.epoch = 0
		}
		renumbered := p.epoch == 0
		p.file = f.Name()
		s.purges.add(p)
		if renumbered {
			if err := s.savePurge(p); err != nil {
				s.faults.report("cannot write to the disk cache", dir, err)
			}
		}
	}
	return nil
}

func readPurge(path string) (*pendingPurge, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	var file purgeFile
	if err := json.Unmarshal(text, &file); err != nil {
		return nil, err
	}
	if file.Version != formatVersion {
		return nil, fmt.Errorf("its format is version %d, and this program reads version %d", file.Version, formatVersion)
	}
	p, err := compilePurge(file.Purge)
	if err == nil {
		p.epoch = file.Epoch
	}
	return p, err
}
