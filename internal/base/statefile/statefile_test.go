package statefile

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"fingerpost/internal/test/testkit"
)

func TestValueComesBackAndIsPrivate(t *testing.T) {
	path := filepath.Join(t.TempDir(), "new", "names.json")
	if value, err := Read[[]string](path, 1); value != nil || err != nil {
		t.Fatalf("an absent file gave %v, %v", value, err)
	}
	testkit.Must(t, Write(path, 1, []string{"east"}))
	value, err := Read[[]string](path, 1)
	testkit.Must(t, err)
	info, err := os.Stat(path)
	testkit.Must(t, err)
	if !slices.Equal(*value, []string{"east"}) || info.Mode().Perm() != 0o600 {
		t.Errorf("read %v from a file of mode %v", *value, info.Mode())
	}
}

func TestOtherFormatsAndDamageAreNamed(t *testing.T) {
	for content, want := range map[string]string{
		`{"format": 2, "value": []}`:            "has format 2",
		`{"format": 2, "value": {"new": true}}`: "has format 2",
		`{"value": []}`:                         "has no format",
		`{"format": 1, "value": 7}`:             "is damaged",
		`{"format": 1, "val`:                    "is damaged",
		``:                                      "is damaged",
	} {
		path := filepath.Join(testkit.Dir(t, map[string]string{"f": content}), "f")
		if value, err := Read[[]string](path, 1); value != nil || err == nil || !strings.Contains(err.Error(), path+" "+want) {
			t.Errorf("%q gave %v, %v; want %q", content, value, err, want)
		}
	}
}

func TestAFileFromALaterReleaseIsKeptWhenItIsReplaced(t *testing.T) {
	for content, kept := range map[string]bool{
		`{"format":2,"value":7}`:     true,
		`{"format": 12, "value": 7}`: true,
		`{"format":1,"value":7}`:     false,
	} {
		path := filepath.Join(testkit.Dir(t, map[string]string{"f": content}), "f")
		testkit.Must(t, Write(path, 1, 8))
		value, err := Read[int](path, 1)
		testkit.Must(t, err)
		if aside, _ := os.ReadFile(path + ".unread"); *value != 8 || (string(aside) == content) != kept {
			t.Errorf("over %s: read %d, and %q is set aside", content, *value, aside)
		}
	}
}
