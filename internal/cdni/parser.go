package cdni

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"fingerpost/internal/diag"
	"fingerpost/internal/jsontree"
	"fingerpost/internal/nocopy"
	"fingerpost/internal/textfile"
	"fingerpost/mel"
)

// MaxDocumentSize is the limit, in bytes, on a document together with all that its links bring in.
const MaxDocumentSize = jsontree.MaxSize

// Role says who reads a HostIndex.
type Role uint8

const (
	// CacheNode rejects mandatory metadata that it cannot enforce.
	CacheNode Role = iota
	// Router warns of such metadata and publishes it unchanged, since another dCDN may know it.
	Router
)

// ErrNotFetched is for a Fetch function to return when it stays off the network.
// The link is skipped with a warning, so the result is fit for checking and not for serving.
var ErrNotFetched = errors.New("not fetched")

// Options says where a document came from and how to follow its links.
type Options struct {
	// Name is what diagnostics call the document. It defaults to File or URL.
	Name string
	// File is the path that the document was read from. Only a file may link to files.
	File string
	// URL is where the document was fetched from.
	URL  string
	Role Role
	// Fetch gets an http or https link. It is called once for each URL, with the payload type expected if one is known.
	Fetch func(url, payloadType string) ([]byte, error)
	// ReadFile replaces the reading of linked files from disk.
	ReadFile func(path string) ([]byte, error)
}

// value is an element of a document. The zero value is an absent one, for which every reader gives its default.
type value struct {
	jsontree.Value
	from *origin
}

func (v value) present() bool { return v.Kind() != jsontree.Absent }

func (v value) place() Place { return Place{v.Position(), v.Path()} }

// parser holds the state of one parse. Readers report a fault and carry on, so that one run finds them all.
type parser struct {
	Options
	reporter
	linker
	// tolerant is set for advertisements, whose unknown parts are skipped.
	tolerant bool
	// configuration is set for YAML, where a list may be given as its one value.
	configuration bool
	// loose is set for a document that may be any one object.
	loose        bool
	spareObjects []*object

	index    *HostIndex
	programs map[string]*mel.Program
	host     hostState
	// optional is set inside an object that is not mandatory to enforce.
	optional bool
}

// begin returns a parser and the document's root, which is absent if the text is not JSON.
func begin(data []byte, o Options) (*parser, value) {
	p := newParser(o)
	from := &origin{file: o.File, url: o.URL}
	name := o.Name
	if name == "" {
		name = from.name()
	}
	return p, value{p.tree(name, data), from}
}

func newParser(o Options) *parser {
	return &parser{Options: o, index: &HostIndex{byName: map[string][]*Host{}}, programs: map[string]*mel.Program{}}
}

func (p *parser) tree(name string, data []byte) (root jsontree.Value) {
	var err error
	if len(data) > MaxDocumentSize {
		err = fmt.Errorf("the document is %w", textfile.TooLargeError(MaxDocumentSize))
	} else if data, err = textfile.Decode(data); err == nil {
		root, err = jsontree.Parse(name, nocopy.String(data))
	}
	p.reportError(name, err)
	return root
}

// reporter collects diagnostics, once each however many links lead to the same element.
type reporter struct {
	list             diag.List
	seen             map[diag.Diagnostic]bool
	errors, warnings int
}

// full reports whether more diagnostics of this severity would go unlisted.
func (r *reporter) full(warning bool) bool {
	if warning {
		return r.warnings > diag.MaxListed
	}
	return r.errors > diag.MaxListed
}

func (r *reporter) add(d diag.Diagnostic) {
	if r.full(d.Warning) || r.seen[d] {
		return
	}
	if r.seen == nil {
		r.seen = map[diag.Diagnostic]bool{}
	}
	r.seen[d] = true
	if d.Warning {
		r.warnings++
	} else {
		r.errors++
	}
	r.list.Add(d)
}

func (r *reporter) reportError(file string, err error) {
	if d, ok := errors.AsType[diag.Diagnostic](err); ok {
		r.add(d)
	} else if err != nil {
		r.add(diag.Diagnostic{Position: diag.Position{File: file}, Message: err.Error()})
	}
}

func (r *reporter) reportAt(warning bool, at Place, format string, args ...any) {
	r.add(diag.Diagnostic{Position: at.Position, Element: at.Element, Warning: warning, Message: fmt.Sprintf(format, args...)})
}

func (r *reporter) report(warning bool, v value, format string, args ...any) {
	if !r.full(warning) {
		r.reportAt(warning, v.place(), format, args...)
	}
}

func (r *reporter) errorf(v value, format string, args ...any) { r.report(false, v, format, args...) }

func (r *reporter) warnf(v value, format string, args ...any) { r.report(true, v, format, args...) }

// diagnostics returns all that was found, each file's in the order of its lines.
func (r *reporter) diagnostics() diag.List {
	sortByPlace(r.list)
	return r.list
}

// unsupported reports something that this node cannot enforce.
func (p *parser) unsupported(v value, format string, args ...any) {
	switch {
	case p.Role == Router:
		p.warnf(v, format+"; it is published unchanged", args...)
	case p.optional:
		p.warnf(v, format+"; it is not mandatory to enforce, and is skipped", args...)
	default:
		p.errorf(v, format, args...)
	}
}

func quote(s string) string { return strconv.Quote(jsontree.Clip(s)) }

// oneOf spells a list of choices for a message.
func oneOf(choices []string) string {
	last := len(choices) - 1
	if last == 0 {
		return choices[0]
	}
	return strings.Join(choices[:last], ", ") + " or " + choices[last]
}

func sortByPlace(list diag.List) {
	files := map[string]int{}
	for _, d := range list {
		if files[d.File] == 0 {
			files[d.File] = len(files) + 1
		}
	}
	// As unsigned numbers, unknown lines sort last.
	slices.SortStableFunc(list, func(a, b diag.Diagnostic) int {
		return cmp.Or(files[a.File]-files[b.File], cmp.Compare(uint(a.Line-1), uint(b.Line-1)), a.Column-b.Column)
	})
}
