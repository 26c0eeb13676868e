package store

import (
	"errors"
	"io"
	"os"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// A large body takes up room until its last reader has finished, even after it has been evicted,
// purged or replaced. Such a body is pinned. When a tier needs room and its pinned bodies take more
// than the readers' share, it takes some away, and their readers get ErrNoRoom.
const (
	readerShareDivisor = 4
	// leastReaderShare lets the reader of one slice finish, however small the budget is.
	leastReaderShare = 1 << 20
)

func readerShare(limit int64) int64 { return max(limit/readerShareDivisor, leastReaderShare) }

// orphans are the bodies in files that have readers but no owner: no fill, and no entry in memory.
// One in memory is pinned. One on disk is pinned once its file has left the index.
type orphans struct {
	// empty is the file that takes the place of one that is taken away.
	empty *os.File
	taken atomic.Uint64

	mu     sync.Mutex
	bodies map[*Body]struct{}
}

// own counts another owner, with a reference of its own. It reports false if the body has been taken away.
func (b *Body) own() bool {
	b.Acquire()
	if !b.hasFile() {
		return true
	}
	b.owners.Add(1)
	if !b.orphaned.Load() {
		return true
	}
	o := &b.store.orphans
	o.mu.Lock()
	defer o.mu.Unlock()
	delete(o.bodies, b)
	return !b.takenAway.Load()
}

// disown counts one owner less, and releases its reference.
func (b *Body) disown() {
	defer b.Release()
	if !b.hasFile() || b.owners.Add(-1) > 0 || b.refs.Load() == 1 {
		return
	}
	o := &b.store.orphans
	o.mu.Lock()
	defer o.mu.Unlock()
	b.orphaned.Store(true)
	if !b.takenAway.Load() {
		o.bodies[b] = struct{}{}
	}
}

// closeFile follows the last reader.
func (b *Body) closeFile() {
	if b.orphaned.Load() {
		o := &b.store.orphans
		o.mu.Lock()
		delete(o.bodies, b)
		o.mu.Unlock()
	}
	b.file.Close()
	if !b.takenAway.Load() {
		b.giveRoomBack()
	}
}

func (b *Body) giveRoomBack() {
	if f := b.file; f.disk != nil {
		b.store.disk.unref(f.disk)
	} else {
		b.store.memory.release(f.held)
	}
}

func pinnedInMemory(b *Body) int64 { return b.file.held }

func pinnedOnDisk(b *Body) int64 {
	if f := b.file.disk; f != nil && !f.indexed.Load() {
		return f.place.cost
	}
	return 0
}

// reclaim takes one body away if those that are pinned in a tier exceed share, and reports whether it did.
// It chooses the one with the most bytes for each reader, since each reader then goes to the origin.
func (o *orphans) reclaim(share int64, pinned func(*Body) int64) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	var victim *Body
	var total, most int64
	for b := range o.bodies {
		if b.owners.Load() > 0 {
			continue
		}
		size := pinned(b)
		total += size
		if each := size / int64(max(b.refs.Load(), 1)); each > most {
			victim, most = b, each
		}
	}
	if total <= share || victim == nil {
		return false
	}
	delete(o.bodies, victim)
	o.takeAway(victim)
	return true
}

// takeAway frees a body's file under its readers, who may be blocked in a write to their viewers.
// Their descriptor stays open, but now leads to an empty file. To truncate the file instead
// would also cut it short for another process that has it open during an upgrade.
func (o *orphans) takeAway(b *Body) {
	// A reader that is stopped midway must not go on with the bytes that follow the body.
	if rest := b.TakeRest(); rest != nil {
		rest.Close()
	}
	b.takenAway.Store(true)
	if err := replaceDescriptor(int(b.file.Fd()), int(o.empty.Fd())); err != nil {
		b.store.faults.report("cannot free a body that slow viewers hold", b.file.Name(), err)
	}
	b.giveRoomBack()
	o.taken.Add(1)
}

// ShortFile is the error of a Sink whose file ended before the bytes that it was to send.
type ShortFile interface {
	error
	// Resume readies the Sink to go on, and returns how many of those bytes it has not sent.
	Resume() (unsent int64)
}

type shortCopy int64

func (shortCopy) Error() string   { return "the file ended early" }
func (n shortCopy) Resume() int64 { return int64(n) }

// CopyFile is the SendFile of a Sink that has no faster way than its Write.
func CopyFile(w io.Writer, f *os.File, offset, n int64) error {
	copied, err := io.Copy(w, io.NewSectionReader(f, offset, n))
	if err == nil && copied < n {
		return shortCopy(n - copied)
	}
	return err
}

// interrupted turns the failure to send n bytes into what was sent and, if the origin can
// make up for the rest, into the error that says so.
func (b *Body) interrupted(n int64, err error) (int64, error) {
	if short, ok := errors.AsType[ShortFile](err); ok && b.takenAway.Load() {
		return n - short.Resume(), ErrNoRoom
	}
	return 0, err
}

// openEmptyFile prefers a regular file, from which sendfile reads nothing instead of failing.
func openEmptyFile() (*os.File, error) {
	if f, err := newMemoryFile(); err == nil {
		return f, nil
	}
	return openFile(os.DevNull, unix.O_RDONLY)
}
