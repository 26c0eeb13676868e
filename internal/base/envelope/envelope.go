// Package envelope wraps a value that another release may read in JSON that names its format:
// {"format": 1, "value": …}. Fields may be added within one format.
package envelope

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
)

type envelope[T any] struct {
	Format int `json:"format"`
	Value  T   `json:"value"`
}

// Seal wraps value.
func Seal[T any](format int, value T) ([]byte, error) {
	return json.Marshal(envelope[T]{format, value})
}

// Open unwraps a value of the given format. Its error lacks a subject, as in "is damaged": the caller puts a name before it.
func Open[T any](format int, data []byte) (T, error) {
	var opened envelope[T]
	switch err := json.Unmarshal(data, &opened); {
	case opened.Format != 0 && opened.Format != format:
		return *new(T), fmt.Errorf("has format %d, and this version reads format %d", opened.Format, format)
	case err != nil:
		return *new(T), fmt.Errorf("is damaged: %w", err)
	case opened.Format == 0:
		return *new(T), errors.New("has no format version")
	}
	return opened.Value, nil
}

// Format reads only the start of what Seal wrote, and returns its format, or 0 if it names none.
func Format(r io.Reader) (format int) {
	_, _ = fmt.Fscanf(r, `{"format":%d`, &format)
	return format
}
