// Package statefile keeps values in the state directory, as JSON with a format version.
package statefile

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"fingerpost/internal/atomicfile"
)

type envelope[T any] struct {
	Format int `json:"format"`
	Value  T   `json:"value"`
}

// Write stores value durably, readable by its owner only.
func Write[T any](path string, format int, value T) error {
	data, err := json.Marshal(envelope[T]{format, value})
	if err != nil {
		return err
	}
	return atomicfile.Write(path, data, 0o600)
}

// Read returns the stored value, or nil if there is no file. Another format than the one given is an error.
func Read[T any](path string, format int) (*T, error) {
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	var stored envelope[T]
	err = json.Unmarshal(data, &stored)
	if stored.Format != format && (err == nil || stored.Format != 0) {
		return nil, fmt.Errorf("%s has format %d, and this version reads format %d", path, stored.Format, format)
	} else if err != nil {
		return nil, fmt.Errorf("%s is damaged: %w", path, err)
	}
	return &stored.Value, nil
}
