package watch

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"fingerpost/internal/test/testkit"
)

func TestEveryKindOfChangeIsSeen(t *testing.T) {
	old := time.Now().Add(-time.Hour)
	for name, change := range map[string]func(dir string) error{
		"rewritten": func(dir string) error { return os.WriteFile(filepath.Join(dir, "a"), []byte("2"), 0o644) },
		"removed":   func(dir string) error { return os.Remove(filepath.Join(dir, "a")) },
		"made":      func(dir string) error { return os.WriteFile(filepath.Join(dir, "absent"), nil, 0o644) },
		"unlocked":  func(dir string) error { return os.Chmod(filepath.Join(dir, "a"), 0o600) },
		"link swapped to a file of the same size and time": func(dir string) error {
			_ = os.Remove(filepath.Join(dir, "link"))
			return os.Symlink("b", filepath.Join(dir, "link"))
		},
	} {
		dir := testkit.Dir(t, map[string]string{"a": "1", "b": "2"})
		testkit.Must(t, os.Symlink("a", filepath.Join(dir, "link")))
		testkit.Must(t, os.Chtimes(filepath.Join(dir, "a"), old, old))
		testkit.Must(t, os.Chtimes(filepath.Join(dir, "b"), old, old))
		stamps := Take([]string{filepath.Join(dir, "link"), filepath.Join(dir, "absent")}, time.Now())
		if !stamps.Equal(stamps.Again()) {
			t.Fatal("untouched files look changed")
		}
		testkit.Must(t, change(dir))
		if stamps.Equal(stamps.Again()) {
			t.Errorf("%s: not seen", name)
		}
	}
}

func TestFileWrittenWhileItWasReadIsReadAgain(t *testing.T) {
	began := time.Now()
	stamps := Take([]string{filepath.Join(testkit.Dir(t, map[string]string{"a": "1"}), "a")}, began)
	if stamps.Equal(stamps.Again()) {
		t.Error("the file counts as read")
	}
}
