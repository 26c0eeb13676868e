package config

import (
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"fingerpost/internal/base/diag"
)

// decoder fills structs from YAML nodes. Unlike the library's own, it reports every fault with its column.
type decoder struct {
	file, dir string
	problems  diag.List
	unset     []*yaml.Node // values already reported for a missing variable
}

func (d *decoder) position(node *yaml.Node) diag.Position {
	return diag.Position{File: d.file, Line: node.Line, Column: node.Column}
}

func (d *decoder) errorf(node *yaml.Node, element, format string, args ...any) {
	d.problems.Errorf(d.position(node), element, format, args...)
}

// field is one key of a section.
type field struct {
	reflect.StructField
	key               string
	required, restart bool
}

func fieldsOf(section reflect.Type) (fields []field) {
	for _, f := range reflect.VisibleFields(section) {
		if tag, ok := f.Tag.Lookup("key"); ok {
			parts := strings.Split(tag, ",")
			fields = append(fields, field{f, parts[0], slices.Contains(parts[1:], "required"), slices.Contains(parts[1:], "restart")})
		}
	}
	return fields
}

func isNull(node *yaml.Node) bool { return node.Kind == yaml.ScalarNode && node.ShortTag() == "!!null" }

func resolved(node *yaml.Node) *yaml.Node {
	if node.Kind == yaml.AliasNode {
		return node.Alias
	}
	return node
}

func (d *decoder) value(node *yaml.Node, out reflect.Value, tag reflect.StructTag, element string) {
	node = resolved(node)
	_, isScalar := reflect.TypeAssert[scalar](out.Addr())
	switch {
	case out.Type() == reflect.TypeFor[*yaml.Node]():
		out.Set(reflect.ValueOf(node))
	case out.Kind() == reflect.Pointer:
		out.Set(reflect.New(out.Type().Elem()))
		d.value(node, out.Elem(), tag, element)
	case out.Kind() == reflect.Slice:
		d.list(node, out, tag, element)
	case out.Kind() == reflect.Map:
		d.dictionary(node, out, element)
	case out.Kind() == reflect.Struct && !isScalar:
		d.section(node, out, element)
	case node.Kind != yaml.ScalarNode:
		d.errorf(node, element, "expected a single value")
	case slices.Contains(d.unset, node):
	case node.Value == "" || isNull(node):
		d.errorf(node, element, "the value is empty")
	default:
		if err := d.scalar(node.Value, out, tag); err != nil {
			d.errorf(node, element, "%v", err)
		}
	}
}

func (d *decoder) list(node *yaml.Node, out reflect.Value, tag reflect.StructTag, element string) {
	items := node.Content
	if node.Kind != yaml.SequenceNode && !isNull(node) {
		items = []*yaml.Node{node}
	}
	out.Set(reflect.MakeSlice(out.Type(), len(items), len(items)))
	for i, item := range items {
		d.value(item, out.Index(i), tag, fmt.Sprintf("%s[%d]", element, i))
	}
}

func (d *decoder) dictionary(node *yaml.Node, out reflect.Value, element string) {
	out.Set(reflect.MakeMap(out.Type()))
	for _, e := range d.entries(node, element, 0) {
		item := reflect.New(out.Type().Elem()).Elem()
		d.value(e.value, item, "", element+"."+e.key.Value)
		out.SetMapIndex(reflect.ValueOf(e.key.Value), item)
	}
}

type entry struct{ key, value *yaml.Node }

// entries lists a mapping's keys, followed by those that its `<<` merges add.
func (d *decoder) entries(node *yaml.Node, element string, depth int) (own []entry) {
	if node = resolved(node); isNull(node) {
		return nil
	} else if node.Kind != yaml.MappingNode || depth > 4 {
		d.errorf(node, element, "expected keys and values")
		return nil
	}
	find := func(key *yaml.Node) int {
		return slices.IndexFunc(own, func(e entry) bool { return strings.EqualFold(e.key.Value, key.Value) })
	}
	var merges []*yaml.Node
	for pair := range slices.Chunk(node.Content, 2) {
		switch key, value, earlier := pair[0], pair[1], find(pair[0]); {
		case key.ShortTag() == "!!merge" && value.Kind == yaml.SequenceNode:
			merges = append(merges, value.Content...)
		case key.ShortTag() == "!!merge":
			merges = append(merges, value)
		case earlier >= 0:
			d.errorf(key, element, "%q is already set on line %d", key.Value, own[earlier].key.Line)
		default:
			own = append(own, entry{key, value})
		}
	}
	for _, merge := range merges {
		for _, e := range d.entries(merge, element, depth+1) {
			if find(e.key) < 0 {
				own = append(own, e)
			}
		}
	}
	return own
}

func (d *decoder) section(node *yaml.Node, out reflect.Value, element string) {
	place := &Place{}
	if holder, ok := reflect.TypeAssert[interface{ place() *Place }](out.Addr()); ok {
		place = holder.place()
	}
	*place = Place{Pos: d.position(node), Element: element, keys: map[string]diag.Position{}}
	fields := fieldsOf(out.Type())
	for _, e := range d.entries(node, element, 0) {
		i := slices.IndexFunc(fields, func(f field) bool { return strings.EqualFold(f.key, e.key.Value) })
		if i < 0 {
			d.unknownKey(e.key, fields, element)
			continue
		}
		f := fields[i]
		place.keys[f.key] = d.position(e.value)
		_, child := place.At(f.key)
		value := out.FieldByIndex(f.Index)
		d.value(e.value, value, f.Tag, child)
		if f.required && (value.Kind() == reflect.Slice || value.Kind() == reflect.Map) && value.Len() == 0 {
			d.errorf(e.value, child, "the list is empty")
		}
	}
	for _, f := range fields {
		if !place.Has(f.key) && (node.Kind == yaml.MappingNode || isNull(node)) {
			d.absent(node, f, out.FieldByIndex(f.Index), place)
		}
	}
}

func (d *decoder) unknownKey(key *yaml.Node, fields []field, element string) {
	var known []string
	for _, f := range fields {
		known = append(known, f.key)
	}
	hint := diag.Suggest(key.Value, known)
	if hint == "" {
		hint = " (the keys here are " + strings.Join(known, ", ") + ")"
	}
	d.errorf(key, element, "unknown key %q%s", key.Value, hint)
}

func (d *decoder) absent(parent *yaml.Node, f field, out reflect.Value, place *Place) {
	_, element := place.At(f.key)
	implied := &yaml.Node{Kind: yaml.ScalarNode, Value: f.Tag.Get("default"), Line: parent.Line, Column: parent.Column}
	switch {
	case f.required:
		d.errorf(parent, place.Element, "%q is missing", f.key)
	case implied.Value != "":
		d.value(implied, out, "", element)
	case out.Kind() == reflect.Struct && len(fieldsOf(out.Type())) > 0:
		d.section(implied, out, element)
	}
}

func (d *decoder) scalar(text string, out reflect.Value, tag reflect.StructTag) error {
	if choices := strings.Fields(tag.Get("choices")); len(choices) > 0 {
		if text = strings.ToLower(text); !slices.Contains(choices, text) {
			return fmt.Errorf("%q is not one of %s", text, strings.Join(choices, ", "))
		}
	}
	if err := d.parseInto(text, out); err != nil {
		return err
	}
	bound := reflect.New(out.Type()).Elem()
	if least := tag.Get("min"); least != "" && d.parseInto(least, bound) == nil && out.Int() < bound.Int() {
		return fmt.Errorf("%s is too small: the least is %s", text, least)
	}
	if most := tag.Get("max"); most != "" && d.parseInto(most, bound) == nil && out.Int() > bound.Int() {
		return fmt.Errorf("%s is too large: the most is %s", text, most)
	}
	return nil
}

func (d *decoder) parseInto(text string, out reflect.Value) (err error) {
	switch target := out.Addr().Interface().(type) {
	case scalar:
		err = target.parse(text, d.dir)
	case *time.Duration:
		*target, err = parseDuration(text)
	case *bool:
		*target, err = parseBool(text)
	case *int:
		*target, err = strconv.Atoi(text)
		if err != nil {
			err = fmt.Errorf("%q is not a whole number", text)
		}
	default:
		out.SetString(text)
	}
	return err
}
