package atomicfile

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
)

func TestWriteReplacesAndCreateDoesNot(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "new")
	path := filepath.Join(dir, "key")
	if err := errors.Join(Create(path, []byte("one"), 0o644), Write(path, []byte("two"), 0o600)); err != nil {
		t.Fatal(err)
	}
	if err := Create(path, []byte("three"), 0o644); !errors.Is(err, fs.ErrExist) {
		t.Fatalf("second Create: %v", err)
	}
	data, _ := os.ReadFile(path)
	info, _ := os.Stat(path)
	entries, _ := os.ReadDir(dir)
	if string(data) != "two" || info.Mode() != 0o600 || len(entries) != 1 {
		t.Fatalf("content %q, mode %v, directory %v", data, info.Mode(), entries)
	}
}
