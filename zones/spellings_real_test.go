//go:build real

package zones_test

import (
	"fmt"
	"strings"
	"testing"

	"fingerpost/internal/test/testkit"
)

func TestRealBINDGivesRecordsTheBytesOnFile(t *testing.T) {
	written, generic := head, head
	for i, s := range spellings(t) {
		recordType, _, _ := strings.Cut(s.text, " ")
		written += fmt.Sprintf("r%d %s\n", i, s.text)
		generic += fmt.Sprintf("r%d %s \\# %d %s\n", i, recordType, len(s.wire)/2, s.wire)
	}
	dir := testkit.Dir(t, map[string]string{"written": written, "generic": generic})
	dump := func(file string) []string {
		testkit.Run(t, dir, "named-checkzone", "-i", "none", "-k", "ignore", "-o", file+".out", "test", file)
		return strings.Split(testkit.ReadFile(t, dir+"/"+file+".out"), "\n")
	}
	got, want := dump("generic"), dump("written")
	if len(got) != len(want) || len(want) < 100 {
		t.Fatalf("BIND gives %d and %d lines", len(got), len(want))
	}
	for i := range want {
		if got[i] != want[i] {
			t.Errorf("the bytes on file mean %s, and the text %s", got[i], want[i])
		}
	}
}
