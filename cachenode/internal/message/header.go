package message

import (
	"iter"
	"maps"
	"net/http"
	"slices"
	"strings"
)

// Field is one header line.
type Field struct{ Name, Value string }

// Equal reports whether two fields are the same, but for the case of their names.
func (f Field) Equal(other Field) bool {
	return f.Value == other.Value && EqualName(f.Name, other.Name)
}

// Header is an ordered list of fields whose names compare without regard to
// case. The zero value is empty. It keeps its buffer across Reset and Share, so
// a pooled Header stops allocating. Do not copy one that is in use.
type Header struct {
	// fields is what the header holds now: shared itself until the first
	// change, and a prefix of buffer afterwards.
	fields []Field
	buffer []Field
	shared []Field
	owned  bool
	// edited records that a shared field was changed or removed.
	edited bool
	marks  Marks
}

// Marks sums up the names of some fields. Most names that are asked for are absent, and then need no search.
type Marks struct {
	// seen has the mark of every name, and repeated those met twice.
	seen, repeated uint64
}

// MarksOf returns the marks of fields.
func MarksOf(fields []Field) (m Marks) {
	for i := range fields {
		m.note(fields[i].Name)
	}
	return m
}

func (m *Marks) note(name string) {
	mark := markOf(name)
	m.repeated |= m.seen & mark
	m.seen |= mark
}

// Share makes h a view of fields, which it copies before its first change.
func (h *Header) Share(fields []Field) { h.ShareMarked(fields, MarksOf(fields)) }

// ShareMarked is Share for fields whose marks are known, and which so need not be read.
func (h *Header) ShareMarked(fields []Field, marks Marks) {
	if h.owned {
		// A pooled header must not keep an evicted object's strings alive.
		clear(h.fields)
		h.buffer = h.fields[:0]
	}
	h.fields, h.shared, h.owned, h.edited, h.marks = fields, fields, false, false, marks
}

// ShareWithRoom is Share for a new header that is about to get that many more fields.
func (h *Header) ShareWithRoom(fields []Field, more int) {
	h.Share(fields)
	h.buffer = make([]Field, 0, len(fields)+more)
}

// Reset empties h.
func (h *Header) Reset() { h.ShareMarked(nil, Marks{}) }

func (h *Header) own() {
	if !h.owned {
		h.buffer = append(h.buffer[:0], h.shared...)
		h.fields, h.owned = h.buffer, true
	}
}

// Fields returns the fields in order. They are only for reading, and only
// until h next changes.
func (h *Header) Fields() []Field { return h.fields }

// Appended returns the fields added since Share. It reports false if a shared
// field has been changed or removed, so that a head rendered from the shared
// fields no longer holds.
func (h *Header) Appended() ([]Field, bool) {
	if h.edited {
		return nil, false
	}
	return h.fields[len(h.shared):], true
}

// index returns the place of the first field of that name, or -1.
func (h *Header) index(name string) int {
	if h.marks.seen&markOf(name) == 0 {
		return -1
	}
	return h.search(name, 0)
}

// next is index for the fields after the one at i.
func (h *Header) next(name string, i int) int {
	if h.marks.repeated&markOf(name) == 0 {
		return -1
	}
	return h.search(name, i+1)
}

func (h *Header) search(name string, from int) int {
	for i := from; i < len(h.fields); i++ {
		if len(h.fields[i].Name) == len(name) && EqualName(h.fields[i].Name, name) {
			return i
		}
	}
	return -1
}

// Has reports whether a field of that name is present.
func (h *Header) Has(name string) bool { return h.index(name) >= 0 }

// Get is Lookup for callers to whom absent and empty are the same.
func (h *Header) Get(name string) string {
	value, _ := h.Lookup(name)
	return value
}

// Lookup returns the value of a field, with repeated lines joined.
func (h *Header) Lookup(name string) (string, bool) {
	first := h.index(name)
	if first < 0 {
		return "", false
	}
	if h.next(name, first) < 0 {
		return h.fields[first].Value, true
	}
	return h.join(name, first), true
}

func (h *Header) join(name string, first int) string {
	var joined strings.Builder
	joined.WriteString(h.fields[first].Value)
	for i := h.next(name, first); i >= 0; i = h.next(name, i) {
		joined.WriteString(", ")
		joined.WriteString(h.fields[i].Value)
	}
	return joined.String()
}

// Tokens yields the members of a comma-separated field, over all its lines.
// A comma inside a quoted string does not separate.
func (h *Header) Tokens(name string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for i := h.index(name); i >= 0; i = h.next(name, i) {
			for rest := h.fields[i].Value; rest != ""; {
				var member string
				member, rest = cutMember(rest)
				if member != "" && !yield(member) {
					return
				}
			}
		}
	}
}

func cutMember(list string) (member, rest string) {
	quoted := false
	for i := 0; i < len(list); i++ {
		switch c := list[i]; {
		case c == '"':
			quoted = !quoted
		case c == '\\' && quoted:
			i++
		case c == ',' && !quoted:
			return TrimSpace(list[:i]), list[i+1:]
		}
	}
	return TrimSpace(list), ""
}

// HasToken reports whether a comma-separated field lists token, in any case.
func (h *Header) HasToken(name, token string) bool {
	for member := range h.Tokens(name) {
		if EqualName(member, token) {
			return true
		}
	}
	return false
}

// Add appends a line, beside any others of that name.
func (h *Header) Add(name, value string) {
	h.own()
	h.marks.note(name)
	h.fields = append(h.fields, Field{name, value})
}

// Set leaves one line of that name, in the place of the first if there was one.
func (h *Header) Set(name, value string) {
	first := h.index(name)
	if first < 0 {
		h.Add(name, value)
		return
	}
	if h.fields[first].Value != value {
		h.change(first)
		h.fields[first].Value = value
	}
	if next := h.next(name, first); next >= 0 {
		h.deleteFrom(next, func(f Field) bool { return EqualName(f.Name, name) })
	}
}

// AddToken adds token to a comma-separated field such as Vary, unless the field
// already lists it or "*".
func (h *Header) AddToken(name, token string) {
	if h.HasToken(name, token) || h.HasToken(name, "*") {
		return
	}
	if list := h.Get(name); list != "" {
		token = list + ", " + token
	}
	h.Set(name, token)
}

// Del removes every line of that name.
func (h *Header) Del(name string) {
	if first := h.index(name); first >= 0 {
		h.deleteFrom(first, func(f Field) bool { return EqualName(f.Name, name) })
	}
}

// DelFunc removes every line for which drop is true.
func (h *Header) DelFunc(drop func(Field) bool) {
	if first := slices.IndexFunc(h.fields, drop); first >= 0 {
		h.deleteFrom(first, drop)
	}
}

func (h *Header) deleteFrom(first int, drop func(Field) bool) {
	h.change(first)
	h.fields = h.fields[:first+len(slices.DeleteFunc(h.fields[first:], drop))]
}

// change readies the field at i, and those after it, for writing.
func (h *Header) change(i int) {
	h.own()
	h.edited = h.edited || i < len(h.shared)
}

// DelHopByHop removes the fields that belong to one connection (RFC 9110 7.6.1).
func (h *Header) DelHopByHop() {
	var named map[string]bool
	for name := range h.Tokens("Connection") {
		if hopByHop(name) {
			continue
		} else if named == nil {
			named = map[string]bool{}
		}
		named[strings.ToLower(name)] = true
	}
	h.DelFunc(func(f Field) bool {
		return hopByHop(f.Name) || named != nil && named[strings.ToLower(f.Name)]
	})
}

var hopByHopNames = []string{
	"Connection", "Keep-Alive", "TE", "Transfer-Encoding", "Upgrade",
	"Proxy-Connection", "Proxy-Authenticate", "Proxy-Authentication-Info", "Proxy-Authorization",
}

func hopByHop(name string) bool {
	return slices.ContainsFunc(hopByHopNames, func(n string) bool { return EqualName(n, name) })
}

// Clone returns a copy of the fields that shares no memory with h.
func (h *Header) Clone() []Field {
	size := 0
	for _, f := range h.fields {
		size += len(f.Name) + len(f.Value)
	}
	var text strings.Builder
	text.Grow(size)
	keep := func(s string) string {
		text.WriteString(s)
		return text.String()[text.Len()-len(s):]
	}
	fields := make([]Field, len(h.fields))
	for i, f := range h.fields {
		fields[i] = Field{keep(f.Name), keep(f.Value)}
	}
	return fields
}

// HTTP returns the fields in the form of net/http. The strings are shared.
func (h *Header) HTTP() http.Header {
	out := make(http.Header, len(h.fields))
	for _, f := range h.fields {
		out.Add(f.Name, f.Value)
	}
	return out
}

// FromHTTP returns the fields of header, by name, since a map has no order.
func FromHTTP(header http.Header) []Field {
	fields := make([]Field, 0, len(header))
	for _, name := range slices.Sorted(maps.Keys(header)) {
		for _, value := range header[name] {
			fields = append(fields, Field{name, value})
		}
	}
	return fields
}
