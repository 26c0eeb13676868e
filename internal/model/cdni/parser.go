// Package cdni parses and validates CDNI documents: capability advertisements (FCI) and metadata (MI).
// Every spelling that the specifications and their implementations use ends here, and the rest of
// Fingerpost sees one form. What a parse returns is immutable and safe to share.
//
// The files named read_*.go each read one family of objects, with the readers of properties in object.go and of
// plain values in scalars.go. The types that they fill stand in the files named for their subject.
package cdni

import (
	"errors"
	"fmt"
	"regexp"

	"fingerpost/internal/base/jsontree"
	"fingerpost/internal/base/nocopy"
	"fingerpost/internal/base/textfile"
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
	regexps  map[string]*regexp.Regexp
	host     hostState
	// optional is set inside an object that is not mandatory to enforce.
	optional bool
	// match is the condition of the rule that is being read, if it has one.
	match *Expr
	// rootSize is the length of the document without its links, and spent what it has taken of its budget.
	rootSize int
	spent    int64
}

// begin returns a parser and the document's root, which is absent if the text is not JSON.
func begin(data []byte, o Options) (*parser, value) {
	p := newParser(o)
	p.rootSize = len(data)
	from := &origin{file: o.File, url: o.URL}
	name := o.Name
	if name == "" {
		name = from.name()
	}
	return p, value{p.tree(name, data), from}
}

func newParser(o Options) *parser {
	return &parser{
		Options: o, index: &HostIndex{byName: map[string][]*Host{}},
		programs: map[string]*mel.Program{}, regexps: map[string]*regexp.Regexp{},
	}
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
