package inputs

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/control/config"
	"fingerpost/internal/test/testkit"
)

func hostIndex(host string) string {
	return `{"hosts": [{"host": "` + host + `.example", "host-metadata": {"metadata": []}}]}`
}

func readAll(t *testing.T, s *Set, dir, metadata string) *Reading {
	path := filepath.Join(dir, "c.yaml")
	testkit.WriteFile(t, path, "router: {http: {listen: 127.0.0.1:0}, metadata: "+metadata+"}")
	c, problems := config.Load(path)
	testkit.Must(t, problems.Err())
	reading := s.Clone().ReadAll(t.Context(), c, nil)
	testkit.Must(t, reading.Problems.Err())
	return reading
}

func TestAPushDuringAReloadFaresAsIfTheyHadTakenTurns(t *testing.T) {
	for name, c := range map[string]struct{ steps, want string }{
		"the file is the same":            {"read push", "pushed"},
		"the push follows an edit":        {"edit read push", "pushed"},
		"an edit follows the reading":     {"edit read edit push", "pushed"},
		"an edit follows the push":        {"parse edit read commit", "edited"},
		"the reload names another file":   {"read-other push", "other"},
		"there is no push, only the edit": {"edit read", "edited"},
	} {
		t.Run(name, func(t *testing.T) {
			dir := testkit.Dir(t, map[string]string{"hosts.json": hostIndex("first"), "other.json": hostIndex("other")})
			s := Empty()
			testkit.Must(t, readAll(t, s, dir, "hosts.json").ApplyTo(s))
			var reading *Reading
			var pushed Document
			for i, step := range strings.Fields(strings.Replace(c.steps, "push", "parse commit", 1)) {
				switch step {
				case "edit":
					testkit.WriteFile(t, filepath.Join(dir, "hosts.json"), hostIndex("edited")+strings.Repeat(" ", i))
				case "read":
					reading = readAll(t, s, dir, "hosts.json")
				case "read-other":
					reading = readAll(t, s, dir, "other.json")
				case "parse":
					candidate, problems := s.Feed(RouterMetadata).Push(t.Context(), []byte(hostIndex("pushed")))
					testkit.Must(t, problems.Err())
					pushed = Document{Version: candidate.Version}
				case "commit":
					s.Documents[RouterMetadata] = pushed
				}
			}
			testkit.Must(t, reading.ApplyTo(s))
			if got := s.Documents[RouterMetadata].Hosts().Hosts[0].Name; got != c.want+".example" {
				t.Errorf("%s is in force, want %s", got, c.want)
			}
			if err := reading.ApplyTo(s); !errors.Is(err, ErrReloaded) {
				t.Errorf("a reading for an old configuration gave %v", err)
			}
		})
	}
}

func TestAPanicInAReadingIsAnErrorOfThatPart(t *testing.T) {
	part := Part{Name: "zones", read: func(context.Context, *Set, *diag.List) []string { panic("a bug") }}
	if err := Empty().Read(t.Context(), part).Problems.Err(); err == nil || !strings.Contains(err.Error(), "a bug") {
		t.Errorf("the error is %v", err)
	}
}

func TestAPushMadeWhileItsFileCouldNotBeReadStaysInForce(t *testing.T) {
	dir := testkit.Dir(t, map[string]string{"hosts.json": hostIndex("first")})
	s, file := Empty(), filepath.Join(dir, "hosts.json")
	testkit.Must(t, readAll(t, s, dir, "hosts.json").ApplyTo(s))
	testkit.Must(t, os.Rename(file, file+".away"))
	pushed, problems := s.Feed(RouterMetadata).Push(t.Context(), []byte(hostIndex("pushed")))
	testkit.Must(t, problems.Err())
	s.Documents[RouterMetadata] = Document{Version: pushed.Version}
	testkit.Must(t, os.Rename(file+".away", file))
	testkit.Must(t, readAll(t, s, dir, "hosts.json").ApplyTo(s))
	if s.Documents[RouterMetadata].Version != pushed.Version {
		t.Error("the unchanged file has replaced the push")
	}
}
