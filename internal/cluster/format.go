package cluster

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/klauspost/compress/gzip"

	"fingerpost/internal/textfile"
)

// format is the version of all that a member writes to NATS. Fields may be added within one version.
const format = 1

type envelope[T any] struct {
	Format int `json:"format"`
	Value  T   `json:"value"`
}

func encode[T any](value T) []byte {
	data, _ := json.Marshal(envelope[T]{format, value}) // only this package's plain structs come here
	return data
}

func decode[T any](data []byte) (value T, err error) {
	var outer envelope[json.RawMessage]
	if err := json.Unmarshal(data, &outer); err != nil || outer.Format == 0 {
		return value, errors.New("it is not JSON with a format version")
	}
	if outer.Format != format {
		return value, fmt.Errorf("it has format %d, and this version reads format %d", outer.Format, format)
	}
	if err := json.Unmarshal(outer.Value, &value); err != nil {
		return value, fmt.Errorf("it is damaged: %w", err)
	}
	return value, nil
}

func pack(text []byte) []byte {
	var packed bytes.Buffer
	w, _ := gzip.NewWriterLevel(&packed, gzip.BestSpeed) // the level is valid, and a buffer takes every write
	_, _ = w.Write(text)
	_ = w.Close()
	return packed.Bytes()
}

func unpack(packed []byte, limit int64) (text []byte, err error) {
	r, err := gzip.NewReader(bytes.NewReader(packed))
	if err == nil {
		text, err = textfile.ReadAll(r, -1, limit)
	}
	if err != nil {
		return nil, fmt.Errorf("it cannot be unpacked: %w", err)
	}
	return text, nil
}
