package cachenode

import (
	"bytes"
	"math/rand/v2"
	"net/http"
	"regexp"
	"slices"
	"strings"
)

// items are the arguments of a command: 'Name: value', 'Name~ part', '!Name', option=value and bare options.
type items struct {
	fields  []fieldItem
	options map[string]string
}

type fieldItem struct{ name, operator, value string }

var fieldPattern = regexp.MustCompile(`^([\w-]+)([:~]) ?(.*)$`)

func (s *scenario) parse(args []string, options ...string) items {
	parsed := items{options: map[string]string{}}
	for _, arg := range args {
		name, value, _ := strings.Cut(arg, "=")
		switch field := fieldPattern.FindStringSubmatch(arg); {
		case field != nil:
			parsed.fields = append(parsed.fields, fieldItem{field[1], field[2], field[3]})
		case strings.HasPrefix(arg, "!"):
			parsed.fields = append(parsed.fields, fieldItem{name: arg[1:], operator: "!"})
		case slices.Contains(options, name):
			parsed.options[name] = value
		default:
			s.Fatalf("%q is neither a field nor one of %v", arg, options)
		}
	}
	return parsed
}

func (i items) has(name string) bool {
	_, found := i.options[name]
	return found
}

func (i items) option(name, otherwise string) string {
	if i.has(name) {
		return i.options[name]
	}
	return otherwise
}

// body returns the bytes that body=, file= or size= with version= stand for.
func (s *scenario) body(i items) (body []byte, given bool) {
	switch {
	case i.has("file"):
		return []byte(s.ReadFile(i.options["file"])), true
	case i.has("size"):
		return generated(s.number(i.options["size"]), i.option("version", "")), true
	}
	return []byte(i.options["body"]), i.has("body")
}

// generated returns letters that differ by version and by place, so that no misplaced byte passes.
func generated(size int64, version string) []byte {
	var seed [32]byte
	copy(seed[:], version)
	// The block's odd length keeps its repeats from lining up with slices.
	block := make([]byte, min(size, 65521))
	_, _ = rand.NewChaCha8(seed).Read(block)
	for i := range block {
		block[i] = 'a' + block[i]%16
	}
	return bytes.Repeat(block, int(size/65521+1))[:size]
}

// checkFields compares a header, whose repeated lines are joined, with the items.
func (s *scenario) checkFields(i items, header http.Header) {
	for _, f := range i.fields {
		values := header.Values(f.name)
		got := strings.Join(values, ", ")
		if f.operator == "!" && len(values) == 0 || len(values) > 0 && (f.operator == ":" && got == f.value || f.operator == "~" && strings.Contains(got, f.value)) {
			continue
		}
		s.Fatalf("%s is %q, want %s %q\nall fields: %v", f.name, values, f.operator, f.value, header)
	}
}
