package cdni

import (
	"strings"
	"testing"

	"fingerpost/internal/test/manual"
)

// The cache node's tests also serve requests under each example of metadata.md.
func TestTheManualNamesEveryTypeAndItsExamplesAreClean(t *testing.T) {
	pages := manual.Pages(t)
	for page, types := range map[string][]string{"docs/metadata.md": metadataTypes(), "docs/advertisements.md": capabilityTypes} {
		for _, name := range types {
			if !strings.Contains(pages[page], name) {
				t.Errorf("%s leaves out %s", page, name)
			}
		}
	}
	for _, example := range manual.Examples(t) {
		_, problems := CheckDocument([]byte(example.Text), Options{File: example.Page})
		for _, d := range problems {
			if !d.Warning || !strings.HasPrefix(d.Message, "this node does not advertise") {
				t.Errorf("%v\n%s", d, example.Text)
			}
		}
	}
}
