package cluster

import (
	"bytes"
	"fmt"

	"github.com/klauspost/compress/gzip"

	"fingerpost/internal/base/envelope"
	"fingerpost/internal/base/textfile"
)

// format is the version of all that a member writes to NATS.
const format = 1

func encode[T any](value T) []byte {
	data, _ := envelope.Seal(format, value) // only this package's plain structs come here
	return data
}

func decode[T any](data []byte) (T, error) {
	value, err := envelope.Open[T](format, data)
	if err != nil {
		return value, fmt.Errorf("it %w", err)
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
