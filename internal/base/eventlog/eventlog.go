// Package eventlog writes access and query logs as JSON lines, and drops lines rather than delay an answer.
package eventlog

import (
	"bytes"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"syscall"
)

// maxPending is how many bytes may wait for a slow disk before lines are dropped.
const maxPending = 4 << 20

// Log is one log. It is off until it is given a Destination; a nil *Log is off for good.
type Log struct {
	on      atomic.Bool
	shorten atomic.Bool
	dropped atomic.Uint64

	mu      sync.Mutex // never held during I/O
	pending []byte
	sink    *sink
}

// Destination is an open log file.
type Destination struct {
	io.WriteCloser
	// ShortenAddresses logs clients by their /24 or /48.
	ShortenAddresses bool
}

// OpenFile opens path for appending; "-" is standard output.
func OpenFile(path string) (io.WriteCloser, error) {
	if path == "-" {
		return keepOpen{os.Stdout}, nil
	}
	return os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o640)
}

// CheckPath reports, without making a file, what would plainly stop OpenFile.
func CheckPath(path string) error {
	if path == "" || path == "-" {
		return nil
	}
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		return &fs.PathError{Op: "open", Path: path, Err: syscall.EISDIR}
	}
	_, err := os.Stat(filepath.Dir(path) + "/.")
	return err
}

type keepOpen struct{ io.Writer }

func (keepOpen) Close() error { return nil }

// sink is the goroutine that writes to one Destination.
type sink struct {
	wake chan struct{}
	last chan []byte
	done chan struct{}
}

// Enabled reports whether lines are wanted. Check it before Begin.
func (l *Log) Enabled() bool { return l != nil && l.on.Load() }

// Dropped counts the lines that could not be written.
func (l *Log) Dropped() uint64 { return l.dropped.Load() }

// Switch sends further lines to next, or turns the log off if next is nil. The channel
// is closed once the earlier destination has all its lines and is closed itself.
func (l *Log) Switch(next *Destination) <-chan struct{} {
	l.mu.Lock()
	defer l.mu.Unlock()
	done := make(chan struct{})
	if old := l.sink; old != nil {
		old.last <- l.pending
		done = old.done
	} else {
		close(done)
	}
	l.pending, l.sink = nil, nil
	if next != nil {
		l.sink = &sink{wake: make(chan struct{}, 1), last: make(chan []byte, 1), done: make(chan struct{})}
		l.shorten.Store(next.ShortenAddresses)
		go l.run(l.sink, next)
	}
	l.on.Store(next != nil)
	return done
}

func (l *Log) enqueue(line []byte) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case l.sink == nil:
	case len(l.pending)+len(line) > maxPending:
		l.dropped.Add(1)
	default:
		if len(l.pending) == 0 {
			select {
			case l.sink.wake <- struct{}{}:
			default:
			}
		}
		l.pending = append(l.pending, line...)
	}
}

func (l *Log) run(s *sink, out io.WriteCloser) {
	defer close(s.done)
	defer out.Close()
	var batch []byte
	for {
		select {
		case batch = <-s.last:
			l.write(out, batch)
			return
		case <-s.wake:
			batch = batch[:0]
			l.mu.Lock()
			if l.sink == s {
				batch, l.pending = l.pending, batch
			}
			l.mu.Unlock()
			l.write(out, batch)
		}
	}
}

func (l *Log) write(out io.Writer, batch []byte) {
	if len(batch) == 0 {
		return
	}
	if n, err := out.Write(batch); err != nil {
		l.dropped.Add(uint64(bytes.Count(batch[n:], []byte("\n"))))
	}
}
