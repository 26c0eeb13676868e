package mel

import (
	"errors"
	"math"
	"strconv"
	"strings"
)

// Type is the type of a value or of an expression.
type Type uint8

// The types. Only an expression can be Dynamic: its type depends on the request.
const (
	Nil Type = iota
	Boolean
	Integer
	Real
	String
	Dynamic
)

// String returns the name of the type.
func (t Type) String() string {
	names := [...]string{"nil", "Boolean", "integer", "real", "string", "dynamic"}
	if int(t) >= len(names) {
		return "Type(" + strconv.Itoa(int(t)) + ")"
	}
	return names[t]
}

// phrase names the type within a sentence.
func (t Type) phrase() string {
	switch t {
	case Nil:
		return "nil"
	case Integer:
		return "an integer"
	case Dynamic:
		return "a dynamic value"
	}
	return "a " + t.String()
}

func (t Type) numeric() bool { return t == Integer || t == Real }

// Value is the result of an expression. The zero Value is nil. It is a plain
// struct, not an interface, so that it travels in registers.
type Value struct {
	typ  Type
	bits int64
	text string
}

// StringValue returns s as a Value.
func StringValue(s string) Value { return Value{typ: String, text: s} }

// IntegerValue returns n as a Value.
func IntegerValue(n int64) Value { return Value{typ: Integer, bits: n} }

// RealValue returns f as a Value.
func RealValue(f float64) Value { return Value{typ: Real, bits: int64(math.Float64bits(f))} }

// BooleanValue returns b as a Value.
func BooleanValue(b bool) Value {
	if b {
		return Value{typ: Boolean, bits: 1}
	}
	return Value{typ: Boolean}
}

func optional(s string, present bool) Value {
	if !present {
		return Value{}
	}
	return StringValue(s)
}

// Type returns the type of v.
func (v Value) Type() Type { return v.typ }

// Text returns v as concatenation writes it: nil is the empty string.
func (v Value) Text() string {
	if v.typ == String {
		return v.text
	}
	return v.format()
}

func (v Value) format() string {
	switch v.typ {
	case Boolean:
		return strconv.FormatBool(v.bits != 0)
	case Integer:
		return strconv.FormatInt(v.bits, 10)
	case Real:
		// Adding zero turns -0 into 0.
		return strconv.FormatFloat(v.float()+0, 'f', -1, 64)
	}
	return ""
}

// String is Text, except that nil is "nil".
func (v Value) String() string {
	if v.typ == Nil {
		return "nil"
	}
	return v.Text()
}

// Integer returns v if it is an integer, or a string that spells one.
func (v Value) Integer() (int64, bool) {
	if v.typ == String {
		if n, err := strconv.ParseInt(v.text, 10, 64); err == nil {
			return n, true
		}
	}
	if v.typ != Integer {
		return 0, false
	}
	return v.bits, true
}

func (v Value) float() float64 {
	if v.typ == Real {
		return math.Float64frombits(uint64(v.bits))
	}
	return float64(v.bits)
}

var (
	errOverflow  = errors.New("the number is out of range")
	errNotNumber = errors.New("the text is not a number")
	errNilNumber = errors.New("nil is not a number")
	errTooLong   = errors.New("the result is longer than 1 MiB")
)

func toReal(v Value) (Value, error) {
	switch v.typ {
	case Nil:
		return Value{}, errNilNumber
	case String:
		// ParseFloat also takes "inf", "nan" and hexadecimal.
		text := strings.TrimSpace(v.text)
		if strings.Trim(text, "0123456789+-.eE") != "" {
			return Value{}, errNotNumber
		}
		f, err := strconv.ParseFloat(text, 64)
		if errors.Is(err, strconv.ErrSyntax) {
			return Value{}, errNotNumber
		}
		return finite(f)
	}
	return RealValue(v.float()), nil
}

func toInteger(v Value) (Value, error) {
	switch v.typ {
	case Integer, Boolean:
		return IntegerValue(v.bits), nil
	case String:
		if n, err := strconv.ParseInt(strings.TrimSpace(v.text), 10, 64); err == nil {
			return IntegerValue(n), nil
		}
	}
	r, err := toReal(v)
	if err != nil {
		return Value{}, err
	}
	if math.Abs(r.float()) >= 1<<63 {
		return Value{}, errOverflow
	}
	return IntegerValue(int64(r.float())), nil
}

func toBoolean(v Value) Value {
	if v.typ == String {
		return BooleanValue(v.text != "" && v.text != "false")
	}
	return BooleanValue(v.float() != 0)
}

func finite(f float64) (Value, error) {
	if math.IsInf(f, 0) || math.IsNaN(f) {
		return Value{}, errOverflow
	}
	return RealValue(f), nil
}

func bounded(s string) (Value, error) {
	if len(s) > maxString {
		return Value{}, errTooLong
	}
	return StringValue(s), nil
}
