package config

import (
	"strings"

	"fingerpost/internal/base/diag"
)

// Place is where a section stands in the file, so that later steps can point at it.
type Place struct {
	Pos     diag.Position
	Element string
	keys    map[string]diag.Position
}

func (p *Place) place() *Place { return p }

// Has reports whether the section spells out key.
func (p *Place) Has(key string) bool {
	_, ok := p.keys[key]
	return ok
}

// At gives the position and element of one of the section's keys, or the section's position if the key is absent.
func (p *Place) At(key string) (diag.Position, string) {
	element := strings.Trim(p.Element+"."+key, ".")
	if pos, ok := p.keys[key]; ok {
		return pos, element
	}
	return p.Pos, element
}

// Errorf reports an error at key.
func (p *Place) Errorf(problems *diag.List, key, format string, args ...any) {
	pos, element := p.At(key)
	problems.Errorf(pos, element, format, args...)
}

// Warnf reports a warning at key.
func (p *Place) Warnf(problems *diag.List, key, format string, args ...any) {
	pos, element := p.At(key)
	problems.Warnf(pos, element, format, args...)
}

// Report adds err, if it is not nil, at its own position or else at key. It returns whether there was one.
func (p *Place) Report(problems *diag.List, key string, err error) bool {
	pos, element := p.At(key)
	problems.AddError(pos, element, err)
	return err != nil
}
