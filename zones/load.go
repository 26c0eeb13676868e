package zones

import (
	"bytes"
	"path/filepath"
	"slices"
	"strings"

	"github.com/cespare/xxhash/v2"
	"github.com/miekg/dns"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/base/textfile"
)

const (
	maxFileSize = 1 << 30
	maxIncludes = 10_000
	maxRecords  = 20_000_000
)

// Load reads the zone of origin, such as "example.com", from a file in the format of RFC 1035, with $ORIGIN,
// $TTL, $INCLUDE and $GENERATE. If the fault lies in the files, the error is a [Problems].
func Load(origin, path string) (*Zone, error) {
	apex, err := ParseName(origin)
	if err != nil {
		return nil, err
	}
	l := &loader{zone: &Zone{origin: apex}}
	text, err := textfile.Read(path, maxFileSize)
	if err != nil {
		l.problems.AddError(diag.Position{File: path}, "", err)
		return nil, problemsOf(l.problems)
	}
	l.zone.nodes = make(map[Name][]RRset, min(bytes.Count(text, []byte("\n"))/2, 1<<20))
	l.zone.nodes[apex] = nil
	l.readFile(path, text, apex.String(), "")
	l.checkZone()
	if l.failures > 0 {
		return nil, problemsOf(l.problems)
	}
	l.zone.warnings, l.zone.negativeSOA = problemsOf(l.problems), negativeSOA(l.zone.At(apex))
	return l.zone, nil
}

// loader holds what lasts across the files of one zone.
type loader struct {
	zone     *Zone
	problems diag.List
	failures int
	records  int
	reading  []string // the files that are open, outermost first

	generated generated
	// surveying makes the loader skip all records and only add up the $GENERATE lines. surveyed says that this has been done.
	surveying, surveyed bool
	// overLimit ends the reading.
	overLimit bool

	defaultTTL     uint32
	hasDefaultTTL  bool
	ttlByDirective bool

	// occluders is set once a delegation or a DNAME is seen; most zones have none, and skip a check.
	occluders bool
	scratch   []byte
}

// fileReader holds what an included file cannot change for the file that includes it.
type fileReader struct {
	*loader
	scanner
	file   uint32
	origin string
	owner  Name
	// ownerBroken keeps one bad name from being reported again for each record under it.
	ownerBroken bool
}

func (l *loader) readFile(path string, text []byte, origin string, owner Name) {
	r := fileReader{loader: l, scanner: scanner{text: string(text), line: 1}, file: uint32(len(l.zone.files)), origin: origin, owner: owner}
	l.zone.files = append(l.zone.files, file{path: path, hash: xxhash.Sum64(text)})
	l.reading = append(l.reading, filepath.Clean(path))
	for e := new(entry); !l.hopeless() && r.next(e); {
		switch {
		case e.problem != "":
			r.errorf(e.at, "%s", e.problem)
		case strings.HasPrefix(e.tokens[0].text, "$"):
			r.directive(e.tokens[0], e.tokens[1:])
		case r.surveying:
		case e.indented:
			r.record(e.tokens[0], e.tokens)
		default:
			r.setOwner(e.tokens[0])
			r.record(e.tokens[0], e.tokens[1:])
		}
	}
	l.reading = l.reading[:len(l.reading)-1]
}

// hopeless reports whether reading on could tell the operator nothing more.
func (l *loader) hopeless() bool { return l.failures > diag.MaxListed || l.overLimit }

func (r *fileReader) position(t token) diag.Position {
	return diag.Position{File: r.zone.files[r.file].path, Line: t.line, Column: r.column(t)}
}

func (r *fileReader) errorf(at token, format string, args ...any) {
	r.failures++
	r.problems.Errorf(r.position(at), "", format, args...)
}

func (r *fileReader) warnf(at token, format string, args ...any) {
	r.problems.Warnf(r.position(at), "", format, args...)
}

// name reads a name that may be relative to the origin.
func (r *fileReader) name(t token) (Name, bool) {
	if !r.fitsName(t) {
		return "", false
	}
	name, err := ParseName(absolute(t.text, r.origin))
	if err != nil {
		r.errorf(t, "%v", err)
	}
	return name, err == nil
}

func absolute(name, origin string) string {
	switch {
	case name == "@":
		return origin
	case dns.IsFqdn(name):
		return name
	default:
		return name + "." + strings.TrimPrefix(origin, ".")
	}
}

func hasForeignCharacter(name string) bool {
	return strings.ContainsFunc(name, func(c rune) bool { return c > '~' || c < ' ' || c == '"' })
}

// fitsName refuses what is pasted in by mistake, such as a no-break space, and names that lack their xn-- form.
func (r *fileReader) fitsName(t token) bool {
	if hasForeignCharacter(t.text) {
		r.errorf(t, `%+q has a character that does not belong in a name: use the xn-- form of an international name, or a \DDD escape`, t.text)
		return false
	}
	return true
}

func (r *fileReader) setOwner(t token) {
	name, ok := r.name(t)
	if ok && !name.Within(r.zone.origin) {
		r.errorf(t, "%s is outside the zone %s", name, r.zone.origin)
		ok = false
	}
	if ok && r.repeatsOrigin(t.text) {
		r.warnf(t, "%s", r.missingDot(t.text))
	}
	r.owner, r.ownerBroken = name, !ok
}

func (r *fileReader) directive(word token, args []token) {
	takes := func(least, most int, usage string) bool {
		if len(args) < least || len(args) > most {
			r.errorf(word, "expected %s %s", word.text, usage)
			return false
		}
		return true
	}
	switch directive := strings.ToUpper(word.text); directive {
	case "$ORIGIN":
		if takes(1, 1, "NAME") {
			if name, ok := r.name(args[0]); ok {
				r.origin = name.String()
			}
		}
	case "$TTL":
		if takes(1, 1, "SECONDS") {
			r.defaultTTL, _ = r.ttl(args[0])
			r.hasDefaultTTL, r.ttlByDirective = true, true
		}
	case "$INCLUDE":
		if takes(1, 2, "FILE [ORIGIN]") {
			r.include(args)
		}
	case "$GENERATE":
		if takes(4, len(args), "START-STOP[/STEP] NAME [TTL] [CLASS] TYPE DATA") {
			r.generate(args[0], args[1:])
		}
	default:
		r.errorf(word, "unknown directive %s%s", word.text, diag.Suggest(directive, []string{"$ORIGIN", "$TTL", "$INCLUDE", "$GENERATE"}))
	}
}

func (r *fileReader) include(args []token) {
	origin := r.origin
	if len(args) == 2 {
		name, ok := r.name(args[1])
		if !ok {
			return
		}
		origin = name.String()
	}
	path := filepath.Clean(unquote(args[0].text))
	if !filepath.IsAbs(path) {
		path = filepath.Join(filepath.Dir(r.zone.files[r.file].path), path)
	}
	if slices.Contains(r.reading, path) {
		r.errorf(args[0], "%s includes itself", path)
		return
	}
	if len(r.zone.files) > maxIncludes {
		r.errorf(args[0], "a zone may have up to %d $INCLUDE directives", maxIncludes)
		return
	}
	text, err := textfile.Read(path, maxFileSize)
	if err != nil {
		r.errorf(args[0], "$INCLUDE: %v", err)
		return
	}
	r.readFile(path, text, origin, r.owner)
}
