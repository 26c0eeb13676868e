package store

import (
	"encoding/binary"
	"errors"
	"strings"
	"time"

	"fingerpost/cachenode/internal/httpcache"
	"fingerpost/cachenode/internal/message"
	"fingerpost/internal/base/nocopy"
)

// Kind is what an entry stands for.
type Kind uint8

// The kinds of entry.
const (
	// Response is the head of a response, with its body where Layout says.
	Response Kind = iota
	// Part is bytes of one version of a response: a large body, a slice or a compressed copy.
	Part
	// Variants stands for the responses that differ in the request fields that Target names.
	Variants
	// Alias leads to the key in Target, which a response stage computed.
	Alias
	// Uncacheable remembers, in memory only, that a response could not be stored.
	Uncacheable
)

// Layout is where the body of a Response is kept.
type Layout uint8

// The layouts.
const (
	// Inline is in the entry itself.
	Inline Layout = iota
	// Separate is in one Part, so that a revalidation rewrites only the head.
	Separate
	// Sliced is in as many Parts as viewers have asked for.
	Sliced
)

// Label is what purges select an entry by.
type Label struct {
	// URL is the host, path and query that the viewer asked for.
	URL string
	// Key is the cache key of that request, which all its variants and parts share.
	Key string
	// Collection is the content collection id of MI.Grouping.
	Collection string
	// Epoch is that of the Lease under which the origin was asked.
	Epoch Epoch
}

// Head is the status and fields of a response.
type Head struct {
	Status int
	Fields []message.Field
	Marks  message.Marks
	// Lines are the fields as they are sent, without Content-Length, which depends on the request.
	Lines []byte
}

// NewHead copies fields into one piece of memory, which also serves as the Lines.
func NewHead(status int, fields []message.Field) Head {
	size := 0
	for _, f := range fields {
		size += len(f.Name) + len(f.Value) + len(": \r\n")
	}
	head := Head{Status: status, Fields: make([]message.Field, len(fields)), Marks: message.MarksOf(fields), Lines: make([]byte, 0, size)}
	keep := func(text, after string) string {
		start := len(head.Lines)
		head.Lines = append(append(head.Lines, text...), after...)
		return nocopy.String(head.Lines[start : start+len(text)])
	}
	for i, f := range fields {
		if message.EqualName(f.Name, "Content-Length") {
			head.Fields[i] = message.Field{Name: "Content-Length", Value: strings.Clone(f.Value)}
		} else {
			head.Fields[i] = message.Field{Name: keep(f.Name, ": "), Value: keep(f.Value, "\r\n")}
		}
	}
	return head
}

// Record is all of an entry but its body. It does not change once stored.
type Record struct {
	Label
	Kind   Kind
	Layout Layout
	// Version is random, and is in the key of each entry that belongs to this one.
	Version uint64
	// Target is the key of an Alias, or the field names of Variants.
	Target string
	// Endpoint says where a Response came from, so that its slices and its revalidation can go the same way.
	Endpoint string

	Head
	// Source is the head as the origin sent it, if metadata changed it. Otherwise its Status is 0.
	Source    Head
	Length    int64
	Freshness httpcache.Freshness
	// Rules names the stage rules whose metadata is stored with the response.
	Rules string
	// invalid is set on disk once an invalidation has reached the entry.
	invalid bool
}

// SourceHead returns the head as the origin sent it.
func (r *Record) SourceHead() Head {
	if r.Source.Status != 0 {
		return r.Source
	}
	return r.Head
}

// size estimates the memory behind the record's strings and slices.
func (r *Record) size() int64 {
	const fieldSize = 32
	n := len(r.URL) + len(r.Key) + len(r.Collection) + len(r.Target) + len(r.Endpoint) + len(r.Rules)
	for _, head := range [...]Head{r.Head, r.Source} {
		n += fieldSize*len(head.Fields) + len(head.Lines)
	}
	return int64(n)
}

// endpointMark puts the endpoint after the target, which holds no NUL, in one text on disk. Releases
// that know no endpoint never read the target of a Response, so they can share a directory with this one.
const endpointMark = "\x00"

// appendRecord encodes a record with its key. A change here needs a new formatVersion.
func appendRecord(dst []byte, key string, r *Record) []byte {
	target := r.Target
	if r.Endpoint != "" {
		target += endpointMark + r.Endpoint
	}
	for _, text := range [...]string{key, r.URL, r.Key, r.Collection, target, r.Rules} {
		dst = appendText(dst, text)
	}
	f := &r.Freshness
	for _, n := range [...]int64{
		int64(r.Epoch), int64(r.Kind), int64(r.Layout), int64(r.Version), r.Length, flag(r.invalid),
		f.Generated, int64(f.Lifetime), int64(f.WhileRevalidating), int64(f.IfError), flag(f.NeverStale),
	} {
		dst = binary.AppendVarint(dst, n)
	}
	for _, head := range [...]Head{r.Head, r.Source} {
		dst = binary.AppendVarint(dst, int64(head.Status))
		dst = binary.AppendVarint(dst, int64(len(head.Fields)))
		for _, field := range head.Fields {
			dst = appendText(appendText(dst, field.Name), field.Value)
		}
	}
	return dst
}

func appendText(dst []byte, text string) []byte {
	return append(binary.AppendVarint(dst, int64(len(text))), text...)
}

func flag(set bool) int64 {
	if set {
		return 1
	}
	return 0
}

var errBadRecord = errors.New("its record is malformed")

func parseRecord(data []byte) (key string, r Record, err error) {
	d := decoder{data: data}
	for _, text := range [...]*string{&key, &r.URL, &r.Key, &r.Collection, &r.Target, &r.Rules} {
		*text = strings.Clone(d.text())
	}
	r.Epoch, r.Kind, r.Layout, r.Version = Epoch(d.number()), Kind(d.number()), Layout(d.number()), uint64(d.number())
	r.Target, r.Endpoint, _ = strings.Cut(r.Target, endpointMark)
	r.Length, r.invalid = d.number(), d.number() != 0
	r.Freshness = httpcache.Freshness{
		Generated:         d.number(),
		Lifetime:          time.Duration(d.number()),
		WhileRevalidating: time.Duration(d.number()),
		IfError:           time.Duration(d.number()),
		NeverStale:        d.number() != 0,
	}
	r.Head, r.Source = d.head(), d.head()
	if d.failed || d.at != len(data) {
		return "", Record{}, errBadRecord
	}
	return key, r, nil
}

// decoder gives strings that share memory with its data.
type decoder struct {
	data   []byte
	at     int
	failed bool
}

func (d *decoder) number() int64 {
	n, width := binary.Varint(d.data[d.at:])
	if width <= 0 {
		d.failed = true
		return 0
	}
	d.at += width
	return n
}

// count reads a number of things that each take a byte or more.
func (d *decoder) count() int {
	n := d.number()
	if n < 0 || n > int64(len(d.data)-d.at) {
		d.failed = true
		return 0
	}
	return int(n)
}

func (d *decoder) text() string {
	n := d.count()
	d.at += n
	return nocopy.String(d.data[d.at-n : d.at])
}

func (d *decoder) head() Head {
	status, fields := int(d.number()), make([]message.Field, d.count())
	for i := range fields {
		fields[i] = message.Field{Name: d.text(), Value: d.text()}
	}
	return NewHead(status, fields)
}
