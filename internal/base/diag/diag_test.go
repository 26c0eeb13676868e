package diag

import (
	"errors"
	"fmt"
	"strings"
	"testing"
)

func TestPrintedForm(t *testing.T) {
	for want, d := range map[string]Diagnostic{
		"bad":                             {Message: "bad"},
		"a.json: warning: odd":            {Position: Position{File: "a.json"}, Warning: true, Message: "odd"},
		"a:1:2: bad\n    at hosts[0]":     {Position: Position{"a", 1, 2}, Message: "bad", Element: "hosts[0]"},
		"bad\n    'é' == x\n           ^": {Message: "bad", Source: "1 and\n'é' == x\nor 2", Offset: 14},
		"one two\uFFFD[2J":                {Message: "one\ntwo\x1b[2J"},
	} {
		if got := d.Error(); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestWarningsCannotCrowdOutAnError(t *testing.T) {
	var l List
	for range 3 * MaxListed {
		l.Warnf(Position{}, "", "odd")
	}
	if l.Err() != nil {
		t.Fatal("warnings alone made an error")
	}
	l.Errorf(Position{}, "", "bad")
	if len(l) != MaxListed+2 || !strings.HasSuffix(l.Err().Error(), "not listed\nbad") {
		t.Fatalf("%d diagnostics, ending %v", len(l), l[len(l)-2:])
	}
}

func TestAddErrorKeepsAnErrorsOwnPosition(t *testing.T) {
	var l List
	here := Position{"config", 1, 1}
	l.AddError(here, "", nil)
	l.AddError(here, "", errors.New("plain"))
	l.AddError(here, "", fmt.Errorf("wrapped: %w", Diagnostic{Position: Position{"zone", 7, 0}, Message: "placed"}))
	if got, want := l.Error(), "config:1:1: plain\nzone:7: placed"; got != want {
		t.Fatalf("got %q, want %q", got, want)
	}
}

func TestSuggest(t *testing.T) {
	keys := []string{"listen", "metadata", "ttl", "state-dir"}
	for word, want := range map[string]string{"lsiten": "listen", "TTL": "ttl", "state_dir": "state-dir", "meta-data": "metadata", "zones": "", "x": ""} {
		if want != "" {
			want = fmt.Sprintf(" (did you mean %q?)", want)
		}
		if got := Suggest(word, keys); got != want {
			t.Errorf("%s: got %q, want %q", word, got, want)
		}
	}
}
