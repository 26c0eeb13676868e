package compat

import (
	"flag"
	"path/filepath"
	"strings"
	"testing"

	"fingerpost/internal/test/testkit"
)

var record = flag.String("record", "", "write the list of the release at this `commit`")

// survey finds the facts of the tree at root, of which binary is a build.
// It tries knownRoutes as well as those that it can read in the source.
func survey(t *testing.T, root, binary string, knownRoutes []string) surface {
	s, source := surface{}, loadSource(t, root)
	s.addNames(source.public()...)
	s.addKeys(source.configuration())
	s.addCommands(func(arguments ...string) string { return testkit.Run(t, "", binary, arguments...) })
	url, scrape := deploy(t, binary)
	s.addRoutes(t, url, append(source.routePatterns(), knownRoutes...))
	s.addMetrics(scrape)
	return s
}

// surveyCommit needs a clone that has the commit.
func surveyCommit(t *testing.T, commit string) surface {
	root, archive := t.TempDir(), filepath.Join(t.TempDir(), "source.tar")
	testkit.Run(t, testkit.Root(), "git", "archive", "--output", archive, commit)
	testkit.Run(t, root, "tar", "-xf", archive)
	testkit.Run(t, root, "go", "build", "-buildvcs=false", "-pgo=off", "-o", "fingerpost", "./cmd/fingerpost")
	return survey(t, root, filepath.Join(root, "fingerpost"), nil)
}

// releases returns the lists, by commit.
func releases(t *testing.T) map[string]surface {
	paths, err := filepath.Glob("releases/*.txt")
	testkit.Must(t, err)
	if len(paths) == 0 {
		t.Fatal("no release has a list")
	}
	lists := map[string]surface{}
	for _, path := range paths {
		list, err := parseSurface(testkit.ReadFile(t, path))
		testkit.Must(t, err)
		lists[strings.TrimSuffix(filepath.Base(path), ".txt")] = list
	}
	return lists
}

func TestTheTreeKeepsWhatEachReleasePromised(t *testing.T) {
	lists := releases(t)
	var routes []string
	for _, list := range lists {
		routes = append(routes, list.routes()...)
	}
	current := survey(t, testkit.Root(), testkit.Binary(t), routes)
	for commit, list := range lists {
		for _, broken := range breaks(list, current) {
			t.Errorf("since release %s, %s", commit, broken)
		}
	}
}

func TestRecord(t *testing.T) {
	if *record == "" {
		t.Skip("runs only with -record COMMIT")
	}
	testkit.WriteFile(t, filepath.Join("releases", *record+".txt"), surveyCommit(t, *record).String())
}
