// Package store keeps cache entries in memory and on disk, each tier under a hard budget.
//
// Invariants:
//   - An entry is complete and never changes. A body in flight is a Fill, which is
//     counted in the budgets but cannot be found until it is Put.
//   - A key starts with its host and a slash. The keys of entries that belong to
//     another (variants, parts, markers) hold a NUL, and no other key does.
//   - The memory tier is also the cache of the disk tier: an entry read from disk
//     stays there, with its body if that is small and otherwise with its file open.
//   - Whatever changes the entry of a key holds that key's writer lock. A hit in
//     memory takes only its shard's read lock, which is never held across I/O.
//   - A purge stays pending until a sweep has applied it to every entry and every fetch in flight.
//   - Eviction takes no writer lock, and no tier's lock is held while another is taken.
package store

import (
	"hash/maphash"
	"log/slog"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"fingerpost/internal/base/descriptors"
	"fingerpost/internal/base/gcpace"
	"fingerpost/internal/base/panics"
)

const (
	shardCount  = 256
	writerCount = 1024
	// entryOverhead is the memory of an Entry, its Body and its slot in the index.
	entryOverhead = 640
)

// Options are fixed for the life of a Store.
type Options struct {
	Memory int64
	// Dir is the disk tier's directory, or empty for none.
	Dir      string
	DiskSize int64
	Logger   *slog.Logger
}

// Entry is a stored record and its body.
type Entry struct {
	Record
	// Body is nil for an entry that has none of its own.
	Body *Body
	// RetryAt is when, in Unix nanoseconds, a failed revalidation may be tried again.
	RetryAt atomic.Int64

	key   string
	place item[*Entry]
	// charged is the part of the place's cost that the entry, and not its body, gives back.
	charged int64
	usage   *usage
	file    *diskFile
	// checked is the epoch up to which purges have been applied to the entry.
	checked         atomic.Uint64
	purged, invalid atomic.Bool
}

// CacheKey returns the key that the entry is stored under.
func (e *Entry) CacheKey() string { return e.key }

// Prefetch brings the head and the start of a small body into the processor's cache. A hit would
// otherwise wait for memory once for each of them in turn; read here side by side, they cost one wait.
func (e *Entry) Prefetch() {
	const cacheLine, bodyAhead = 64, 512
	var sum int
	for i := 0; i < len(e.Fields); i += 2 {
		sum += len(e.Fields[i].Name)
	}
	for i := 0; i < len(e.Lines); i += cacheLine {
		sum += int(e.Lines[i])
	}
	if b := e.Body; b != nil && b.settled.Load() {
		for i := 0; i < min(len(b.data), bodyAhead); i += cacheLine {
			sum += int(b.data[i])
		}
	}
	runtime.KeepAlive(sum)
}

// Invalid reports whether the entry must be revalidated before any use.
func (e *Entry) Invalid() bool { return e.invalid.Load() }

type shard struct {
	sync.RWMutex
	entries map[string]*Entry
}

// Store is safe for concurrent use.
type Store struct {
	seed    maphash.Seed
	shards  [shardCount]shard
	writers [writerCount]sync.Mutex
	memory  tier[*Entry]
	// openFileCost is the least that an entry with an open file costs, which bounds their number.
	openFileCost int64
	disk         *disk
	orphans      orphans
	purges       purges
	inFlight     inFlight
	firstEpoch   Epoch
	hosts        hostUsage
	faults       faultLog
	evictions    atomic.Uint64

	sweeping sync.Mutex
	sweepNow chan struct{}
	// unregister takes the store out of what the garbage collector is paced by.
	unregister func()
	closing    chan struct{}
	workers    sync.WaitGroup
}

// Open returns a store that serves at once, while it indexes the disk in the background.
// A process that is draining may still have the directory open.
func Open(o Options) (*Store, error) {
	empty, err := openEmptyFile()
	if err != nil {
		return nil, err
	}
	s := &Store{
		seed:         maphash.MakeSeed(),
		openFileCost: o.Memory / int64(descriptors.CacheFiles.Count()),
		orphans:      orphans{empty: empty, bodies: map[*Body]struct{}{}},
		purges:       purges{open: newBatch(), sealed: newBatch()},
		inFlight:     inFlight{tracked: map[*Label][]Label{}, leases: map[Epoch]int{}},
		sweepNow:     make(chan struct{}, 1),
		closing:      make(chan struct{}),
	}
	s.faults.logger = o.Logger
	s.memory.limit = o.Memory
	s.memory.evict = func(e *Entry) {
		s.evictions.Add(1)
		s.forget(e)
	}
	s.memory.reclaim = func(share int64) bool { return s.orphans.reclaim(share, pinnedInMemory) }
	for i := range s.shards {
		s.shards[i].entries = map[string]*Entry{}
	}
	if o.Dir != "" {
		if err := s.openDisk(o.Dir, o.DiskSize); err != nil {
			empty.Close()
			return nil, err
		}
	}
	s.workers.Go(s.sweepPurges)
	s.unregister = gcpace.Register(s.memory.bytes)
	return s, nil
}

// Close releases the directory. No other call may be in progress.
func (s *Store) Close() error {
	close(s.closing)
	s.workers.Wait()
	s.unregister()
	s.orphans.empty.Close()
	for i := range s.shards {
		for _, e := range s.shards[i].list() {
			s.forget(e)
		}
	}
	if s.disk != nil {
		return s.disk.lock.Close()
	}
	return nil
}

// survive does one job of the background, and reports whether it ended without a panic.
func (s *Store) survive(job string, work func()) bool {
	err := panics.Catch(func() error {
		work()
		return nil
	})
	if err != nil {
		s.faults.count.Add(1)
		s.faults.logger.Error("a job of the cache failed, and will be tried again", "job", job, "error", err)
	}
	return err == nil
}

// pause waits, and reports false if the store is closed meanwhile.
func (s *Store) pause(d time.Duration) bool {
	select {
	case <-s.closing:
		return false
	case <-time.After(d):
		return true
	}
}

func (s *Store) closed() bool {
	select {
	case <-s.closing:
		return true
	default:
		return false
	}
}

func (sh *shard) list() []*Entry {
	sh.RLock()
	defer sh.RUnlock()
	entries := make([]*Entry, 0, len(sh.entries))
	for _, e := range sh.entries {
		entries = append(entries, e)
	}
	return entries
}

func (s *Store) shard(key string) *shard { return &s.shards[maphash.String(s.seed, key)%shardCount] }

func (s *Store) writer(key string) *sync.Mutex {
	return &s.writers[maphash.String(s.seed, key)%writerCount]
}

// Get returns the entry of key, or nil. It does not keep key. The caller releases the entry's Body.
func (s *Store) Get(key string) *Entry {
	if e := s.inMemory(key); e != nil {
		if s.usable(e) {
			e.place.touch()
			if e.file != nil {
				e.file.place.touch()
			}
			return e
		}
		e.Body.Release()
		s.forget(e)
	}
	if s.disk == nil {
		return nil
	}
	return s.load(key)
}

// Peek returns an entry without a body, if it is in memory.
func (s *Store) Peek(key string) *Entry {
	if e := s.inMemory(key); e != nil && s.usable(e) {
		return e
	}
	return nil
}

// Has reports whether key is likely to be found, without reading its file.
func (s *Store) Has(key string) bool {
	if e := s.inMemory(key); e != nil {
		e.Body.Release()
		return true
	}
	return s.disk != nil && s.disk.has(nameOf(key))
}

func (s *Store) inMemory(key string) *Entry {
	sh := s.shard(key)
	sh.RLock()
	e := sh.entries[key]
	if e != nil {
		e.Body.Acquire()
	}
	sh.RUnlock()
	return e
}

func (s *Store) usable(e *Entry) bool { return s.purges.spare(e) && e.Body.unchanged() }

// Put makes r, with a body that is complete or nil, the entry of key in both tiers
// as far as there is room. It stores nothing that a purge has covered since r's epoch.
func (s *Store) Put(key string, r Record, body *Body) {
	lock := s.writer(key)
	lock.Lock()
	defer lock.Unlock()
	s.put(key, r, body)
}

func (s *Store) put(key string, r Record, body *Body) {
	if e := newEntry(key, r, body); s.purges.admit(e) {
		s.store(e)
	}
}

// store needs the writer lock of the entry's key.
func (s *Store) store(e *Entry) {
	key, body := e.key, e.Body
	// A file never changes once it has its name, so a new head needs a new copy of the body.
	if body.onDisk() && body.settled.Load() {
		fill := s.refill(body)
		if fill == nil {
			s.remove(key)
			return
		}
		defer fill.End(nil)
		body, e.Body = fill.body, fill.body
	}
	old := s.inMemory(key)
	proven := old != nil && e.Kind != Uncacheable
	if old != nil {
		old.Body.Release()
	}
	if s.disk != nil && e.Kind != Uncacheable {
		e.Record.invalid = e.Invalid()
		e.file = s.disk.write(key, &e.Record, body)
	}
	if body.onDisk() && e.file == nil || !s.remember(e, proven) {
		if old != nil {
			s.forget(old)
		}
	}
}

// Branch makes key stand for variants that differ in the named request fields. It tells
// found the version that belongs in their keys, before any Get can see a new one.
func (s *Store) Branch(key, names string, label Label, found func(version uint64)) {
	if e := s.Get(key); e != nil {
		e.Body.Release()
	}
	lock := s.writer(key)
	lock.Lock()
	defer lock.Unlock()
	if e := s.inMemory(key); e != nil {
		defer e.Body.Release()
		if e.Kind == Variants && e.Target == names && s.usable(e) {
			found(e.Version)
			return
		}
	}
	version := NewVersion()
	found(version)
	s.put(key, Record{Label: label, Kind: Variants, Version: version, Target: names}, nil)
}

// Remove drops the entry of key from both tiers.
func (s *Store) Remove(key string) {
	lock := s.writer(key)
	lock.Lock()
	defer lock.Unlock()
	s.remove(key)
}

func (s *Store) remove(key string) {
	if s.disk != nil {
		s.disk.remove(nameOf(key))
	}
	s.Forget(key)
}

// Forget drops the entry of key from memory.
func (s *Store) Forget(key string) {
	if e := s.inMemory(key); e != nil {
		e.Body.Release()
		s.forget(e)
	}
}

func newEntry(key string, r Record, body *Body) *Entry {
	e := &Entry{Record: r, Body: body, key: key}
	e.checked.Store(uint64(r.Epoch))
	e.invalid.Store(r.invalid)
	return e
}

// remember puts e in the memory tier, in the place of any entry with its key.
func (s *Store) remember(e *Entry, proven bool) bool {
	if !e.Body.own() {
		e.Body.disown()
		return false
	}
	heap, held := e.Body.memory()
	e.charged = entryOverhead + int64(len(e.key)) + e.size() + heap
	if e.Body.hasFile() {
		e.charged = max(e.charged, s.openFileCost-held)
	}
	// The bytes of a fill were reserved as they came, and now pass to the entry.
	reserved := e.Body.takeReservation()
	if !s.memory.reserve(e.charged - reserved) {
		s.memory.release(reserved)
		e.Body.disown()
		return false
	}
	hash := maphash.String(s.seed, e.key)
	e.place.value, e.place.cost, e.place.hash = e, e.charged+held, uint32(hash>>32)
	e.place.uses.Store(e.Body.earlyHits())
	e.usage = s.hosts.of(hostID(e.key))
	e.usage.addMemory(e, 1)

	sh := &s.shards[hash%shardCount]
	sh.Lock()
	old := sh.entries[e.key]
	sh.entries[e.key] = e
	s.memory.add(&e.place, proven)
	sh.Unlock()
	if old != nil {
		s.discharge(old)
	}
	if e.Body.onDisk() && !s.disk.attach(e) {
		s.forget(e)
	}
	return true
}

// forget takes e out of the memory tier, if it is still there.
func (s *Store) forget(e *Entry) {
	sh := s.shard(e.key)
	sh.Lock()
	present := sh.entries[e.key] == e
	if present {
		delete(sh.entries, e.key)
	}
	sh.Unlock()
	if present {
		s.discharge(e)
	}
}

func (s *Store) discharge(e *Entry) {
	s.memory.remove(&e.place)
	s.memory.release(e.charged)
	e.usage.addMemory(e, -1)
	if e.file != nil {
		e.file.open.CompareAndSwap(e, nil)
	}
	e.Body.disown()
}

// Inherited reports whether an earlier process fetched the entry.
func (s *Store) Inherited(e *Entry) bool { return e.Epoch < s.firstEpoch }

// MaxBody returns the size of the largest body that can be kept whole.
func (s *Store) MaxBody() int64 {
	if s.disk != nil {
		return max(s.memory.limit, s.disk.limit) / 2
	}
	return s.memory.limit / 2
}

// isPrimary reports whether key is a cache key itself, which is what counts as an object.
func isPrimary(key string) bool { return strings.IndexByte(key, 0) < 0 }
