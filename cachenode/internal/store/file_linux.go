package store

import (
	"errors"
	"os"
	"unsafe"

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

// quickStamp asks only for what the kernel knows already. That cannot block, so the scheduler need not be told.
func quickStamp(f *os.File) (stamp, bool) {
	const wanted = unix.STATX_SIZE | unix.STATX_MTIME | unix.STATX_NLINK
	var st unix.Statx_t
	var noPath byte
	_, _, errno := unix.RawSyscall6(unix.SYS_STATX, f.Fd(), uintptr(unsafe.Pointer(&noPath)),
		unix.AT_EMPTY_PATH|unix.AT_STATX_DONT_SYNC, wanted, uintptr(unsafe.Pointer(&st)), 0)
	return stamp{int64(st.Size), st.Mtime.Sec*1e9 + int64(st.Mtime.Nsec), st.Nlink > 0}, errno == 0 && st.Mask&wanted == wanted
}

// replaceDescriptor makes fd lead to the same file as with.
func replaceDescriptor(fd, with int) error { return unix.Dup3(with, fd, unix.O_CLOEXEC) }
