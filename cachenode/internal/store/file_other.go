//go:build !linux

package store

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// Without memfd, large bodies in memory stay on the heap.
const haveMemoryFiles = false

func newMemoryFile() (*os.File, error) { return nil, errors.ErrUnsupported }

func allocate(*os.File, int64) error { return nil }

func quickStamp(*os.File) (stamp, bool) { return stamp{}, false }

func replaceDescriptor(fd, with int) error {
	err := unix.Dup2(with, fd)
	unix.CloseOnExec(fd)
	return err
}
