//go:build real

package compat

import (
	"os/exec"
	"testing"
)

func TestRealNoListHasBeenEdited(t *testing.T) {
	for commit, list := range releases(t) {
		t.Run(commit, func(t *testing.T) {
			if exec.Command("git", "cat-file", "-e", commit+"^{commit}").Run() != nil {
				t.Skip("a shallow clone or a source archive does not have the release")
			}
			found := surveyCommit(t, commit)
			for f := range found {
				if !list[f] {
					t.Errorf("the list lacks %q", f)
				}
			}
			for f := range list {
				if !found[f] {
					t.Errorf("the release lacks %q", f)
				}
			}
		})
	}
}
