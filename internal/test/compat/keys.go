package compat

import (
	"go/types"
	"math"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"
)

const (
	atLeast = "at least "
	atMost  = "at most "
)

// addKeys lists the configuration's keys, from the struct tags that its decoder reads.
func (s surface) addKeys(config types.Type) {
	s.add(keySubject(""), "takes keys")
	s.addSection("", config)
}

func keySubject(path string) string {
	if path == "" {
		return "the configuration"
	}
	return "key " + path
}

// addSection reports whether t has any keys.
func (s surface) addSection(path string, t types.Type) (hasKeys bool) {
	section, ok := t.Underlying().(*types.Struct)
	if !ok {
		return false
	}
	for i := range section.NumFields() {
		field, tag := section.Field(i), reflect.StructTag(section.Tag(i))
		if tag.Get("key") != "" {
			s.addKey(path, field.Type(), tag)
			hasKeys = true
		} else if field.Embedded() && s.addSection(path, withoutPointer(field.Type())) {
			hasKeys = true
		}
	}
	return hasKeys
}

func (s surface) addKey(parent string, t types.Type, tag reflect.StructTag) {
	words := strings.Split(tag.Get("key"), ",")
	path := strings.TrimPrefix(parent+"."+words[0], ".")
	subject := keySubject(path)
	if slices.Contains(words[1:], "required") {
		s.demand(keySubject(parent), "the key "+words[0])
	}
	if slices.Contains(words[1:], "restart") {
		s.demand(subject, "a restart")
	}
	if value := tag.Get("default"); value != "" {
		s.add(subject, "defaults to "+value)
	}
	if least := tag.Get("min"); least != "" {
		s.demand(subject, atLeast+least)
	}
	if most := tag.Get("max"); most != "" {
		s.demand(subject, atMost+most)
	}
	for choice := range strings.FieldsSeq(tag.Get("choices")) {
		s.demand(subject, "one of its choices")
		s.add(subject, "may be "+choice)
	}
	s.addValue(path, t)
}

// addValue says what a key takes. A list also takes one value, so a key may become a list and not the reverse.
func (s surface) addValue(path string, t types.Type) {
	t = withoutPointer(t)
	switch underlying := t.Underlying().(type) {
	case *types.Slice:
		s.add(keySubject(path), "takes a list")
		s.addValue(path, underlying.Elem())
	case *types.Map:
		s.add(keySubject(path), "takes any keys")
	default:
		isSection := s.addSection(path, t)
		if isSection {
			s.add(keySubject(path), "takes keys")
		}
		if !isSection || parsesText(t) {
			s.add(keySubject(path), "takes "+kindOfValue(t))
		}
	}
}

func parsesText(t types.Type) bool {
	for method := range types.NewMethodSet(types.NewPointer(t)).Methods() {
		if method.Obj().Name() == "parse" {
			return true
		}
	}
	return false
}

func kindOfValue(t types.Type) string {
	switch spell(t) {
	case "time.Duration":
		return "a duration"
	case "internal.Size":
		return "a size"
	case "go.yaml.in/yaml/v3.Node":
		return "a document"
	case "bool":
		return "true or false"
	case "int":
		return "a number"
	}
	return "text"
}

// loosensBound reports whether a demand is a bound that lets in all that one of the old details did.
func loosensBound(old []string, demand string) bool {
	return slices.ContainsFunc(old, func(detail string) bool {
		return bound(demand, atLeast) <= bound(detail, atLeast) || bound(demand, atMost) >= bound(detail, atMost)
	})
}

// bound returns the figure of a demand of the given kind. For any other detail it is NaN, which no comparison accepts.
func bound(detail, kind string) float64 {
	text, ok := strings.CutPrefix(detail, demandPrefix+kind)
	if !ok {
		return math.NaN()
	}
	if duration, err := time.ParseDuration(text); err == nil {
		return duration.Seconds()
	}
	scale := 1.0
	for i, unit := range []string{"KiB", "MiB", "GiB", "TiB"} {
		if digits, ok := strings.CutSuffix(text, unit); ok {
			text, scale = digits, math.Pow(1024, float64(i+1))
		}
	}
	number, err := strconv.ParseFloat(text, 64)
	if err != nil {
		return math.NaN()
	}
	return number * scale
}
