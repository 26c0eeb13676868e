package triggers

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"fingerpost/internal/base/statefile"
)

const (
	storeFormat = 1
	// keepTime is the least that RFC 8007 (4.5) recommends.
	keepTime = 24 * time.Hour

	maxFinished       = 20_000
	maxFinishedSize   = 32 << 20
	maxUnfinished     = 1000
	maxUnfinishedSize = 8 << 20
	// urgentFactor widens the last two for taking content down. Purges pile up only while a fleet waits for a node.
	urgentFactor = 10
	// shelveSize is the size above which a finished trigger is read from its file when asked for.
	shelveSize = 16 << 10
)

// record is a trigger as the state directory keeps it.
type record struct {
	Accepted time.Time `json:"accepted"`
	Status   Status    `json:"status"`
}

type entry struct {
	record
	id   string
	size int
	// saved says that the file has the latest status, and shelved that only the file has its lists.
	saved, shelved bool
	// cancel and done belong to the entry's latest run, and are nil before the first.
	cancel context.CancelCauseFunc
	done   chan struct{}
}

// queue is entries in the order in which they joined it.
type queue struct {
	entries []*entry
	size    int
}

func (q *queue) add(e *entry) { q.entries, q.size = append(q.entries, e), q.size+e.size }

func (q *queue) remove(e *entry) {
	if i := slices.Index(q.entries, e); i >= 0 {
		q.entries, q.size = slices.Delete(q.entries, i, i+1), q.size-e.size
	}
}

// ledger holds the status resources, in memory and in one file each. Only write and readShelved are safe for concurrent use.
type ledger struct {
	dir                  string
	log                  *slog.Logger
	byID                 map[string]*entry
	unfinished, finished queue
	// crowdedOut is when a finished trigger was last dropped early to make room.
	crowdedOut time.Time
}

func (l *ledger) path(id string) string { return filepath.Join(l.dir, id+".json") }

// load reads the directory. A file that it cannot read stays there, since a newer version may have written it.
func (l *ledger) load() {
	l.byID = map[string]*entry{}
	files, err := os.ReadDir(l.dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		l.log.Warn("cannot read the stored triggers", "error", err)
	}
	var entries []*entry
	for _, file := range files {
		id, ours := strings.CutSuffix(file.Name(), ".json")
		if !ours {
			continue
		}
		stored, err := statefile.Read[record](l.path(id), storeFormat)
		if stored == nil || stored.Status.Trigger == nil {
			l.log.Warn("a stored trigger is not used", "file", l.path(id), "error", err)
			continue
		}
		entries = append(entries, &entry{record: *stored, id: id, saved: true})
	}
	slices.SortFunc(entries, func(a, b *entry) int {
		return cmp.Or(cmp.Compare(a.Status.Modified, b.Status.Modified), byAcceptance(a, b))
	})
	for _, e := range entries {
		l.add(e)
	}
}

func (l *ledger) write(e *entry) error { return statefile.Write(l.path(e.id), storeFormat, e.record) }

// save is write for a state that can be lost without harm: the work is at worst done again.
func (l *ledger) save(e *entry) {
	err := l.write(e)
	e.saved = err == nil
	if err != nil {
		l.log.Warn("cannot store a trigger's status", "id", e.id, "error", err)
	}
}

func (l *ledger) add(e *entry) {
	text, _ := json.Marshal(e.Status)
	e.size, l.byID[e.id] = len(text), e
	if e.Status.State.Finished() {
		l.finished.add(e)
		e.shelveIfLarge()
	} else {
		l.unfinished.add(e)
	}
	l.expire()
}

func (e *entry) shelveIfLarge() {
	if e.saved && e.size > shelveSize {
		e.Status, e.shelved = Status{State: e.Status.State, Modified: e.Status.Modified}, true
	}
}

// readShelved returns the whole status of a shelved trigger.
func (l *ledger) readShelved(id string) (Status, error) {
	stored, err := statefile.Read[record](l.path(id), storeFormat)
	switch {
	case err != nil:
		return Status{}, err
	case stored == nil:
		return Status{}, ErrNotFound
	}
	return stored.Status, nil
}

func (l *ledger) remove(e *entry) {
	delete(l.byID, e.id)
	l.unfinished.remove(e)
	l.finished.remove(e)
	if err := os.Remove(l.path(e.id)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		l.log.Warn("cannot remove a trigger's status", "id", e.id, "error", err)
	}
}

func (l *ledger) hasRoomFor(t *Spec) bool {
	factor := 1
	if t.Type != Preposition && t.metadata().empty() {
		factor = urgentFactor
	}
	return len(l.unfinished.entries) < factor*maxUnfinished && l.unfinished.size < factor*maxUnfinishedSize
}

func age(e *entry) time.Duration {
	return time.Duration(time.Now().Unix()-e.Status.Modified) * time.Second
}

// expire drops the finished triggers that are old, and the oldest of too many: a full history must not refuse a purge.
func (l *ledger) expire() {
	for len(l.finished.entries) > 0 {
		oldest := l.finished.entries[0]
		if age(oldest) <= keepTime {
			if n := len(l.finished.entries); n == 1 || n <= maxFinished && l.finished.size <= maxFinishedSize {
				return
			}
			l.crowdedOut = time.Now()
		}
		l.remove(oldest)
	}
}

// kept is how long finished triggers stay, which is less than keepTime while they are being crowded out.
func (l *ledger) kept() time.Duration {
	if time.Since(l.crowdedOut) > keepTime || len(l.finished.entries) == 0 {
		return keepTime
	}
	return max(age(l.finished.entries[0]), time.Second)
}

func byAcceptance(a, b *entry) int {
	return cmp.Or(a.Accepted.Compare(b.Accepted), cmp.Compare(a.id, b.id))
}
