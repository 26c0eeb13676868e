package store

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// smallBody is the largest body kept on the heap. Above it sendfile costs less than a copy.
	smallBody = 32 << 10
	// inlineBody is the largest body that shares a file with its head, and so is copied when the head changes.
	inlineBody = 256 << 10
	// blockSize is how much of a body one checksum covers.
	blockSize = 1 << 20
	// ToEnd as the end of a span means all that the body has or will have.
	ToEnd = 1<<63 - 1
)

// The errors after which the rest of a body can be had from the origin.
var (
	ErrDamaged = errors.New("the cache file is damaged")
	ErrNoRoom  = errors.New("the cache has no room for the rest of the body")
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// NewVersion returns a value for Record.Version.
func NewVersion() uint64 { return rand.Uint64() }

// Sink is where a body is sent.
type Sink interface {
	io.Writer
	// SendFile sends n bytes from offset, without moving the position of f. If they are
	// resident, reading them is not expected to wait for the disk. If f ends early, the error is a ShortFile.
	SendFile(f *os.File, offset, n int64, resident bool) error
	// Flush is called before a wait for more bytes.
	Flush() error
}

// Body is the bytes of an entry, or of a fill that is still growing. Any number of
// readers go through it at their own pace, and none holds up the fill. Each holds a
// reference. Acquire and Release accept a nil Body.
type Body struct {
	store *Store
	refs  atomic.Int32
	// settled says that the fields below will not change again, and may be read without mu.
	settled atomic.Bool
	// owners counts the fill and the entries in memory, of a body in a file. See readers.go.
	owners              atomic.Int32
	orphaned, takenAway atomic.Bool
	// earlyReads counts the readers that began while the body was growing.
	earlyReads atomic.Int32

	mu    sync.Mutex
	grown sync.Cond
	// The bytes are in file if there is one, and otherwise in data.
	data []byte
	file *bodyFile
	size int64
	sums []uint32
	// err is why the body ended early, and rest the origin's unread bytes if that is ErrNoRoom.
	err  error
	rest io.ReadCloser
	// reserved is the memory set aside for data until an entry takes it over.
	reserved atomic.Int64
}

// bodyFile is a file on disk, or one that lives in memory so that sendfile can read it.
type bodyFile struct {
	*os.File
	// disk is nil for a file in memory.
	disk *diskFile
	// held is the memory that a file in memory has reserved.
	held  int64
	stamp stamp
	// verified marks the blocks whose checksums have been compared. It is nil if this process wrote them.
	verified []atomic.Bool
	// warmAt is when, in Unix seconds, all of the file was last read.
	warmAt atomic.Int64
}

// warmFor is how many seconds a file that has been read is taken to stay in the kernel's cache.
const warmFor = 5

// send sends bytes of a file that has size of them.
func (f *bodyFile) send(w Sink, from, to, size int64) error {
	now, warmAt := time.Now().Unix(), f.warmAt.Load()
	err := w.SendFile(f.File, from, to-from, f.disk == nil || now-warmAt < warmFor)
	if err == nil && to-from == size && now != warmAt {
		f.warmAt.Store(now)
	}
	return err
}

// newBody returns a body of which the caller is the owner, and holds a reference.
func (s *Store) newBody() *Body {
	b := &Body{store: s}
	b.grown.L = &b.mu
	b.refs.Store(1)
	b.owners.Store(1)
	return b
}

// counted reports whether anything must be given back after the last reader. The
// collector sees to the small bodies, so their hits share no counter.
func (b *Body) counted() bool {
	return b != nil && (!b.settled.Load() || b.file != nil || b.err != nil || b.reserved.Load() != 0)
}

// Acquire takes another reference.
func (b *Body) Acquire() {
	if b.counted() {
		b.refs.Add(1)
	}
}

// Release gives a reference back.
func (b *Body) Release() {
	if !b.counted() || b.refs.Add(-1) != 0 {
		return
	}
	b.store.memory.release(b.takeReservation())
	if rest := b.TakeRest(); rest != nil {
		rest.Close()
	}
	if b.file != nil {
		b.closeFile()
	}
}

// earlyHits returns the uses with which a stored body starts: the viewers who shared its fetch count as hits.
func (b *Body) earlyHits() int32 {
	if b == nil {
		return 0
	}
	return min(max(b.earlyReads.Load()-1, 0), maxUses)
}

func (b *Body) takeReservation() int64 {
	if b == nil {
		return 0
	}
	return b.reserved.Swap(0)
}

// memory returns the bytes that a complete body has on the heap, and in a file in memory.
func (b *Body) memory() (heap, held int64) {
	switch {
	case b == nil:
		return 0, 0
	case b.file != nil:
		return int64(8 * len(b.sums)), b.file.held
	}
	return int64(cap(b.data)), 0
}

func (b *Body) hasFile() bool { return b != nil && b.file != nil }
func (b *Body) onDisk() bool  { return b.hasFile() && b.file.disk != nil }

// unchanged reports whether the file behind a stored body is as it was when opened.
func (b *Body) unchanged() bool {
	if !b.onDisk() {
		return true
	}
	now, err := stampOf(b.file.File)
	return err == nil && now == b.file.stamp
}

// Size returns the bytes that can be read now, and whether that is all of a complete body.
func (b *Body) Size() (size int64, complete bool) {
	v := b.view()
	return v.size, v.ended && v.err == nil
}

// view is the state of a body at one moment.
type view struct {
	data  []byte
	file  *bodyFile
	size  int64
	ended bool
	err   error
}

func (b *Body) view() view {
	if b.settled.Load() {
		return view{b.data, b.file, b.size, true, b.err}
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	return view{b.data, b.file, b.size, b.settled.Load(), b.err}
}

func (b *Body) waitPast(offset int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for b.size <= offset && !b.settled.Load() {
		b.grown.Wait()
	}
}

// Wait returns the size of the body once it has ended, and why if that was early.
func (b *Body) Wait() (int64, error) {
	b.waitPast(ToEnd)
	return b.size, b.err
}

// Send writes the bytes from one offset up to another as they become available, and
// returns the offset that it reached.
func (b *Body) Send(w Sink, from, to int64) (int64, error) {
	if !b.settled.Load() {
		b.earlyReads.Add(1)
	}
	for yielded := false; from < to; {
		v := b.view()
		switch {
		case from < v.size:
			n, err := b.sendSome(w, v, from, min(to, v.size))
			from += n
			if err != nil {
				return from, err
			}
		case !v.ended && !yielded:
			// The body has often arrived with its head, and both can then leave together.
			yielded = true
			runtime.Gosched()
		case !v.ended:
			if err := w.Flush(); err != nil {
				return from, err
			}
			b.waitPast(from)
		case v.err == nil && to != ToEnd:
			return from, io.ErrUnexpectedEOF
		default:
			return from, v.err
		}
	}
	return from, nil
}

func (b *Body) sendSome(w Sink, v view, from, to int64) (int64, error) {
	if v.file == nil {
		if _, err := w.Write(v.data[from:to]); err != nil {
			return 0, err
		}
		return to - from, nil
	}
	if b.takenAway.Load() {
		return 0, ErrNoRoom
	}
	if v.file.verified != nil {
		if err := b.verifyBlock(from); err != nil {
			return 0, err
		}
		end := from/blockSize + 1
		for end*blockSize < to && v.file.verified[end].Load() {
			end++
		}
		to = min(to, end*blockSize)
	}
	if err := v.file.send(w, from, to, v.size); err != nil {
		return b.interrupted(to-from, err)
	}
	return to - from, nil
}

// Verify checks the bytes from one offset up to another ahead of Send, which would
// find the damage only once a response has begun.
func (b *Body) Verify(from, to int64) error {
	v := b.view()
	for at := from - from%blockSize; v.file != nil && at < min(to, v.size); at += blockSize {
		if err := b.verifyBlock(at); err != nil {
			return err
		}
	}
	return nil
}

// verifyBlock checks the block that holds offset against its checksum, once for each
// opening of a file. A damaged file is dropped from the store.
func (b *Body) verifyBlock(offset int64) error {
	v, block := b.view(), offset/blockSize
	if v.file == nil || v.file.verified == nil || offset >= v.size || v.file.verified[block].Load() {
		return nil
	}
	start := block * blockSize
	if err := matchSum(io.NewSectionReader(v.file, start, blockSize), min(blockSize, v.size-start), b.sums[block]); err != nil {
		if b.takenAway.Load() {
			return ErrNoRoom
		}
		b.store.disk.condemn(v.file.disk, err)
		return ErrDamaged
	}
	v.file.verified[block].Store(true)
	return nil
}

var errChecksum = errors.New("a checksum does not match")

// matchSum reads n bytes and compares their checksum.
func matchSum(r io.Reader, n int64, want uint32) error {
	buffer := takeBuffer(n)
	defer returnBuffer(buffer)
	var sum uint32
	for n > 0 {
		chunk := buffer[:min(n, int64(len(buffer)))]
		if _, err := io.ReadFull(r, chunk); err != nil {
			return fmt.Errorf("it is cut short: %w", err)
		}
		sum, n = crc32.Update(sum, castagnoli, chunk), n-int64(len(chunk))
	}
	if sum != want {
		return errChecksum
	}
	return nil
}

// skipSame reads from r the blocks that lie wholly before offset, and fails unless they are
// the same as this body's. It returns how many bytes that was.
func (b *Body) skipSame(r io.Reader, offset int64) (int64, error) {
	var at int64
	for block := 0; at < b.size; block++ {
		n := min(blockSize, b.size-at)
		if at+n > offset {
			break
		}
		if err := matchSum(r, n, b.sums[block]); err != nil {
			return at, err
		}
		at += n
	}
	return at, nil
}

// Continue checks that r, a second response with no validator, begins with the bytes that this ended body
// has before offset. It returns a reader of r's bytes from start, which is not after offset.
func (b *Body) Continue(r io.Reader, offset int64) (rest io.Reader, start int64, err error) {
	start, err = b.skipSame(r, offset)
	if err != nil || start >= min(offset, b.size) {
		return r, start, err
	}
	// The offset is inside a block, and only the whole block has a checksum.
	block := make([]byte, min(blockSize, b.size-start))
	if _, err := io.ReadFull(r, block); err != nil {
		return nil, start, err
	}
	if crc32.Checksum(block, castagnoli) != b.sums[start/blockSize] {
		return nil, start, errChecksum
	}
	return io.MultiReader(bytes.NewReader(block), r), start, nil
}

// TakeRest hands the first caller the bytes that follow a body which ended with
// ErrNoRoom. Later callers get nil.
func (b *Body) TakeRest() io.ReadCloser {
	b.mu.Lock()
	defer b.mu.Unlock()
	rest := b.rest
	b.rest = nil
	return rest
}
