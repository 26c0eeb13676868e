package cdni

import (
	"errors"
	"fmt"
	"net/url"
	"path/filepath"
	"strings"

	"fingerpost/internal/base/jsontree"
	"fingerpost/internal/base/textfile"
)

// The limits on links. The same document counts towards the size and the number followed each time it is linked.
const (
	maxLinkDepth     = 16
	maxLinkedSources = 50_000
	maxLinksFollowed = 500_000
)

// origin is where a document came from, and the chain of links that led to it.
type origin struct {
	file, url string
	parent    *origin
	depth     int
}

// name is for messages, so it leaves out the parts of a URL that may be secret.
func (o *origin) name() string {
	u, err := url.Parse(o.url)
	if o.url == "" || err != nil {
		return o.file
	}
	return u.Scheme + "://" + u.Host + u.EscapedPath()
}

func (o *origin) key() string {
	if o.file != "" {
		return filepath.Clean(o.file)
	}
	return o.url
}

// link records how a Link is to be published.
type link struct {
	// kind is the payload type that the link gave, if any.
	kind string
	// url is the absolute address of a link that stays one.
	url string
	// inline is the content of a link to a file.
	inline value
	// wrap says that the content is the bare value of a GenericMetadata object.
	wrap bool
}

type linker struct {
	links   map[jsontree.Value]*link
	sources map[string]loaded
	// size and followed count against the limits. exhausted ends the parse once one of them, or the budget, is passed.
	size, followed int
	exhausted      bool
}

type loaded struct {
	root jsontree.Value
	err  error
}

// follow returns what the Link o points at, or an absent value.
func (p *parser) follow(o *object) (value, *link) {
	href, kindAt := o.required("href"), o.optional("type")
	l, expected := &link{kind: p.word(kindAt)}, o.kind
	if o.kind == genericKind {
		if l.kind == "" && o.link != nil {
			l.kind = o.link.kind
		}
		expected = l.kind
	} else if l.kind != "" && !linkFits(l.kind, o.kind) {
		p.errorf(kindAt, "this link stands for %s, not %s", o.kind, quote(l.kind))
		return value{}, nil
	}
	o.kind = "a Link"
	reference := p.word(href)
	if reference == "" || p.exhausted {
		return value{}, nil
	}
	to, err := o.from.resolve(reference)
	if err != nil {
		p.errorf(href, "%v", err)
		return value{}, nil
	}
	root, err := p.load(to, expected)
	if errors.Is(err, ErrNotFetched) {
		p.warnf(href, "the link to %s was not fetched, so what it holds is not checked", to.name())
		p.host.incomplete = true
	} else if err != nil {
		p.errorf(href, "%v", err)
	}
	target := value{root, to}
	l.url = to.url
	if to.file != "" {
		l.inline = target
	}
	if p.links == nil {
		p.links = map[jsontree.Value]*link{}
	}
	p.links[o.Value] = l
	return target, l
}

// linkFits allows an MI.Source wherever an MI.SourceExtended goes.
func linkFits(given, wanted string) bool {
	return sameType(given, wanted) || sameType(given+"Extended", wanted)
}

// resolve gives the origin of the document that reference, found in o's, names.
func (o *origin) resolve(reference string) (*origin, error) {
	u, err := url.Parse(reference)
	if err != nil {
		return nil, errors.New("the link is not a valid URL")
	}
	if base, err := url.Parse(o.url); err == nil && o.url != "" {
		u = base.ResolveReference(u)
	}
	u.Fragment = ""
	to := &origin{parent: o, depth: o.depth + 1}
	switch isFile := u.Host == "" && u.Path != "" && (u.Scheme == "" || u.Scheme == "file"); {
	case (u.Scheme == "http" || u.Scheme == "https") && u.Host != "":
		to.url = u.String()
	case isFile && o.file == "":
		return nil, errors.New("a document that did not come from a file cannot link to one: give an http or https URL")
	case isFile && strings.HasPrefix(u.Path, "/"):
		to.file = filepath.FromSlash(u.Path)
	case isFile:
		to.file = filepath.Join(filepath.Dir(o.file), filepath.FromSlash(u.Path))
	default:
		return nil, errors.New("a link must be an http or https URL, or the path of a file")
	}
	if to.depth > maxLinkDepth {
		return nil, fmt.Errorf("links lead deeper than the limit of %d", maxLinkDepth)
	}
	for above := o; above != nil; above = above.parent {
		if above.key() == to.key() {
			return nil, fmt.Errorf("links form a cycle: this one leads back to %s", to.name())
		}
	}
	return to, nil
}

// load returns the root of a linked document. It is absent, with no error, if the fault is already reported.
func (p *parser) load(from *origin, payloadType string) (jsontree.Value, error) {
	source, ok := p.sources[from.key()]
	if !ok {
		var data []byte
		data, source.err = p.read(from, payloadType)
		if source.err == nil {
			source.root = p.tree(from.name(), data)
		}
		if p.sources == nil {
			p.sources = map[string]loaded{}
		}
		p.sources[from.key()] = source
	}
	p.followed++
	if source.root.Kind() != jsontree.Absent {
		p.size += len(source.root.Raw())
	}
	var err error
	switch {
	case len(p.sources) > maxLinkedSources:
		err = fmt.Errorf("links name more than the limit of %d documents", maxLinkedSources)
	case p.followed > maxLinksFollowed:
		err = fmt.Errorf("more than the limit of %d links would have to be followed", maxLinksFollowed)
	case p.size > MaxDocumentSize:
		err = fmt.Errorf("with its links filled in, the document is %w", textfile.TooLargeError(MaxDocumentSize))
	default:
		return source.root, source.err
	}
	p.exhausted = true
	return jsontree.Value{}, err
}

func (p *parser) read(from *origin, payloadType string) ([]byte, error) {
	switch {
	case from.file != "" && p.ReadFile != nil:
		return p.ReadFile(from.file)
	case from.file != "":
		return textfile.ReadBytes(from.file, MaxDocumentSize)
	case p.Fetch == nil:
		return nil, fmt.Errorf("cannot fetch %s: links to the network are not followed here", from.name())
	}
	data, err := p.Fetch(from.url, payloadType)
	if withURL, ok := errors.AsType[*url.Error](err); ok {
		err = withURL.Err
	}
	if err != nil {
		return nil, fmt.Errorf("cannot fetch %s: %w", from.name(), err)
	}
	return data, nil
}
