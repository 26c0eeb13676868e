package cdni

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"fingerpost/internal/testkit"
)

// The cache node's tests also serve requests under each example of metadata.md.
func TestTheManualNamesEveryTypeAndItsExamplesAreClean(t *testing.T) {
	for page, types := range map[string][]string{"metadata.md": metadataTypes(), "advertisements.md": capabilityTypes} {
		text, err := os.ReadFile("../../docs/" + page)
		testkit.Must(t, err)
		for _, name := range types {
			if !strings.Contains(string(text), name) {
				t.Errorf("%s leaves out %s", page, name)
			}
		}
		examples := regexp.MustCompile("(?s)```json\n(.*?)```").FindAllSubmatch(text, -1)
		if len(examples) == 0 {
			t.Errorf("%s has no examples", page)
		}
		for _, example := range examples {
			_, problems := CheckDocument(example[1], Options{File: page})
			for _, d := range problems {
				if !d.Warning || !strings.HasPrefix(d.Message, "this node does not advertise") {
					t.Errorf("%v\n%s", d, example[1])
				}
			}
		}
	}
}
