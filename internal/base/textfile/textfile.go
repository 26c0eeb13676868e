// Package textfile reads text as people really save it, and hands on clean UTF-8.
package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"fingerpost/internal/base/diag"
)

// Read returns the decoded text of the file at path, which may hold up to limit bytes.
// Its errors name the file.
func Read(path string, limit int64) ([]byte, error) {
	data, err := ReadBytes(path, limit)
	if err != nil {
		return nil, err
	}
	text, err := Decode(data)
	if err != nil {
		return nil, diag.Diagnostic{Position: diag.Position{File: path}, Message: err.Error()}
	}
	return text, nil
}

// ReadBytes is Read without the decoding. A file over the limit is refused unread.
func ReadBytes(path string, limit int64) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, cannotRead(path, err)
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return nil, cannotRead(path, err)
	}
	data, err := ReadAll(f, info.Size(), limit)
	if err != nil {
		return nil, cannotRead(path, err)
	}
	return data, nil
}

func cannotRead(path string, err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	return fmt.Errorf("cannot read %s: %w", path, err)
}

// TooLargeError is the limit, in bytes, that some input went over.
type TooLargeError int64

func (e TooLargeError) Error() string {
	if e%(1<<20) == 0 {
		return fmt.Sprintf("larger than the limit of %d MiB", int64(e>>20))
	}
	return fmt.Sprintf("larger than the limit of %d bytes", int64(e))
}

// ReadAll reads r, of about size bytes (-1 if unknown), and fails with a TooLargeError beyond limit.
func ReadAll(r io.Reader, size, limit int64) ([]byte, error) {
	if size > limit {
		return nil, TooLargeError(limit)
	}
	buffer := bytes.NewBuffer(make([]byte, 0, max(size, 0)+bytes.MinRead))
	if _, err := buffer.ReadFrom(io.LimitReader(r, limit+1)); err != nil {
		return nil, err
	}
	if int64(buffer.Len()) > limit {
		return nil, TooLargeError(limit)
	}
	return buffer.Bytes(), nil
}

// Decode turns UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, into UTF-8 with \n line ends.
// It leaves data unchanged, and returns it without a copy when it is already clean. Bytes that are
// not UTF-8 pass through: in a comment they do no harm, and elsewhere the parser knows the place.
func Decode(data []byte) ([]byte, error) {
	if wide, unit := wideEncoding(data); wide != nil {
		if len(data)%unit != 0 {
			return nil, fmt.Errorf("the text looks like UTF-%d but ends in the middle of a character", unit*8)
		}
		var err error
		if data, err = wide.NewDecoder().Bytes(data); err != nil {
			return nil, err
		}
	}
	for bytes.HasPrefix(data, []byte("\uFEFF")) {
		data = data[len("\uFEFF"):]
	}
	// DOS tools end a file with Ctrl-Z.
	data = bytes.TrimSuffix(data, []byte{0x1A})
	if bytes.IndexByte(data, '\r') >= 0 {
		data = bytes.ReplaceAll(data, []byte("\r\n"), []byte("\n"))
		for i, c := range data {
			if c == '\r' {
				data[i] = '\n'
			}
		}
	}
	return data, nil
}

// wideEncoding knows UTF-16 and UTF-32 by their mark, or by the zero bytes of an ASCII first character.
func wideEncoding(data []byte) (wide encoding.Encoding, unit int) {
	if len(data) < 2 {
		return nil, 0
	}
	little := data[0] == 0xFF && data[1] == 0xFE || data[0] != 0 && data[1] == 0
	switch {
	case len(data) >= 4 && data[0] == 0 && data[1] == 0:
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM), 4
	case len(data) >= 4 && little && data[2] == 0 && data[3] == 0:
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM), 4
	case little:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), 2
	case data[0] == 0xFE && data[1] == 0xFF, data[0] == 0 && data[1] != 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), 2
	}
	return nil, 0
}
