package atomicfile

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
)

func TestWriteReplacesAndLeavesNothingElse(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "new")
	path := filepath.Join(dir, "key")
	if err := errors.Join(Write(path, []byte("one"), 0o644), Write(path, []byte("two"), 0o600)); err != nil {
		t.Fatal(err)
	}
	data, _ := os.ReadFile(path)
	info, _ := os.Stat(path)
	entries, _ := os.ReadDir(dir)
	if string(data) != "two" || info.Mode() != 0o600 || len(entries) != 1 {
		t.Fatalf("content %q, mode %v, directory %v", data, info.Mode(), entries)
	}
}
