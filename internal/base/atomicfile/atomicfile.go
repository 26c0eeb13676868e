// Package atomicfile writes files so that a crash leaves either the old content or the new.
package atomicfile

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
)

// Write replaces the file at path, making its directory if need be. When it returns nil the content is on disk.
func Write(path string, data []byte, perm fs.FileMode) error {
	staged, err := Stage(path, data, perm)
	if err != nil {
		return err
	}
	return errors.Join(staged.Replace(), staged.Close())
}

// Staged is new content that is on disk under a temporary name. It splits a Write in three,
// so that a caller can hold a lock for the one quick step, Replace, and not while the disk is waited for.
type Staged struct {
	path, temporary string
	dir             *os.File
	replaced        bool
}

// Stage writes data beside path. The caller must Close the result.
func Stage(path string, data []byte, perm fs.FileMode) (*Staged, error) {
	dir := filepath.Dir(path)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	f, err := os.CreateTemp(dir, "."+filepath.Base(path)+".*")
	if err != nil {
		return nil, err
	}
	staged := &Staged{path: path, temporary: f.Name()}
	_, err = f.Write(data)
	err = errors.Join(err, f.Chmod(perm), f.Sync(), f.Close())
	if err == nil {
		staged.dir, err = os.Open(dir)
	}
	if err != nil {
		os.Remove(f.Name())
		return nil, err
	}
	return staged, nil
}

// Replace puts the content in place, unless it has done so already.
func (s *Staged) Replace() error {
	if s.replaced {
		return nil
	}
	err := os.Rename(s.temporary, s.path)
	s.replaced = err == nil
	return err
}

// Close waits until a Replace would outlast a crash. If there was none, it removes the new content.
func (s *Staged) Close() error {
	if !s.replaced {
		os.Remove(s.temporary)
		return s.dir.Close()
	}
	return errors.Join(s.dir.Sync(), s.dir.Close())
}
