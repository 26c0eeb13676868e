package mel

import (
	"fmt"
	"maps"
	"slices"

	"fingerpost/internal/base/diag"
)

// check gives every node its type. A Dynamic operand passes here, and the same
// rules are applied to its value during evaluation.
func check(n *node) *fault {
	for _, arg := range n.args {
		if f := check(arg); f != nil {
			return f
		}
	}
	switch n.kind {
	case literalNode:
		n.typ = n.value.typ
	case variableNode:
		n.typ = n.variable.typ
	case concatNode:
		n.typ = String
	case conditionalNode:
		n.typ = either(n.args[1].typ, n.args[2].typ)
		if n.args[1].is(asnVariable) || n.args[2].is(asnVariable) {
			n.typ = Dynamic // An expression of type Integer is never nil.
		}
		return demand(conditions, n.text, n.args[0])
	case callNode:
		return checkCall(n)
	default:
		return checkOperator(n)
	}
	return nil
}

// either returns the type of a value that may be of type a or b.
func either(a, b Type) Type {
	switch {
	case a == b:
		return a
	case a == String && b == Nil, a == Nil && b == String:
		return String
	}
	return Dynamic
}

// class is what an operator or function accepts in one position.
type class struct {
	phrase string
	types  uint8 // a bit for each Type
}

var (
	anything   = class{"a value", 0xff}
	conditions = class{"a Boolean", 1 << Boolean}
	numbers    = class{"a number", 1<<Integer | 1<<Real}
	integers   = class{"an integer", 1 << Integer}
	texts      = class{"a string", 1<<String | 1<<Nil}
)

func (c class) admits(t Type) bool { return c.types>>t&1 != 0 }

// refuse explains why user, an operator or function, cannot take a value of type t.
func (c class) refuse(user string, t Type, offset int) *fault {
	hint := ""
	switch {
	case t == Nil:
	case c == conditions:
		hint = "; compare it with something, or use boolean()"
	case c == texts:
		hint = "; convert it with string()"
	case user == `"+"` && t == String:
		hint = `; convert it with integer(), or join strings with "."`
	default:
		hint = "; convert it with integer()"
	}
	return faultf(offset, "%s needs %s, not %s%s", user, c.phrase, t.phrase(), hint)
}

func quote(operator string) string { return `"` + operator + `"` }

func demand(c class, operator string, args ...*node) *fault {
	for _, arg := range args {
		if arg.typ != Dynamic && !c.admits(arg.typ) {
			return c.refuse(quote(operator), arg.typ, arg.start())
		}
	}
	return nil
}

func checkOperator(n *node) *fault {
	n.typ = Boolean
	switch n.text {
	case "and", "or", "not", "!":
		return demand(conditions, n.text, n.args...)
	case "*=", "~=", "ipmatch":
		return demand(texts, n.text, n.args...)
	case "%":
		n.typ = Integer
		return demand(integers, n.text, n.args...)
	case "+", "-", "*", "/":
		n.typ = Integer
		for _, arg := range n.args {
			if n.typ != Real && arg.typ != Integer {
				n.typ = arg.typ
			}
		}
		return demand(numbers, n.text, n.args...)
	}
	a, b := n.args[0].typ, n.args[1].typ
	if a != Dynamic && b != Dynamic && isOrdering(n.text) && (a == Nil || b == Nil) {
		return faultf(n.offset, "%q cannot put nil in order", n.text)
	}
	if n.args[0].is(asnVariable) && b == String || n.args[1].is(asnVariable) && a == String {
		return faultf(n.offset, "req.asn is an integer: write a number such as 64496, without quotes or \"as\"")
	}
	return mismatch(n.text, a, b, n.offset)
}

func isOrdering(operator string) bool { return operator != "==" && operator != "!=" }

// mismatch explains why operator cannot compare the two types, if it cannot.
func mismatch(operator string, a, b Type, offset int) *fault {
	switch {
	case isOrdering(operator) && (a == Boolean || b == Boolean):
		return faultf(offset, "%q cannot put a Boolean in order", operator)
	case a == b, a.numeric() && b.numeric(), a == Nil, b == Nil, a == Dynamic, b == Dynamic:
		return nil
	}
	hint := ""
	if a == String && b.numeric() || a.numeric() && b == String {
		hint = "; convert the string with integer()"
	}
	return faultf(offset, "%q cannot compare %s with %s%s", operator, a.phrase(), b.phrase(), hint)
}

func checkCall(n *node) *fault {
	b, ok := builtins[n.text]
	if !ok {
		return faultf(n.offset, "unknown function %q%s", n.text, diag.Suggest(n.text, slices.Sorted(maps.Keys(builtins))))
	}
	if !b.takes(len(n.args)) {
		return faultf(n.offset, "%s() takes %s, not %d", n.text, b.arity(), len(n.args))
	}
	for i, arg := range n.args {
		if arg.typ != Dynamic && !b.param(i).admits(arg.typ) {
			return b.param(i).refuse(n.text+"()", arg.typ, arg.start())
		}
	}
	n.typ = b.result
	return nil
}

func (b builtin) takes(count int) bool {
	if beyond := count - len(b.params); beyond > 0 {
		return b.repeated > 0 && beyond%b.repeated == 0
	}
	return count >= len(b.params)-b.optional
}

func (b builtin) arity() string {
	switch most := len(b.params); {
	case b.repeated == 2:
		return "a URI or query and then pairs of a key and a value, so 3, 5 or more arguments"
	case b.repeated == 1:
		return fmt.Sprintf("%d or more arguments", most)
	case b.optional > 0:
		return fmt.Sprintf("%d or %d arguments", most-b.optional, most)
	case most > 1:
		return fmt.Sprintf("%d arguments", most)
	}
	return "1 argument"
}
