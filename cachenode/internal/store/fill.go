package store

import (
	"bytes"
	"errors"
	"hash/crc32"
	"io"
	"slices"
)

// growthStep is how much room a body of unknown length reserves at a time, once it is in a file.
const growthStep = 256 << 10

// Fill writes one body. Only its Body is safe for concurrent use.
type Fill struct {
	store *Store
	body  *Body
	// length is -1 if unknown.
	length int64
	// written may be ahead of the body's size, and room is how far it can go without reserving more.
	written, room int64
}

// NewFill reserves room for a body of that length, which is -1 if unknown. It returns
// nil if there is none. The caller must call Run and then End.
func (s *Store) NewFill(length int64) *Fill {
	f := &Fill{store: s, body: s.newBody(), length: length}
	if length > 0 && !f.makeRoom(length) {
		return nil
	}
	return f
}

// Body returns the growing body. A reader acquires it before the fill ends.
func (f *Fill) Body() *Body { return f.body }

// Written returns the number of bytes so far.
func (f *Fill) Written() int64 { return f.written }

// Small reports whether the body belongs inline in the entry of its response.
func (f *Fill) Small() bool { return f.written <= inlineBody }

var errTooLong = errors.New("the body is longer than declared")

// Run copies source into the body. It closes source, unless it returns ErrNoRoom:
// then a reader can take the rest. Readers do not see the end of the body before
// End, so whoever has had all of it finds it stored.
func (f *Fill) Run(source io.ReadCloser) error {
	unstored, err := f.copy(source)
	if errors.Is(err, ErrNoRoom) {
		f.body.mu.Lock()
		f.body.rest = readCloser{io.MultiReader(bytes.NewReader(unstored), source), source}
		f.body.mu.Unlock()
		return err
	}
	source.Close()
	if err == nil && f.written < f.length {
		return io.ErrUnexpectedEOF
	}
	if err == nil {
		f.trim()
	}
	return err
}

type readCloser struct {
	io.Reader
	io.Closer
}

func (f *Fill) copy(source io.Reader) (unstored []byte, err error) {
	buffer := takeBuffer(f.length)
	defer returnBuffer(buffer)
	for {
		// A body on the heap is read straight into its place.
		chunk, inPlace := buffer[f.written%int64(len(buffer)):], f.body.file == nil && f.written < f.room
		if inPlace {
			chunk = f.body.data[f.written:f.room]
		}
		n, err := source.Read(chunk)
		if f.length >= 0 && f.written+int64(n) > f.length {
			return nil, errTooLong
		}
		if n > 0 {
			if !inPlace && !f.write(chunk[:n]) {
				return slices.Clone(chunk[:n]), ErrNoRoom
			}
			f.advance(chunk[:n])
		}
		if err == io.EOF {
			return nil, nil
		}
		if err != nil {
			return nil, err
		}
	}
}

func (f *Fill) write(chunk []byte) bool {
	if end := f.written + int64(len(chunk)); end > f.room && !f.makeRoom(end) {
		return false
	}
	if f.body.file == nil {
		copy(f.body.data[f.written:], chunk)
		return true
	}
	_, err := f.body.file.Write(chunk)
	if err != nil {
		f.store.writeFailed(f.body.file, err)
	}
	return err == nil
}

// advance counts bytes that are in place, and shows them to readers unless they are the last.
func (f *Fill) advance(chunk []byte) {
	b := f.body
	for len(chunk) > 0 {
		if f.written%blockSize == 0 {
			b.sums = append(b.sums, 0)
		}
		n := min(int64(len(chunk)), blockSize-f.written%blockSize)
		last := &b.sums[len(b.sums)-1]
		*last = crc32.Update(*last, castagnoli, chunk[:n])
		chunk, f.written = chunk[n:], f.written+n
	}
	if f.written != f.length {
		b.mu.Lock()
		b.size = f.written
		b.mu.Unlock()
		b.grown.Broadcast()
	}
}

// makeRoom lets the body grow to size: on the heap while it is small, and then in a file.
func (f *Fill) makeRoom(size int64) bool {
	room := size
	switch {
	case size > f.store.MaxBody():
		return false
	case f.length < 0 && size <= smallBody:
		room = min(2*size, smallBody)
	case f.length < 0:
		room += growthStep
	}
	switch {
	case f.body.file != nil:
		return f.growFile(room)
	case size > smallBody && (f.moveTo(f.store.diskBodyFile(room), room) || f.moveTo(f.store.memoryBodyFile(room), room)):
		return true
	case size > smallBody && (haveMemoryFiles || size > f.store.memory.limit/2):
		return false
	case f.length < 0 && size > smallBody:
		room = 2 * size
	}
	return f.resizeHeap(room)
}

func (f *Fill) resizeHeap(room int64) bool {
	b := f.body
	if !f.store.memory.reserve(room - f.room) {
		return false
	}
	b.reserved.Add(room - f.room)
	// Growing from nothing shows the allocator's true size in the capacity, which is what the entry is charged.
	data := slices.Grow([]byte(nil), int(room))[:room]
	copy(data, b.data[:f.written])
	b.mu.Lock()
	b.data = data
	b.mu.Unlock()
	f.room = room
	return true
}

func (f *Fill) growFile(room int64) bool {
	file, more := f.body.file, room-f.room
	switch {
	case file.disk != nil && room <= f.store.disk.limit/2+growthStep && f.store.disk.reserve(more):
		file.disk.place.cost += more
	case file.disk == nil && room <= f.store.memory.limit/2+growthStep && f.store.memory.reserve(more):
		file.held += more
	default:
		return false
	}
	f.room = room
	return true
}

// moveTo continues the body in file, which may be nil.
func (f *Fill) moveTo(file *bodyFile, room int64) bool {
	if file == nil {
		return false
	}
	b := f.body
	if f.written > 0 {
		if _, err := file.Write(b.data[:f.written]); err != nil {
			f.store.writeFailed(file, err)
			unused := f.store.newBody()
			unused.file = file
			unused.Release()
			return false
		}
	}
	b.mu.Lock()
	b.data, b.file = nil, file
	b.mu.Unlock()
	f.store.memory.release(b.takeReservation())
	f.room = room
	return true
}

// trim gives back the room that a body of unknown length did not use.
func (f *Fill) trim() {
	switch {
	case f.room == f.written:
	case f.body.file != nil:
		f.growFile(f.written)
	default:
		f.resizeHeap(f.written)
	}
}

// End shows readers the end of the body, or with an error where it broke off, and
// gives up the fill's own reference.
func (f *Fill) End(err error) {
	b := f.body
	b.mu.Lock()
	b.err = err
	if err == nil || f.written != f.length {
		b.size = f.written
	}
	b.settled.Store(true)
	b.mu.Unlock()
	b.grown.Broadcast()
	b.disown()
}

// refill returns a finished copy of a body that has a file of its own already, or nil. The caller must End it.
func (s *Store) refill(b *Body) *Fill {
	f := s.NewFill(b.size)
	if f == nil {
		return nil
	}
	if err := f.Run(io.NopCloser(io.NewSectionReader(b.file, 0, b.size))); err != nil || !slices.Equal(f.body.sums, b.sums) {
		f.End(ErrDamaged)
		return nil
	}
	return f
}

// memoryBodyFile returns a file in memory with room bytes reserved, or nil.
func (s *Store) memoryBodyFile(room int64) *bodyFile {
	if !haveMemoryFiles || room > s.memory.limit/2+growthStep || !s.memory.reserve(room) {
		return nil
	}
	file, err := newMemoryFile()
	if err != nil {
		s.memory.release(room)
		s.faults.report("cannot keep a body in memory", "", err)
		return nil
	}
	return &bodyFile{File: file, held: room}
}

func (s *Store) writeFailed(file *bodyFile, err error) {
	if file.disk != nil {
		s.disk.writeFailed(file.Name(), err, file.disk.place.cost)
	} else {
		s.faults.report("cannot keep a body in memory", "", err)
	}
}
