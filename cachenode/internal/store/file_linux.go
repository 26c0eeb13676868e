package store

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

const haveMemoryFiles = true

func newMemoryFile() (*os.File, error) {
	fd, err := unix.MemfdCreate("fingerpost-cache", unix.MFD_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("memfd_create", err)
	}
	return os.NewFile(uintptr(fd), "memory"), nil
}

// allocate finds out that the disk is full while the body can still go elsewhere.
func allocate(f *os.File, size int64) error {
	err := unix.Fallocate(int(f.Fd()), unix.FALLOC_FL_KEEP_SIZE, 0, size)
	if errors.Is(err, unix.ENOSPC) || errors.Is(err, unix.EDQUOT) {
		return err
	}
	return nil
}
