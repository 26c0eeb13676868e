// Package statefile keeps values in the state directory, as JSON with a format version.
package statefile

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	"fingerpost/internal/base/atomicfile"
	"fingerpost/internal/base/envelope"
)

// Write stores value durably, readable by its owner only. A file that a later release wrote is set aside, not lost.
func Write[T any](path string, format int, value T) error {
	staged, err := Stage(path, format, value)
	if err != nil {
		return err
	}
	return errors.Join(staged.Replace(), staged.Close())
}

// Staged is a Write in three steps, as [atomicfile.Staged] is.
type Staged struct {
	file   *atomicfile.Staged
	path   string
	format int
}

// Stage writes value under a temporary name. The caller must Close the result.
func Stage[T any](path string, format int, value T) (*Staged, error) {
	data, err := envelope.Seal(format, value)
	if err != nil {
		return nil, err
	}
	file, err := atomicfile.Stage(path, data, 0o600)
	if err != nil {
		return nil, err
	}
	return &Staged{file: file, path: path, format: format}, nil
}

// Replace puts the value in place.
func (s *Staged) Replace() error {
	if formatOf(s.path) > s.format {
		if err := SetAside(s.path); err != nil {
			return err
		}
	}
	return s.file.Replace()
}

// Close waits until a Replace would outlast a crash. If there was none, it removes the value.
func (s *Staged) Close() error { return s.file.Close() }

func formatOf(path string) int {
	file, err := os.Open(path)
	if err != nil {
		return 0
	}
	defer file.Close()
	return envelope.Format(file)
}

// SetAside keeps a file that this release cannot use, if it is there, as PATH.unread.
func SetAside(path string) error {
	if err := os.Rename(path, path+".unread"); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// Read returns the stored value, or nil if there is no file. Another format than the one given is an error.
func Read[T any](path string, format int) (*T, error) {
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	value, err := envelope.Open[T](format, data)
	if err != nil {
		return nil, fmt.Errorf("%s %w", path, err)
	}
	return &value, nil
}
