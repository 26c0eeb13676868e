// Package jsontree reads JSON so that every value knows its line, column and path.
//
// Only arrays and objects are indexed. Scalars are found in the text as they are visited,
// so a list of a million strings costs no memory beyond that text.
package jsontree

import (
	"encoding/json"
	"iter"
	"strconv"
	"strings"

	"fingerpost/internal/base/ascii"
	"fingerpost/internal/base/diag"
)

// Kind is the JSON type of a value.
type Kind uint8

// The kinds. The zero Value is Absent.
const (
	Absent Kind = iota
	Null
	Boolean
	Number
	String
	Array
	Object
)

// String names the kind with its article, for messages.
func (k Kind) String() string {
	return [...]string{"nothing", "null", "a Boolean", "a number", "a string", "a list", "an object"}[k]
}

type document struct {
	text       string
	containers []container
	locate     func(offset int) diag.Position
	// rootPath is put before every path.
	rootPath string
}

// container is an array or object. They are indexed in the order in which they open.
type container struct {
	place
	end uint32
	// next is the index of the first container that opens after this one has closed.
	next uint32
}

// place says where a value is, in the text and in the tree.
type place struct {
	start uint32
	// parent is the index of the enclosing container, or noParent.
	parent uint32
	// label is the value's index in an array, or the offset of its name in an object.
	label uint32
}

const noParent = ^uint32(0)

// Value is a value in a document. Two are equal if they are the same element.
type Value struct {
	doc *document
	place
	// index is the value's own container, if it is one.
	index uint32
}

// Kind returns the value's type.
func (v Value) Kind() Kind {
	if v.doc == nil {
		return Absent
	}
	switch v.doc.text[v.start] {
	case '{':
		return Object
	case '[':
		return Array
	case '"':
		return String
	case 't', 'f':
		return Boolean
	case 'n':
		return Null
	}
	return Number
}

// Raw returns the value as it is written. It shares the document's memory.
func (v Value) Raw() string { return v.doc.text[v.start:v.end()] }

// Text returns the content of a string, or the spelling of another scalar.
// It may share the document's memory: clone it to keep it.
func (v Value) Text() string {
	raw := v.Raw()
	if raw[0] != '"' {
		return raw
	}
	if strings.IndexByte(raw, '\\') < 0 {
		return raw[1 : len(raw)-1]
	}
	var text string
	_ = json.Unmarshal([]byte(raw), &text) // Parse has checked the escapes.
	return text
}

// Name returns, as a string value, the name of an object's member.
func (v Value) Name() Value {
	v.start = v.label
	return v
}

// Children yields the elements of an array or the members of an object, and nothing for a scalar.
func (v Value) Children() iter.Seq[Value] {
	return func(yield func(Value) bool) {
		kind := v.Kind()
		if kind < Array {
			return
		}
		text, last := v.doc.text, int(v.doc.containers[v.index].end)-1
		child := Value{doc: v.doc, place: place{parent: v.index}, index: v.index + 1}
		for i, n := skipSpace(text, int(v.start)+1), uint32(0); i < last; n++ {
			child.label = n
			if kind == Object {
				child.label = uint32(i)
				i = skipSpace(text, skipSpace(text, stringEnd(text, i))+1)
			}
			child.start = uint32(i)
			if !yield(child) {
				return
			}
			i = skipSpace(text, skipSpace(text, child.end())+1)
			if child.Kind() >= Array {
				child.index = v.doc.containers[child.index].next
			}
		}
	}
}

func (v Value) end() int {
	text, i := v.doc.text, int(v.start)
	switch text[i] {
	case '{', '[':
		return int(v.doc.containers[v.index].end)
	case '"':
		return stringEnd(text, i)
	}
	return wordEnd(text, i)
}

// Position returns where the value starts.
func (v Value) Position() diag.Position { return v.doc.locate(int(v.start)) }

// Path returns the way to the value from the root, such as hosts[0].host. That of the root is empty.
func (v Value) Path() string {
	var buffer [192]byte
	return string(v.doc.appendPath(buffer[:0], v.place))
}

func (d *document) appendPath(dst []byte, at place) []byte {
	if at.parent == noParent {
		return append(dst, d.rootPath...)
	}
	parent := d.containers[at.parent]
	dst = d.appendPath(dst, parent.place)
	if d.text[parent.start] == '[' {
		return append(strconv.AppendUint(append(dst, '['), uint64(at.label), 10), ']')
	}
	if len(dst) > 0 {
		dst = append(dst, '.')
	}
	return append(dst, Clip(Value{doc: d, place: place{start: at.label}}.Text())...)
}

// Clip shortens a document's text to a length that suits a message.
func Clip(s string) string {
	const limit = 80
	if len(s) <= limit {
		return s
	}
	return strings.ToValidUTF8(s[:limit], "") + "…"
}

func skipSpace(text string, i int) int {
	for i < len(text) && (text[i] == ' ' || text[i] == '\n' || text[i] == '\t' || text[i] == '\r') {
		i++
	}
	return i
}

// stringEnd returns the offset after the valid string that starts at i.
func stringEnd(text string, i int) int {
	for i++; text[i] != '"'; i++ {
		if text[i] == '\\' {
			i++
		}
	}
	return i + 1
}

// wordEnd returns the offset after the number or keyword that starts at i.
func wordEnd(text string, i int) int {
	for ; i < len(text); i++ {
		if c := text[i]; !ascii.IsAlphanumeric(c) && c != '-' && c != '+' && c != '.' {
			break
		}
	}
	return i
}
