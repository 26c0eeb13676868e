package store

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"fingerpost/internal/base/atomicfile"
)

// What the cache directory holds. Nothing else in it is touched.
const (
	objectsDir = "objects"
	fillsDir   = "filling"
	purgesDir  = "purges"
	lockFile   = "lock"
	runFile    = "run"
)

const (
	// countWait is how long Open waits for the files to be added up, which is enough for a small cache.
	countWait       = 250 * time.Millisecond
	lockPoll        = 100 * time.Millisecond
	retryAfterPanic = 10 * time.Second
)

func (s *Store) openDisk(dir string, size int64) error {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return fmt.Errorf("cannot make the cache directory: %w", err)
	}
	lock, err := os.OpenFile(filepath.Join(dir, lockFile), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return fmt.Errorf("cannot use the cache directory: %w", err)
	}
	d := &disk{store: s, dir: dir, lock: lock, index: map[fileName]*diskFile{}}
	d.limit = size
	d.evict = func(f *diskFile) {
		s.evictions.Add(1)
		d.drop(f)
	}
	d.reclaim = func(share int64) bool { return s.orphans.reclaim(share, pinnedOnDisk) }
	s.disk = d
	run := d.nextRun()
	d.fillPrefix = fmt.Sprintf("%d-%d-", run, os.Getpid())
	s.firstEpoch = Epoch(run << runShift)
	s.purges.epoch.Store(uint64(s.firstEpoch))
	alone := d.takeLock()
	if err := s.readPurges(); err != nil {
		lock.Close()
		return err
	}
	counted := make(chan struct{})
	s.workers.Go(func() { d.settle(alone, counted) })
	select {
	case <-counted:
	case <-time.After(countWait):
	}
	return nil
}

// nextRun numbers this use of the directory above all earlier ones, even if the
// clock has been set back or the note of the last one is lost, though not both.
func (d *disk) nextRun() uint64 {
	const form = "version 1\nrun %d\n"
	path := filepath.Join(d.dir, runFile)
	var last uint64
	if text, err := os.ReadFile(path); err == nil {
		if _, err := fmt.Sscanf(string(text), form, &last); err != nil || last >= 1<<(63-runShift) {
			last = 0
		}
	}
	run := max(last+1, uint64(time.Now().Unix()))
	if err := atomicfile.Write(path, fmt.Appendf(nil, form, run), 0o600); err != nil {
		d.store.faults.report("cannot write to the disk cache", path, err)
	}
	return run
}

// takeLock reports whether no other process has the directory. A file system without locks cannot say otherwise.
func (d *disk) takeLock() bool {
	return !errors.Is(unix.Flock(int(d.lock.Fd()), unix.LOCK_EX|unix.LOCK_NB), unix.EWOULDBLOCK)
}

// settle builds the index. During a binary upgrade the old process goes on adding
// files and purges until it exits, so the new one follows its purges, asks the disk
// about keys that it does not know, and indexes again once it is alone.
func (d *disk) settle(alone bool, counted chan<- struct{}) {
	s := d.store
	if !d.persist(func() { d.indexFiles(alone) }) {
		return
	}
	close(counted)
	if alone {
		return
	}
	s.faults.logger.Info("another process has the cache directory open; sharing it until that one exits", "dir", d.dir)
	for !alone {
		if !s.pause(lockPoll) {
			return
		}
		alone = d.takeLock()
		if !d.persist(d.followPurges) {
			return
		}
	}
	d.persist(func() { d.indexFiles(true) })
}

// persist does a step of settling until it ends without a panic, and reports false if the store is closed first.
func (d *disk) persist(step func()) bool {
	for !d.store.survive("indexing the disk cache", step) {
		if !d.store.pause(retryAfterPanic) {
			return false
		}
	}
	return true
}

func (d *disk) indexFiles(alone bool) {
	if alone {
		d.clearFills()
	}
	d.scan()
	d.counted.Store(true)
	d.settled.Store(alone)
}

func (d *disk) followPurges() {
	if err := d.store.readPurges(); err != nil {
		d.store.faults.report("cannot read purges", d.dir, err)
	}
}

// clearFills deletes the unfinished files of earlier runs.
func (d *disk) clearFills() {
	dir := filepath.Join(d.dir, fillsDir)
	files, _ := os.ReadDir(dir)
	for _, f := range files {
		if !strings.HasPrefix(f.Name(), d.fillPrefix) && strings.Trim(f.Name(), "0123456789-") == "" {
			_ = os.Remove(filepath.Join(dir, f.Name())) // It does no harm if it stays.
		}
	}
}

type foundFile struct {
	name           fileName
	size, modified int64
}

// scan indexes every file, the oldest first in line for eviction, and then enforces the budget.
func (d *disk) scan() {
	var found []foundFile
	for folder := range 256 {
		if d.store.closed() {
			return
		}
		var err error
		found, err = appendFiles(found, d.folder(folder))
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			d.store.faults.report("cannot index the disk cache", d.folder(folder), err)
		}
	}
	slices.SortFunc(found, func(a, b foundFile) int { return cmp.Compare(a.modified, b.modified) })
	for _, f := range found {
		d.adopt(f.name, f.size)
	}
	d.reserve(0)
}

func (d *disk) folder(number int) string {
	return filepath.Join(d.dir, objectsDir, strconv.FormatInt(int64(0x100+number), 16)[1:])
}

func appendFiles(found []foundFile, folder string) ([]foundFile, error) {
	dir, err := os.Open(folder)
	if err != nil {
		return found, err
	}
	defer dir.Close()
	names, err := dir.Readdirnames(-1)
	for _, text := range names {
		var st unix.Stat_t
		if name, ok := parseName(text); ok && unix.Fstatat(int(dir.Fd()), text, &st, 0) == nil {
			found = append(found, foundFile{name, st.Size, st.Mtim.Nano()})
		}
	}
	return found, err
}
