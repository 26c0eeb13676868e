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
	data, err := envelope.Seal(format, value)
	if err != nil {
		return err
	}
	if formatOf(path) > format {
		if err := SetAside(path); err != nil {
			return err
		}
	}
	return atomicfile.Write(path, data, 0o600)
}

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
