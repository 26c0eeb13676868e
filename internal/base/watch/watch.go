// Package watch notices changed files by looking at them. Unlike kernel notifications, that
// also works through swapped symbolic links and on network file systems.
package watch

import (
	"io/fs"
	"maps"
	"os"
	"time"
)

// clockTick allows for the coarse clock that file systems stamp files with.
const clockTick = 20 * time.Millisecond

// Stamps records how some files looked. A nil entry is a file that was absent.
type Stamps map[string]fs.FileInfo

// unsure stands for a file that may have changed while it was read. It equals nothing.
type unsure struct{ fs.FileInfo }

// Take stamps files whose reading began at the given time.
func Take(files []string, began time.Time) Stamps {
	stamps := make(Stamps, len(files))
	for _, file := range files {
		info, _ := os.Stat(file)
		if info != nil && info.ModTime().After(began.Add(-clockTick)) && !info.ModTime().After(time.Now()) {
			info = unsure{info}
		}
		stamps[file] = info
	}
	return stamps
}

// Again stamps the same files as they are now.
func (s Stamps) Again() Stamps {
	stamps := make(Stamps, len(s))
	for file := range s {
		stamps[file], _ = os.Stat(file)
	}
	return stamps
}

// Equal reports whether no file differs.
func (s Stamps) Equal(other Stamps) bool {
	return maps.EqualFunc(s, other, func(a, b fs.FileInfo) bool {
		if a == nil || b == nil {
			return a == b
		}
		return os.SameFile(a, b) && a.Size() == b.Size() && a.Mode() == b.Mode() && a.ModTime().Equal(b.ModTime())
	})
}
