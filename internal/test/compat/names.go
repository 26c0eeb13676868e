package compat

import (
	"fmt"
	"go/types"
	"slices"
	"strings"
)

// freeToChange names the internal types whose documentation tells programs not to rely on their members.
var freeToChange = []string{"Panel"}

// nameLister finds the facts of exported Go names.
type nameLister struct {
	surface
	// listed holds the internal types whose members have been listed.
	listed map[*types.Named]bool
}

// addNames lists all that a program can name in packages, or reach through them.
func (s surface) addNames(packages ...*types.Package) {
	l := nameLister{s, map[*types.Named]bool{}}
	for _, p := range packages {
		for _, name := range p.Scope().Names() {
			if object := p.Scope().Lookup(name); object.Exported() {
				l.object("go "+p.Name()+"."+name, object)
			}
		}
	}
}

func (l nameLister) object(subject string, object types.Object) {
	switch object := object.(type) {
	case *types.Const:
		l.add(subject, "const "+spell(object.Type())+" = "+object.Val().ExactString())
		l.obtained(object.Type())
	case *types.Var:
		l.add(subject, "var "+spell(object.Type()))
		l.obtained(object.Type())
	case *types.Func:
		l.add(subject, spell(object.Type()))
		l.obtained(object.Type())
	case *types.TypeName:
		if object.IsAlias() {
			l.add(subject, "alias of "+spell(object.Type()))
		}
		l.members(subject, types.Unalias(object.Type()), true)
	}
}

// members lists a type's shape, fields and methods. canName says whether a program can write the type's name.
func (l nameLister) members(subject string, t types.Type, canName bool) {
	parameters := ""
	if named, ok := t.(*types.Named); ok {
		parameters = spellTypeParameters(named.TypeParams())
	}
	switch underlying := t.Underlying().(type) {
	case *types.Struct:
		l.add(subject, "type"+parameters+" struct")
		if types.Comparable(t) {
			l.add(subject, "comparable")
		}
		l.fields(subject, t, underlying, nil, canName)
	case *types.Interface:
		l.add(subject, "type"+parameters+" interface")
		l.implementation(subject, underlying)
	default:
		l.add(subject, "type"+parameters+" "+spell(underlying))
		l.obtained(underlying)
	}
	onValue := types.NewMethodSet(t)
	for _, set := range []*types.MethodSet{onValue, types.NewMethodSet(types.NewPointer(t))} {
		for selection := range set.Methods() {
			method := selection.Obj()
			if !method.Exported() {
				continue
			}
			l.add(subject+"."+method.Name(), "method "+spell(method.Type()))
			l.obtained(method.Type())
			if set == onValue && !types.IsInterface(t) {
				l.add(subject+"."+method.Name(), "callable on a value")
			}
		}
	}
}

// fields lists the fields of s as those of outer, which is s or embeds it by way of the structs in path.
func (l nameLister) fields(subject string, outer types.Type, s *types.Struct, path []*types.Struct, canName bool) {
	for i := range s.NumFields() {
		field := s.Field(i)
		selected, _, _ := types.LookupFieldOrMethod(outer, true, field.Pkg(), field.Name())
		if field.Exported() && selected == field {
			name := subject + "." + field.Name()
			l.add(name, "field "+spell(field.Type()))
			if canName && len(path) == 0 {
				l.add(name, "settable in a literal")
			}
			if s.Tag(i) != "" {
				l.add(name, "tag "+s.Tag(i))
			}
			// A pointer in a struct of a public package is an input, which only internal code can fill.
			if _, isPointer := types.Unalias(field.Type()).(*types.Pointer); !isPointer || !canName {
				l.obtained(field.Type())
			}
		}
		inner, ok := withoutPointer(field.Type()).Underlying().(*types.Struct)
		if field.Embedded() && ok && !slices.Contains(path, inner) {
			l.fields(subject, outer, inner, append(slices.Clip(path), s), canName)
		}
	}
}

// implementation demands each method of an interface that programs can implement, so that none can be added.
func (l nameLister) implementation(subject string, i *types.Interface) {
	methods := slices.Collect(i.Methods())
	if slices.ContainsFunc(methods, func(m *types.Func) bool { return !m.Exported() }) {
		return
	}
	l.add(subject, "can be implemented")
	for _, method := range methods {
		l.demand(subject, "the method "+method.Name())
	}
}

// obtained lists the members of the internal and unexported types in a value that a program is handed. It needs no
// import to use them. A type that is only taken as a parameter is held by its name alone, as part of the signature.
func (l nameLister) obtained(t types.Type) {
	switch t := types.Unalias(t).(type) {
	case *types.Signature:
		for result := range t.Results().Variables() {
			l.obtained(result.Type())
		}
		for parameter := range t.Params().Variables() {
			if callback, ok := parameter.Type().Underlying().(*types.Signature); ok {
				for argument := range callback.Params().Variables() {
					l.obtained(argument.Type())
				}
			}
		}
	case *types.Map:
		l.obtained(t.Key())
		l.obtained(t.Elem())
	case interface{ Elem() types.Type }:
		l.obtained(t.Elem())
	case *types.Named:
		for argument := range t.TypeArgs().Types() {
			l.obtained(argument)
		}
		t = t.Origin()
		if isHidden(t.Obj()) && !l.listed[t] && !slices.Contains(freeToChange, t.Obj().Name()) {
			l.listed[t] = true
			l.members("go "+spell(t), t, false)
		}
	}
}

func withoutPointer(t types.Type) types.Type {
	if pointer, ok := types.Unalias(t).(*types.Pointer); ok {
		return pointer.Elem()
	}
	return t
}

func isInternal(p *types.Package) bool {
	return p != nil && strings.HasPrefix(p.Path(), module) && strings.Contains(p.Path(), "/internal/")
}

// isHidden reports whether a type is ours, and has a name that a program cannot write.
func isHidden(name *types.TypeName) bool {
	return isInternal(name.Pkg()) || name.Pkg() != nil && strings.HasPrefix(name.Pkg().Path(), module) && !name.Exported()
}

// spell writes a type without what may change freely: aliases, the names of parameters, and the place of an internal type.
func spell(t types.Type) string {
	switch t := types.Unalias(t).(type) {
	case *types.Basic:
		return types.Typ[t.Kind()].Name() // byte and uint8 are one type
	case *types.Named:
		return spellNamed(t)
	case *types.TypeParam:
		return fmt.Sprint("T", t.Index())
	case *types.Pointer:
		return "*" + spell(t.Elem())
	case *types.Slice:
		return "[]" + spell(t.Elem())
	case *types.Array:
		return fmt.Sprintf("[%d]%s", t.Len(), spell(t.Elem()))
	case *types.Map:
		return "map[" + spell(t.Key()) + "]" + spell(t.Elem())
	case *types.Chan:
		return [...]string{types.SendRecv: "chan ", types.SendOnly: "chan<- ", types.RecvOnly: "<-chan "}[t.Dir()] + spell(t.Elem())
	case *types.Signature:
		return spellSignature(t)
	default:
		return types.TypeString(t, qualifier)
	}
}

func qualifier(p *types.Package) string {
	if isInternal(p) {
		return "internal"
	}
	return strings.TrimPrefix(p.Path(), module)
}

func spellNamed(t *types.Named) string {
	name := t.Obj().Name()
	if p := t.Obj().Pkg(); p != nil {
		name = qualifier(p) + "." + name
	}
	var arguments []string
	for argument := range t.TypeArgs().Types() {
		arguments = append(arguments, spell(argument))
	}
	return name + bracketed(arguments)
}

func spellSignature(s *types.Signature) string {
	parameters, results := spellEach(s.Params()), spellEach(s.Results())
	if last := len(parameters) - 1; s.Variadic() {
		parameters[last] = "..." + strings.TrimPrefix(parameters[last], "[]")
	}
	text := "func" + spellTypeParameters(s.TypeParams()) + "(" + strings.Join(parameters, ", ") + ")"
	switch len(results) {
	case 0:
		return text
	case 1:
		return text + " " + results[0]
	}
	return text + " (" + strings.Join(results, ", ") + ")"
}

func spellEach(tuple *types.Tuple) (spelled []string) {
	for v := range tuple.Variables() {
		spelled = append(spelled, spell(v.Type()))
	}
	return spelled
}

func spellTypeParameters(list *types.TypeParamList) string {
	var spelled []string
	for parameter := range list.TypeParams() {
		spelled = append(spelled, spell(parameter)+" "+spell(parameter.Constraint()))
	}
	return bracketed(spelled)
}

func bracketed(list []string) string {
	if list == nil {
		return ""
	}
	return "[" + strings.Join(list, ", ") + "]"
}
