package triggers

import (
	"errors"
	"fmt"
	"slices"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/base/jsontree"
	"fingerpost/internal/base/textfile"
	"fingerpost/internal/model/cdni"
)

// The most items in each list of one command.
const (
	maxPatterns = 1000
	maxCCIDs    = 1000
	maxURLs     = 50_000
	maxCDNPath  = 100
)

// ParseCommand reads a command that messages call name. The error is a diag.List.
func ParseCommand(name string, text []byte) (*Command, error) {
	var p parser
	var root jsontree.Value
	text, err := textfile.Decode(text)
	if err == nil {
		root, err = jsontree.Parse(name, string(text))
	}
	if err != nil {
		p.problems.AddError(diag.Position{File: name}, "", err)
		return nil, p.problems
	}
	command := p.command(root)
	if p.problems.HasErrors() {
		return nil, p.problems
	}
	return command, nil
}

type parser struct {
	problems diag.List
	// accepted says that a node has taken the trigger already, perhaps one of an earlier release
	// that refused less. It must then be read and carried out, as far as that can be done.
	accepted bool
}

func (p *parser) checkURL(text string) error {
	if !p.accepted {
		return CheckURL(text)
	}
	_, err := parseURL(text)
	return err
}

func (p *parser) checkPattern(text string) error {
	if !p.accepted {
		return CheckPattern(text)
	}
	_, err := parsePattern(text)
	return err
}

func (p *parser) errorf(at jsontree.Value, format string, args ...any) {
	p.problems.Errorf(at.Position(), at.Path(), format, args...)
}

// is reports whether v is of the kind. Being absent is no error.
func (p *parser) is(v jsontree.Value, kind jsontree.Kind) bool {
	if v.Kind() != kind && present(v) {
		p.errorf(v, "expected %s, found %s", kind, v.Kind())
	}
	return v.Kind() == kind
}

func present(v jsontree.Value) bool { return v.Kind() != jsontree.Absent }

// object holds the members of a JSON object. A null counts as absent.
type object struct {
	jsontree.Value
	members map[string]jsontree.Value
}

func (p *parser) object(v jsontree.Value) (object, bool) {
	o := object{v, map[string]jsontree.Value{}}
	if !p.is(v, jsontree.Object) {
		return o, false
	}
	for member := range v.Children() {
		name := member.Name().Text()
		if present(o.members[name]) {
			p.errorf(member, "%q is given twice", jsontree.Clip(name))
		}
		if member.Kind() != jsontree.Null {
			o.members[name] = member
		}
	}
	return o, true
}

// hint points at a member that is nearly one of the names. Unknown members are otherwise ignored, as the RFC asks.
func (o object) hint(names ...string) string {
	for member := range o.Children() {
		name := member.Name().Text()
		if suggestion := diag.Suggest(jsontree.Clip(name), names); suggestion != "" && !slices.Contains(names, name) {
			return fmt.Sprintf("; %q is ignored%s", name, suggestion)
		}
	}
	return ""
}

func (p *parser) required(o object, name string) jsontree.Value {
	if !present(o.members[name]) {
		p.errorf(o.Value, "%q is missing%s", name, o.hint(name))
	}
	return o.members[name]
}

func list[T any](p *parser, v jsontree.Value, limit int, read func(jsontree.Value) T) (items []T) {
	if !p.is(v, jsontree.Array) {
		return nil
	}
	for item := range v.Children() {
		if len(items) == limit {
			p.errorf(item, "a list may hold %d of these; send the rest in another command", limit)
			break
		}
		items = append(items, read(item))
	}
	return items
}

func (p *parser) text(v jsontree.Value, check func(string) error) string {
	if !p.is(v, jsontree.String) {
		return ""
	}
	if err := check(v.Text()); err != nil {
		p.errorf(v, "%v", err)
	}
	return v.Text()
}

func (p *parser) texts(v jsontree.Value, limit int, check func(string) error) []string {
	return list(p, v, limit, func(item jsontree.Value) string { return p.text(item, check) })
}

func (p *parser) command(root jsontree.Value) *Command {
	o, ok := p.object(root)
	if !ok {
		return nil
	}
	trigger, cancel, path := o.members["trigger"], o.members["cancel"], p.required(o, "cdn-path")
	if present(trigger) == present(cancel) {
		p.errorf(root, `a command has exactly one of "trigger" and "cancel"%s`, o.hint("trigger", "cancel"))
	}
	c := &Command{Cancel: p.texts(cancel, maxUnfinished, checkNotEmpty), CDNPath: p.texts(path, maxCDNPath, cdni.CheckProviderID)}
	if cancel.Kind() == jsontree.Array && len(c.Cancel) == 0 {
		p.errorf(cancel, "name at least one status resource")
	}
	if path.Kind() == jsontree.Array && len(c.CDNPath) == 0 {
		p.errorf(path, `name at least the sender, as in ["AS64496:1"]`)
	}
	if present(trigger) {
		c.Trigger = p.spec(trigger)
	}
	return c
}

var selectors = []string{"content.urls", "content.patterns", "content.ccid", "metadata.urls", "metadata.patterns"}

func (p *parser) spec(v jsontree.Value) *Spec {
	o, ok := p.object(v)
	if !ok {
		return &Spec{}
	}
	t := &Spec{Type: Type(p.text(p.required(o, "type"), checkNotEmpty)), received: v.Raw()}
	patterns := func(name string) []Pattern {
		found := list(p, o.members[name], maxPatterns, p.pattern)
		if len(found) > 0 && t.Type == Preposition {
			p.errorf(o.members[name], "a preposition takes URLs, not patterns")
		}
		return found
	}
	before := len(p.problems)
	t.Selection = Selection{
		MetadataURLs: p.texts(o.members["metadata.urls"], maxURLs, p.checkURL), MetadataPatterns: patterns("metadata.patterns"),
		ContentURLs: p.texts(o.members["content.urls"], maxURLs, p.checkURL), ContentPatterns: patterns("content.patterns"),
		CCIDs: p.texts(o.members["content.ccid"], maxCCIDs, checkNotEmpty),
	}
	if t.empty() && len(p.problems) == before {
		p.errorf(v, "the trigger selects nothing: give content.urls, content.patterns, content.ccid, metadata.urls or metadata.patterns%s", o.hint(selectors...))
	}
	return t
}

func (p *parser) pattern(v jsontree.Value) Pattern {
	o, ok := p.object(v)
	if !ok {
		return Pattern{}
	}
	flag := func(name string) bool {
		return p.is(o.members[name], jsontree.Boolean) && o.members[name].Text() == "true"
	}
	return Pattern{p.text(p.required(o, "pattern"), p.checkPattern), flag("case-sensitive"), flag("match-query-string")}
}

func checkNotEmpty(text string) error {
	if text == "" {
		return errors.New("the string is empty")
	}
	return nil
}
