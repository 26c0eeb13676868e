package mel

import (
	"regexp"
	"strings"

	"fingerpost/internal/base/isocode"
)

// Location is where a viewer is. A zero field is unknown, and its variable is nil.
type Location struct {
	// Country is req.country, a lower-case ISO 3166-1 code such as "gb".
	Country string
	// Subdivision is req.subdivision, a lower-case ISO 3166-2 code such as "gb-eng".
	Subdivision string
	// ASN is req.asn.
	ASN uint32
}

// Locator is an [Env] that knows where the viewer is. In any other Env, req.country, req.subdivision and req.asn are nil.
type Locator interface {
	// Location is called only when an expression reads one of the three.
	Location() Location
}

const (
	countryVariable     = "req.country"
	subdivisionVariable = "req.subdivision"
	asnVariable         = "req.asn"
)

func locate(env Env) Location {
	if locator, ok := env.(Locator); ok {
		return locator.Location()
	}
	return Location{}
}

func readCountry(env Env) (Value, *fault) {
	country := locate(env).Country
	return optional(country, country != ""), nil
}

func readSubdivision(env Env) (Value, *fault) {
	subdivision := locate(env).Subdivision
	return optional(subdivision, subdivision != ""), nil
}

func readASN(env Env) (Value, *fault) {
	if asn := locate(env).ASN; asn != 0 {
		return IntegerValue(int64(asn)), nil
	}
	return Value{}, nil
}

// capitals finds a code in upper case within a pattern, and not an escape such as \S.
var capitals = regexp.MustCompile(`(^|[^\\])[A-Z]{2}`)

// checkLocationOperand looks for a slip in the literal that a country or subdivision is compared with.
// A rule that blocks 'DE' would otherwise let everyone through in silence.
func checkLocationOperand(operator, variable string, literal *node) *fault {
	switch text := literal.value.text; {
	case operator == "==" || operator == "!=":
		return checkLocationCode(variable, literal)
	case capitals.MatchString(text) && !strings.Contains(text, "(?i"):
		return faultf(literal.offset, "%s is in lower case, so capitals never match it", variable)
	}
	return nil
}

// checkLocationCode explains why the variable can never equal code, if it cannot.
func checkLocationCode(variable string, code *node) *fault {
	text := code.value.text
	clean, example := isocode.Country(text), "gb"
	if variable == subdivisionVariable {
		clean, example = isocode.Subdivision(text), "us-ny"
	}
	switch {
	case clean == "":
		return faultf(code.offset, "%s never equals this: it is an ISO 3166 code such as '%s', or nil", variable, example)
	case clean != text:
		return faultf(code.offset, "%s never equals this: write '%s'", variable, clean)
	case !isocode.Assigned(clean):
		return faultf(code.offset, "ISO 3166 does not assign the code '%s'", clean)
	}
	return nil
}
