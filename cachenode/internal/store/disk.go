package store

import (
	"encoding/binary"
	"encoding/hex"
	"errors"
	"hash/crc32"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// diskFile is the index's record of one file.
type diskFile struct {
	place item[*diskFile]
	name  fileName
	// refs counts the index and the open bodies. A file takes up room until all are gone.
	refs atomic.Int32
	// indexed says that the file is in the index.
	indexed atomic.Bool
	// open is the entry in memory that keeps the file open, if any.
	open atomic.Pointer[Entry]
	// temporary is the file's path while it is being filled.
	temporary *string
}

// disk is the disk tier.
type disk struct {
	tier[*diskFile]
	store *Store
	dir   string
	lock  *os.File
	// fillPrefix starts the names of this run's unfinished files.
	fillPrefix string
	fills      atomic.Uint64
	// counted says that the files have been added up, so writing cannot break the budget.
	counted atomic.Bool
	// settled says that the index is complete: no other process has the directory open.
	settled atomic.Bool

	indexLock sync.Mutex
	index     map[fileName]*diskFile
}

func (d *disk) path(name fileName) string {
	text := hex.EncodeToString(name[:])
	return d.dir + "/" + objectsDir + "/" + text[:2] + "/" + text
}

// has asks the file system for as long as the index may lack files.
func (d *disk) has(name fileName) bool {
	settled := d.settled.Load()
	if found := d.find(name) != nil; found || settled {
		return found
	}
	_, err := os.Lstat(d.path(name))
	return err == nil
}

func (d *disk) find(name fileName) *diskFile {
	d.indexLock.Lock()
	defer d.indexLock.Unlock()
	return d.index[name]
}

// adopt indexes a file that is there already, unless it is known.
func (d *disk) adopt(name fileName, size int64) *diskFile {
	d.indexLock.Lock()
	defer d.indexLock.Unlock()
	f := d.index[name]
	if f == nil {
		f = &diskFile{name: name}
		f.place.cost = onDiskSize(size)
		d.charge(f.place.cost)
		d.insert(f, false)
	}
	return f
}

// insert needs indexLock.
func (d *disk) insert(f *diskFile, proven bool) {
	f.refs.Add(1)
	f.place.value, f.place.hash = f, binary.BigEndian.Uint32(f.name[4:])
	d.index[f.name] = f
	f.indexed.Store(true)
	d.add(&f.place, proven)
	d.store.hosts.of(f.name.host()).addDisk(f, 1)
}

// attach notes that e keeps its file open, and reports whether the file is still in the index.
func (d *disk) attach(e *Entry) bool {
	e.file.open.Store(e)
	return d.find(e.file.name) == e.file
}

// drop deletes a file, if it is still in the index.
func (d *disk) drop(f *diskFile) {
	d.indexLock.Lock()
	present := d.index[f.name] == f
	if present {
		delete(d.index, f.name)
		f.indexed.Store(false)
	}
	d.indexLock.Unlock()
	if !present {
		return
	}
	d.tier.remove(&f.place)
	d.unlink(f.name)
	d.store.hosts.of(f.name.host()).addDisk(f, -1)
	if e := f.open.Swap(nil); e != nil {
		d.store.forget(e)
	}
	d.unref(f)
}

func (d *disk) unlink(name fileName) {
	if err := unix.Unlink(d.path(name)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		d.store.faults.report("cannot delete a cache file", d.path(name), err)
	}
}

func (d *disk) unref(f *diskFile) {
	if f.refs.Add(-1) == 0 {
		if f.temporary != nil {
			_ = os.Remove(*f.temporary) // The next start clears what stays.
		}
		d.release(f.place.cost)
	}
}

// remove deletes the file of that name, and reports whether the index had it.
func (d *disk) remove(name fileName) bool {
	f := d.find(name)
	if f != nil {
		d.drop(f)
	} else if !d.settled.Load() {
		d.unlink(name)
	}
	return f != nil
}

// condemn deletes a file that cannot be trusted.
func (d *disk) condemn(f *diskFile, why error) {
	d.store.faults.report("dropped a damaged cache file", d.path(f.name), why)
	d.drop(f)
}

// writeFailed reports the error. If something else has filled the file system, it
// also makes room, so that the cache goes on turning over within what is left.
func (d *disk) writeFailed(path string, err error, size int64) {
	d.store.faults.report("cannot write to the disk cache", path, err)
	if errors.Is(err, unix.ENOSPC) || errors.Is(err, unix.EDQUOT) {
		d.shed(min(2*size, d.bytes()/16))
	}
}

// withDir runs an operation that makes path, and makes its directory if that is missing.
func withDir(path string, operation func() error) error {
	err := operation()
	if errors.Is(err, fs.ErrNotExist) && os.MkdirAll(filepath.Dir(path), 0o700) == nil {
		return operation()
	}
	return err
}

// create returns an unnamed file with room bytes reserved, or nil.
func (d *disk) create(room int64) *bodyFile {
	if !d.counted.Load() || room > d.limit/2+growthStep || !d.reserve(room) {
		return nil
	}
	path := d.dir + "/" + fillsDir + "/" + d.fillPrefix + strconv.FormatUint(d.fills.Add(1), 10)
	file := &bodyFile{disk: &diskFile{temporary: &path}}
	file.disk.place.cost = room
	file.disk.refs.Store(1)
	err := withDir(path, func() (err error) {
		file.File, err = openFile(path, unix.O_RDWR|unix.O_CREAT|unix.O_EXCL)
		return err
	})
	if err != nil {
		d.unref(file.disk)
		d.writeFailed(path, err, room)
		return nil
	}
	return file
}

// diskBodyFile returns a file on disk for a large body, or nil.
func (s *Store) diskBodyFile(room int64) *bodyFile {
	if s.disk == nil {
		return nil
	}
	file := s.disk.create(room)
	// A body of unknown length may not use all its room, and allocated blocks would stay.
	if file != nil && room > 2*growthStep {
		if err := allocate(file.File, room); err != nil {
			s.writeFailed(file, err)
			file.Close()
			s.disk.unref(file.disk)
			return nil
		}
	}
	return file
}

// write replaces the file of key. It returns nil if the entry is not on disk, and then no older one is either.
func (d *disk) write(key string, r *Record, body *Body) *diskFile {
	name := nameOf(key)
	proven := d.remove(name)
	var data []byte
	var sums []uint32
	switch {
	case body.onDisk():
		size := body.file.disk.place.cost
		body.file.disk.place.uses.Store(body.earlyHits())
		return d.finish(body.file, name, size, proven, trailerOf(key, r, size, body.sums))
	case body.hasFile():
		return nil
	case body != nil:
		data, sums = body.data, body.sums
	}
	trailer := trailerOf(key, r, int64(len(data)), sums)
	file := d.create(onDiskSize(int64(len(data) + len(trailer))))
	if file == nil {
		return nil
	}
	defer d.unref(file.disk)
	defer file.Close()
	return d.finish(file, name, 0, proven, data, trailer)
}

// finish appends the pieces to a file that holds size bytes, and gives it its name.
func (d *disk) finish(file *bodyFile, name fileName, size int64, proven bool, pieces ...[]byte) *diskFile {
	f, path := file.disk, d.path(name)
	for _, piece := range pieces {
		size += int64(len(piece))
	}
	if !d.reserve(onDiskSize(size) - f.place.cost) {
		return nil
	}
	f.place.cost = onDiskSize(size)
	_, err := unix.Writev(int(file.Fd()), pieces)
	if err == nil {
		file.stamp, err = stampOf(file.File)
	}
	if err == nil && file.stamp.size != size {
		err = unix.ENOSPC // Nothing else makes a write to a regular file short.
	}
	if err == nil {
		err = withDir(path, func() error { return unix.Rename(*f.temporary, path) })
	}
	if err != nil {
		d.writeFailed(path, err, size)
		return nil
	}
	f.name, f.temporary = name, nil
	d.indexLock.Lock()
	defer d.indexLock.Unlock()
	// The scan may have come upon the file since it got its name.
	if seen := d.index[name]; seen != nil {
		seen.indexed.Store(false)
		d.tier.remove(&seen.place)
		d.store.hosts.of(name.host()).addDisk(seen, -1)
		d.unref(seen)
	}
	d.insert(f, proven)
	return f
}

// load brings the entry of key from disk into memory.
func (s *Store) load(key string) *Entry {
	name := nameOf(key)
	if s.disk.settled.Load() && s.disk.find(name) == nil {
		return nil
	}
	lock := s.writer(key)
	lock.Lock()
	defer lock.Unlock()
	if e := s.inMemory(key); e != nil {
		if s.usable(e) {
			return e
		}
		e.Body.Release()
	}
	e := s.disk.read(name)
	if e == nil {
		return nil
	}
	if e.key != key || !s.purges.spare(e) {
		e.Body.Release()
		s.disk.drop(e.file)
		return nil
	}
	e.file.place.touch()
	s.remember(e, false)
	// From here on the caller only reads the body.
	e.Body.Acquire()
	e.Body.disown()
	return e
}

// openIndexed opens a file and reads all but its body. It returns nil if that fails.
func (d *disk) openIndexed(name fileName) (*os.File, *diskFile, contents) {
	file, err := openFile(d.path(name), unix.O_RDONLY)
	if err != nil {
		if f := d.find(name); f != nil && errors.Is(err, fs.ErrNotExist) {
			d.drop(f)
		} else if f != nil {
			d.store.faults.report("cannot open a cache file", d.path(name), err)
		}
		return nil, nil, contents{}
	}
	c, err := readContents(file)
	f := d.adopt(name, c.stamp.size)
	if err != nil {
		file.Close()
		d.condemn(f, err)
		return nil, nil, contents{}
	}
	// A successor wrote it and then gave up. No purge of this process may count as earlier.
	if uint64(c.record.Epoch) > d.store.purges.epoch.Load() {
		c.record.Epoch = 0
	}
	return file, f, c
}

// read returns the entry in a file, or nil. A large body is verified as it is sent.
func (d *disk) read(name fileName) *Entry {
	file, f, c := d.openIndexed(name)
	if file == nil {
		return nil
	}
	e := newEntry(c.key, c.record, nil)
	e.file = f
	if e.Kind != Part && (e.Kind != Response || e.Layout != Inline) {
		file.Close()
		return e
	}
	b := d.store.newBody()
	b.size, b.sums, e.Body = c.size, c.sums, b
	b.settled.Store(true)
	if c.size > smallBody {
		if !d.pin(f) {
			file.Close()
			return nil
		}
		b.file = &bodyFile{File: file, disk: f, stamp: c.stamp, verified: make([]atomic.Bool, len(c.sums))}
		return e
	}
	defer file.Close()
	b.data = slices.Grow([]byte(nil), int(c.size))[:c.size]
	_, err := file.ReadAt(b.data, 0)
	if err == nil && c.size > 0 && crc32.Checksum(b.data, castagnoli) != c.sums[0] {
		err = errChecksum
	}
	if err != nil {
		d.condemn(f, err)
		return nil
	}
	return e
}

// pin takes a reference to a file, unless it has been evicted.
func (d *disk) pin(f *diskFile) bool {
	d.indexLock.Lock()
	defer d.indexLock.Unlock()
	if d.index[f.name] != f {
		return false
	}
	f.refs.Add(1)
	return true
}
