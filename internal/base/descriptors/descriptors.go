// Package descriptors divides the process's file descriptors, so that no use of them can starve another.
//
// The shares leave an eighth over. That is for listening sockets, health checks, logs, and files that are being read.
package descriptors

import "golang.org/x/sys/unix"

// Share is a part of the descriptors, in sixteenths.
type Share int

// The shares.
const (
	// Viewers is for the connections of the redirector and the cache node together.
	Viewers    Share = 6
	Origins    Share = 4
	CacheFiles Share = 2
	DNS        Share = 1
	Admin      Share = 1
)

// Count returns how many descriptors the share holds, which is at least one.
func (s Share) Count() int { return max(1, Limit()*int(s)/16) }

// Limit returns how many descriptors the process may have open. The Go runtime has raised that to the hard limit.
func Limit() int {
	limit := unix.Rlimit{Cur: 1024}
	_ = unix.Getrlimit(unix.RLIMIT_NOFILE, &limit)
	return int(min(limit.Cur, 1<<24))
}
