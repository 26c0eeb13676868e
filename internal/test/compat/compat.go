// Package compat holds the tree to what earlier releases promised: the exported names of the top-level packages,
// and the commands, flags, configuration keys, admin routes and metrics.
//
// Each file in releases/ lists the facts of one release, a line each. The test finds the same facts in the tree,
// and fails if one is gone. A list is never edited. When a release is made, add its list with
//
//	go test ./internal/test/compat -run TestRecord -record COMMIT
package compat

import (
	"fmt"
	"slices"
	"strings"
)

// A fact says one thing about a subject, such as "key log.level" and "defaults to info".
type fact struct{ subject, detail string }

// demandPrefix begins a detail that asks something of users, such as a key that must be set. A later release may
// drop a demand, and may not add one to a subject that it inherited. For every other detail it is the reverse.
const demandPrefix = "requires "

func (f fact) String() string { return f.subject + ": " + f.detail }

func (f fact) isDemand() bool { return strings.HasPrefix(f.detail, demandPrefix) }

// surface is what users of a release can rely on.
type surface map[fact]bool

func (s surface) add(subject, detail string) { s[fact{subject, detail}] = true }

func (s surface) demand(subject, what string) { s.add(subject, demandPrefix+what) }

// String returns the text of a list.
func (s surface) String() string {
	var lines []string
	for f := range s {
		lines = append(lines, f.String()+"\n")
	}
	slices.Sort(lines)
	return strings.Join(lines, "")
}

func parseSurface(list string) (surface, error) {
	s := surface{}
	for line := range strings.Lines(list) {
		subject, detail, ok := strings.Cut(strings.TrimSpace(line), ": ")
		if !ok {
			return nil, fmt.Errorf("%q is not SUBJECT: DETAIL", line)
		}
		s.add(subject, detail)
	}
	return s, nil
}

// details returns what is said of each subject.
func (s surface) details() map[string][]string {
	details := map[string][]string{}
	for f := range s {
		details[f.subject] = append(details[f.subject], f.detail)
	}
	for _, list := range details {
		slices.Sort(list)
	}
	return details
}

// breaks describes each way in which current would break a user of released.
func breaks(released, current surface) (found []string) {
	before, now := released.details(), current.details()
	for f := range released {
		switch {
		case f.isDemand() || current[f]:
		case now[f.subject] == nil:
			found = append(found, f.subject+" is gone")
		default:
			found = append(found, fmt.Sprintf("%s has changed: it lost %q, and now has %q", f.subject, f.detail, now[f.subject]))
		}
	}
	for f := range current {
		old := before[f.subject]
		if f.isDemand() && old != nil && !released[f] && !loosensBound(old, f.detail) {
			found = append(found, f.subject+" now "+f.detail)
		}
	}
	slices.Sort(found)
	return slices.Compact(found)
}
