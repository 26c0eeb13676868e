package mel

import (
	"cmp"
	"errors"
	"math"
	"strings"

	"fingerpost/internal/base/regexpsize"
)

func buildUnary(n *node, arg operand) operand {
	if n.text == "-" {
		return operand{eval: apply1(n.offset, arg.as(numbers, quote(n.text)).eval, func(v Value) (Value, error) {
			return subtract(IntegerValue(0), v)
		})}
	}
	test := arg.condition(n.text)
	return fromTest(func(env Env) (bool, *fault) {
		ok, f := test(env)
		return !ok, f
	})
}

func buildBinary(n *node, a, b operand) (operand, *fault) {
	user := quote(n.text)
	switch n.text {
	case "and", "or":
		return fromTest(shortCircuit(n.text == "or", a.condition(n.text), b.condition(n.text))), nil
	case "*=":
		if f, ok := fixedGlob(b.value.text); ok && b.value.typ == String {
			return fromTest(f.test(a.as(texts, user))), nil
		}
		return buildMatch(n.offset, a.as(texts, user), b.as(texts, user), compileGlob, chargeGlob)
	case "~=":
		if f, ok := fixedSearch(b.value.text); ok && b.value.typ == String {
			return fromTest(f.test(a.as(texts, user))), nil
		}
		return buildMatch(n.offset, a.as(texts, user), b.as(texts, user), compileSearch, regexpsize.Charge)
	case "ipmatch":
		if n.args[0].is(clientVariable) && b.value.typ == String {
			return buildClientMatch(b)
		}
		return buildMatch(n.offset, a.as(texts, user), b.as(texts, user), compileNetwork, chargeNetwork)
	case "%":
		return operand{eval: apply2(n.offset, a.as(integers, user).eval, b.as(integers, user).eval, remainder)}, nil
	}
	if fn, ok := arithmetic[n.text]; ok {
		return operand{eval: apply2(n.offset, a.as(numbers, user).eval, b.as(numbers, user).eval, fn)}, nil
	}
	return fromTest(buildComparison(n.text, n.offset, a, b)), nil
}

// shortCircuit skips b when a comes out as decisive.
func shortCircuit(decisive bool, a, b predicate) predicate {
	return func(env Env) (bool, *fault) {
		if ok, f := a(env); ok == decisive || f != nil {
			return ok, f
		}
		return b(env)
	}
}

// outcome is a set of the ways in which two values can compare.
type outcome uint8

const (
	less outcome = 1 << iota
	same
	greater
	bothNil
	oneNil
)

var comparisons = map[string]outcome{
	"==": same | bothNil, "!=": less | greater | oneNil,
	"<": less, "<=": less | same, ">": greater, ">=": greater | same,
}

func buildComparison(operator string, offset int, a, b operand) predicate {
	accept, left, right, known := comparisons[operator], a.eval, b.eval, b.value
	if b.constant && (a.typ == known.typ && known.typ != Real || known.typ == Nil) && !isOrdering(operator) {
		// Nearly every rule is of this form, and needs no look at the types.
		wantEqual := operator == "=="
		if in := a.input; in.part != noPart {
			return func(env Env) (bool, *fault) { return (optional(in.read(env)) == known) == wantEqual, nil }
		}
		return func(env Env) (bool, *fault) {
			v, f := left(env)
			return (v == known) == wantEqual, f
		}
	}
	dynamic := a.typ == Dynamic || b.typ == Dynamic
	return func(env Env) (bool, *fault) {
		x, y, f := both(env, left, right)
		if f == nil && dynamic {
			f = mismatch(operator, x.typ, y.typ, offset)
		}
		return compare(x, y)&accept != 0, f
	}
}

func compare(x, y Value) outcome {
	switch {
	case x.typ == Nil && y.typ == Nil:
		return bothNil
	case x.typ == Nil || y.typ == Nil:
		return oneNil
	case x.typ == String:
		return less << (1 + strings.Compare(x.text, y.text))
	case x.typ == Real || y.typ == Real:
		return less << (1 + cmp.Compare(x.float(), y.float()))
	}
	return less << (1 + cmp.Compare(x.bits, y.bits))
}

var errDivideByZero = errors.New("division by zero")

var arithmetic = map[string]func(x, y Value) (Value, error){"+": add, "-": subtract, "*": multiply, "/": divide}

func exact(n int64, ok bool) (Value, error) {
	if !ok {
		return Value{}, errOverflow
	}
	return IntegerValue(n), nil
}

func add(x, y Value) (Value, error) {
	if x.typ == Real || y.typ == Real {
		return finite(x.float() + y.float())
	}
	sum := x.bits + y.bits
	return exact(sum, (sum > x.bits) == (y.bits > 0))
}

func subtract(x, y Value) (Value, error) {
	if x.typ == Real || y.typ == Real {
		return finite(x.float() - y.float())
	}
	difference := x.bits - y.bits
	return exact(difference, (difference < x.bits) == (y.bits > 0))
}

func multiply(x, y Value) (Value, error) {
	if x.typ == Real || y.typ == Real {
		return finite(x.float() * y.float())
	}
	product := x.bits * y.bits
	return exact(product, x.bits == 0 || product/x.bits == y.bits && (x.bits != -1 || y.bits != math.MinInt64))
}

func divide(x, y Value) (Value, error) {
	switch {
	case y.float() == 0:
		return Value{}, errDivideByZero
	case x.typ == Real || y.typ == Real:
		return finite(x.float() / y.float())
	}
	return exact(x.bits/y.bits, x.bits != math.MinInt64 || y.bits != -1)
}

func remainder(x, y Value) (Value, error) {
	if y.bits == 0 {
		return Value{}, errDivideByZero
	}
	return IntegerValue(x.bits % y.bits), nil
}
