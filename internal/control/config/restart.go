package config

import (
	"reflect"
	"slices"

	"fingerpost/internal/base/diag"
)

// CheckReload reports what c changes that only a new process can apply.
func (c *Config) CheckReload(running *Config) (problems diag.List) {
	compareFixed(reflect.ValueOf(running).Elem(), reflect.ValueOf(c).Elem(), c.Place, &problems)
	if c.Admin != nil && running.Admin != nil && (c.Admin.TLS == nil) != (running.Admin.TLS == nil) {
		refuseChange(c.Admin.Place, "tls", &problems)
	}
	return problems
}

func compareFixed(before, after reflect.Value, place Place, problems *diag.List) {
	if holder, ok := reflect.TypeAssert[interface{ place() *Place }](after.Addr()); ok {
		place = *holder.place()
	}
	for _, f := range fieldsOf(after.Type()) {
		was, is := before.FieldByIndex(f.Index), after.FieldByIndex(f.Index)
		changed := f.restart && !reflect.DeepEqual(was.Interface(), is.Interface())
		if !f.restart && hasFixedKeys(f.Type) {
			if was, is = reflect.Indirect(was), reflect.Indirect(is); was.IsValid() && is.IsValid() {
				inner := Place{}
				inner.Pos, inner.Element = place.At(f.key)
				compareFixed(was, is, inner, problems)
			}
			changed = was.IsValid() != is.IsValid()
		}
		if changed {
			refuseChange(place, f.key, problems)
		}
	}
}

func refuseChange(place Place, key string, problems *diag.List) {
	place.Errorf(problems, key, "a reload cannot change %s; restart, or send SIGUSR2 to hand over to a new process", key)
}

func hasFixedKeys(t reflect.Type) bool {
	if t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	return t.Kind() == reflect.Struct &&
		slices.ContainsFunc(fieldsOf(t), func(f field) bool { return f.restart || hasFixedKeys(f.Type) })
}
