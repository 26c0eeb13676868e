package mel

import (
	"strings"

	"fingerpost/internal/base/allowance"
	"fingerpost/internal/base/nocopy"
)

type (
	evaluator func(Env) (Value, *fault)
	predicate func(Env) (bool, *fault)
)

// operand is a compiled node.
type operand struct {
	typ   Type
	start int
	eval  evaluator
	// test, if set, is eval for a Boolean without the trip through a Value.
	test predicate
	// input is set for the variables that are one.
	input    input
	form     form
	constant bool
	value    Value
}

func constant(v Value) operand {
	return operand{constant: true, value: v, eval: func(Env) (Value, *fault) { return v, nil }}
}

func fromTest(test predicate) operand {
	return operand{test: test, eval: func(env Env) (Value, *fault) {
		ok, f := test(env)
		return BooleanValue(ok), f
	}}
}

// compile turns a checked tree into closures, which it leaves in each node, and folds what is constant.
func compile(n *node, spend spender) *fault {
	args := make([]operand, len(n.args))
	foldable := len(args) > 0
	for i, arg := range n.args {
		if f := compile(arg, spend); f != nil {
			return f
		}
		args[i] = arg.compiled
		foldable = foldable && args[i].constant
	}
	if f := chargeNode(n, args, spend); f != nil {
		return f
	}
	result, f := build(n, args)
	if f == nil && foldable {
		result, f = fold(result, n.offset, spend)
	}
	result.typ, result.start, result.form = n.typ, n.offset, formOf(n)
	if len(args) > 0 {
		result.start = min(n.offset, args[0].start)
	}
	if n.is(asnVariable) {
		result.typ = Dynamic // It is checked as an integer, but may turn out nil.
	}
	n.compiled = result
	return f
}

// fold evaluates an operand whose arguments are all constant. What fails here, such as 1 / 0,
// is left to fail if it is ever reached. A large result is not kept, but is charged for its time.
func fold(o operand, offset int, spend spender) (operand, *fault) {
	value, failure := o.eval(atLoad{})
	size := len(value.text)
	if failure != nil && failure.message == errTooLong.Error() {
		size = maxString
	}
	if failure == nil && size <= maxSource {
		o = constant(value)
	}
	return o, faultAt(offset, spend(size))
}

func build(n *node, args []operand) (operand, *fault) {
	switch n.kind {
	case literalNode:
		return constant(n.value), nil
	case variableNode:
		return n.variable.build(n.text), nil
	case unaryNode:
		return buildUnary(n, args[0]), nil
	case binaryNode:
		return buildBinary(n, args[0], args[1])
	case concatNode:
		return buildConcat(n, args), nil
	case conditionalNode:
		return buildConditional(args[0].condition(n.text), args[1].eval, args[2].eval), nil
	}
	b := builtins[n.text]
	for i := range args {
		args[i] = args[i].as(b.param(i), n.text+"()")
	}
	eval, f := b.build(n.offset, args)
	return operand{eval: eval}, f
}

// as makes sure that a Dynamic operand is of the class that its user needs.
func (o operand) as(c class, user string) operand {
	if o.typ != Dynamic || o.constant && c.admits(o.value.typ) {
		return o
	}
	return operand{typ: Dynamic, start: o.start, form: o.form, eval: func(env Env) (Value, *fault) {
		v, f := o.eval(env)
		if f == nil && !c.admits(v.typ) {
			f = c.refuse(user, v.typ, o.start)
		}
		return v, f
	}}
}

// isTrue takes any result but true as false.
func (o operand) isTrue() predicate {
	if o.test != nil {
		return o.test
	}
	eval := o.eval
	return func(env Env) (bool, *fault) {
		v, f := eval(env)
		return v.typ == Boolean && v.bits != 0, f
	}
}

// condition is o as an operand of logic. A variable that was never set is false.
func (o operand) condition(operator string) predicate {
	if o.typ != Dynamic {
		return o.isTrue()
	}
	return func(env Env) (bool, *fault) {
		v, f := o.eval(env)
		if f == nil && v.typ != Boolean && v.typ != Nil {
			f = conditions.refuse(quote(operator), v.typ, o.start)
		}
		return v.bits != 0, f
	}
}

func buildConditional(condition predicate, yes, no evaluator) operand {
	return operand{eval: func(env Env) (Value, *fault) {
		ok, f := condition(env)
		switch {
		case f != nil:
			return Value{}, f
		case ok:
			return yes(env)
		}
		return no(env)
	}}
}

func buildConcat(n *node, args []operand) operand {
	// A term is its text unless it has to be evaluated.
	type term struct {
		text string
		eval evaluator
	}
	terms := make([]term, len(args))
	for i, arg := range args {
		terms[i].text = arg.value.Text()
		if !arg.constant {
			terms[i].eval = arg.eval
		}
	}
	offset := n.offset
	return operand{eval: func(env Env) (Value, *fault) {
		pieces, size := make([]string, 0, 8), 0
		for _, t := range terms {
			if t.eval != nil {
				v, f := t.eval(env)
				if f != nil {
					return Value{}, f
				}
				t.text = v.Text()
			}
			if t.text != "" {
				pieces, size = append(pieces, t.text), size+len(t.text)
			}
			if size > maxString {
				return Value{}, faultAt(offset, errTooLong)
			}
		}
		v := StringValue(join(env, pieces, size))
		return v, built(env, offset, v, nil)
	}}
}

func join(env Env, pieces []string, size int) string {
	var memory []byte
	if holder, ok := env.(allowance.Holder); ok && len(pieces) > 1 {
		memory = holder.Allowance().Lend(size)
	}
	if memory == nil {
		return strings.Join(pieces, "")
	}
	for _, piece := range pieces {
		memory = append(memory, piece...)
	}
	return nocopy.String(memory)
}

// apply1, apply2 and apply3 evaluate operands from left to right and hand them to fn.

func apply1(offset int, a evaluator, fn func(Value) (Value, error)) evaluator {
	return func(env Env) (Value, *fault) {
		x, f := a(env)
		if f != nil {
			return Value{}, f
		}
		v, err := fn(x)
		return v, built(env, offset, v, err)
	}
}

func apply2(offset int, a, b evaluator, fn func(x, y Value) (Value, error)) evaluator {
	return func(env Env) (Value, *fault) {
		x, y, f := both(env, a, b)
		if f != nil {
			return Value{}, f
		}
		v, err := fn(x, y)
		return v, built(env, offset, v, err)
	}
}

func apply3(offset int, a, b, c evaluator, fn func(x, y, z Value) (Value, error)) evaluator {
	return func(env Env) (Value, *fault) {
		x, y, f := both(env, a, b)
		if f != nil {
			return Value{}, f
		}
		z, f := c(env)
		if f != nil {
			return Value{}, f
		}
		v, err := fn(x, y, z)
		return v, built(env, offset, v, err)
	}
}

func both(env Env, a, b evaluator) (x, y Value, f *fault) {
	if x, f = a(env); f == nil {
		y, f = b(env)
	}
	return x, y, f
}
