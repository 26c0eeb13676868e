package jsontree

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"fingerpost/internal/test/testkit"
)

// plain converts v to what encoding/json makes of it.
func plain(v Value) any {
	switch v.Kind() {
	case Object:
		members := map[string]any{}
		for child := range v.Children() {
			members[child.Name().Text()] = plain(child)
		}
		return members
	case Array:
		elements := []any{}
		for child := range v.Children() {
			elements = append(elements, plain(child))
		}
		return elements
	case String:
		return v.Text()
	case Number:
		return json.Number(v.Text())
	case Boolean:
		return v.Text() == "true"
	}
	return nil
}

func TestParseAgreesWithTheStandardLibrary(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	pieces := []string{"{", "}", "[", "]", ",", ":", " ", "\n", `"`, `\`, "0", "-", ".", "e", "1", "null", `"k":`, "[]", "{}", `\u00e9`, "é", "\t", ""}
	valid := 0
	for range 15_000 {
		text := `{"a": [1, -2.5e+3, {"b\n": [[], {}, true]}, "x\"\\"], "c": {"d": null, "e": [false]}}`
		for range 1 + random.IntN(2) {
			runes := []rune(text)
			at := random.IntN(len(runes))
			text = string(runes[:at]) + pieces[random.IntN(len(pieces))] + string(runes[at+random.IntN(2):])
		}
		v, err := Parse("", text)
		if (err == nil) != json.Valid([]byte(text)) {
			t.Fatalf("%s: %v", text, err)
		} else if err != nil {
			continue
		}
		valid++
		var want any
		decoder := json.NewDecoder(strings.NewReader(text))
		decoder.UseNumber()
		testkit.Must(t, decoder.Decode(&want))
		if got := plain(v); !reflect.DeepEqual(got, want) {
			t.Fatalf("%s is read as %v", text, got)
		}
	}
	if valid < 500 {
		t.Errorf("only %d texts were valid", valid)
	}
}

func TestErrorsNameThePlaceAndTheCause(t *testing.T) {
	for text, want := range map[string]string{
		" ":                     "f:1:2: the document is empty",
		"{} {}":                 `f:1:4: invalid JSON: expected the end of the document, found "{"`,
		"{\n“a”: 1}":            "f:2:1: invalid JSON: expected a property name in double quotes, found “ (JSON takes",
		"[1, // one\n2]":        "f:1:5: invalid JSON: expected a value, found a comment",
		`{"é": ["\.ts"]}`:       "f:1:9: invalid JSON: unknown escape in a string (a backslash is written \\\\)\n    at é[0]",
		"[\"caf\xe9\"]":         "f:1:6: the text is not UTF-8",
		"```json\n{}":           "f:1:1: invalid JSON: expected a value, found \"`\"",
		"[01]":                  "f:1:2: invalid JSON: expected a value, found a malformed number",
		"[1,\u00a02]":           "f:1:4: invalid JSON: expected a value, found the character U+00A0",
		"[\"a\tb\"]":            "f:1:4: invalid JSON: a control character",
		strings.Repeat("[", 65): "f:1:65: the document is nested deeper than the limit of 64 levels",
	} {
		if _, err := Parse("f", text); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%q gives %v, want %s", text, err, want)
		}
	}
}

func TestPositionsCountCharactersInAnyOrderOfAsking(t *testing.T) {
	line := strings.Repeat(`"é",`, 100) + "\n"
	v, err := Parse("f", `{"list": [`+"\n"+strings.Repeat(line, 3)+"0]}")
	testkit.Must(t, err)
	elements := slices.Collect(slices.Collect(v.Children())[0].Children())
	for i, element := range slices.Backward(elements) {
		if got, want := fmt.Sprint(element.Position(), " ", element.Path()), fmt.Sprintf("f:%d:%d list[%d]", 2+i/100, 1+i%100*4, i); got != want {
			t.Fatalf("got %s, want %s", got, want)
		}
	}
}

func fromYAML(t *testing.T, text string) (Value, error) {
	var node yaml.Node
	testkit.Must(t, yaml.Unmarshal([]byte(text), &node))
	return FromYAML("f", "root", &node)
}

func TestYAMLKeepsItsPositions(t *testing.T) {
	v, err := fromYAML(t, "a: &n 0x10\nb:\n  - *n\n  - no\n  - ~\n")
	testkit.Must(t, err)
	no := slices.Collect(slices.Collect(v.Children())[1].Children())[1]
	if got := fmt.Sprint(v.Raw(), " ", no.Position(), " ", no.Path()); got != `{"a":16,"b":[16,"no",null]} f:4:5 root.b[1]` {
		t.Errorf("got %s", got)
	}
	if _, err := fromYAML(t, "&a [*a]"); err == nil {
		t.Error("a list that holds itself is accepted")
	}
}
