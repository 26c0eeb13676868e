// Package manual hands tests the commands and blocks that the README and the docs show.
// Its own test fails when a page shows one that no test takes.
package manual

import (
	"maps"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"fingerpost/internal/test/testkit"
)

// Command is the Kind of a command in running text, and of each line of an sh block.
const Command = "command"

// Example is a command or a block. The Kind of a block is its language, and one with a Title is a file of that name.
type Example struct{ Page, Heading, Kind, Title, Text string }

// Pages returns the text of the README and of every page in docs, by path from the root.
func Pages(t testing.TB) map[string]string {
	paths, err := filepath.Glob(filepath.Join(testkit.Root(), "docs", "*.md"))
	testkit.Must(t, err)
	pages := map[string]string{}
	for _, path := range append(paths, filepath.Join(testkit.Root(), "README.md")) {
		name, _ := filepath.Rel(testkit.Root(), path)
		pages[name] = testkit.ReadFile(t, path)
	}
	return pages
}

// All returns every example. Those of one page are together, and in its order.
func All(t testing.TB) (all []Example) {
	pages := Pages(t)
	for _, name := range slices.Sorted(maps.Keys(pages)) {
		all = append(all, parse(name, pages[name])...)
	}
	return all
}

// Examples returns those that the calling test must run, as the table of runners says.
func Examples(t testing.TB) (taken []Example) {
	t.Helper()
	for _, e := range All(t) {
		if runnerOf(e) == t.Name() {
			taken = append(taken, e)
		}
	}
	if len(taken) == 0 {
		t.Fatal("the docs show nothing for this test to run")
	}
	return taken
}

// Texts returns the text of each of Examples, once however often it is shown.
func Texts(t testing.TB) (texts []string) {
	t.Helper()
	for _, e := range Examples(t) {
		if !slices.Contains(texts, e.Text) {
			texts = append(texts, e.Text)
		}
	}
	return texts
}

var (
	// A piece of a page is a fenced block, an indented one, a heading or a span of code.
	piece = regexp.MustCompile("(?m)^ *(?:```+|~~~+)(\\w*)(?: title=\"(.*)\")?.*\n((?s).*?)^ *(?:```+|~~~+)$" +
		"|\n\n((?: {4}|\t).*)|^#+ (.*)|`([^`]+)`")
	// Any word with arguments counts as a command, so that a program new to the docs is not overlooked.
	command    = regexp.MustCompile(`^(make$|\.ci/|[A-Z_]+=|([a-z][\w-]*|\.*/\S+|[\w/-]+\.sh) \S)`)
	expression = regexp.MustCompile(`^(not|\w+ or) `)
)

func parse(page, text string) (examples []Example) {
	heading := ""
	add := func(kind, title, text string) { examples = append(examples, Example{page, heading, kind, title, text}) }
	for _, m := range piece.FindAllStringSubmatch(text, -1) {
		language, title, block, indented, span := m[1], m[2], m[3], m[4], strings.ReplaceAll(m[6], "\n", " ")
		switch {
		case language == "text" && strings.Contains(block, "─▶"): // a drawing
		case language == "sh":
			for line := range strings.Lines(block) {
				line, _, _ = strings.Cut(line, " # ")
				add(Command, "", strings.TrimSpace(line))
			}
		case block+indented != "":
			add(language, title, block+indented)
		case m[5] != "":
			heading = m[5]
		case command.MatchString(span) && !expression.MatchString(span):
			add(Command, "", span)
		}
	}
	return examples
}
