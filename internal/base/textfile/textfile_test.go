package textfile

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func TestEverySavedFormGivesTheSameText(t *testing.T) {
	const clean = "{\n  \"city\": \"São Paulo 🌍\"\n}\n"
	for _, e := range []encoding.Encoding{
		unicode.UTF8, unicode.UTF8BOM,
		unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
	} {
		for _, lineEnd := range []string{"\n", "\r\n", "\r"} {
			saved, _ := e.NewEncoder().String(strings.ReplaceAll(clean, "\n", lineEnd))
			data := []byte(saved)
			if got, err := Decode(data); err != nil || string(got) != clean || string(data) != saved {
				t.Errorf("%v, %q: got %q, %v", e, lineEnd, got, err)
			}
		}
	}
}

func TestAFinalCtrlZIsDropped(t *testing.T) {
	if got, err := Decode([]byte("a\r\n\x1a")); err != nil || string(got) != "a\n" {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestErrorsNameFileAndCause(t *testing.T) {
	path := filepath.Join(t.TempDir(), "a.json")
	if _, err := Read(path, 9); !errors.Is(err, fs.ErrNotExist) || !strings.Contains(err.Error(), path) {
		t.Errorf("missing file: %v", err)
	}
	if err := os.WriteFile(path, []byte("\xff\xfe{\x00}"), 0o600); err != nil {
		t.Fatal(err)
	}
	for limit, want := range map[int64]string{
		4: "cannot read " + path + ": larger than the limit of 4 bytes",
		5: path + ": the text looks like UTF-16 but ends in the middle of a character",
	} {
		if _, err := Read(path, limit); err == nil || err.Error() != want {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	if _, err := ReadAll(strings.NewReader("12345"), -1, 4); !errors.Is(err, TooLargeError(4)) {
		t.Errorf("stream over the limit: %v", err)
	}
}
