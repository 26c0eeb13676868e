package mel

import (
	"errors"
	"strings"

	"fingerpost/internal/base/regexpsize"
)

// What an expression takes in memory once it is compiled, in bytes. The figures are estimates.
const (
	sizeOfNode = 96
	sizeOfGlob = 128
	// sizeOfComputed is set aside for a computed pattern. One that is larger is not kept between requests.
	sizeOfComputed = 16 << 10
	// maxSize is the limit for an expression that is compiled on its own.
	maxSize = 64 << 20
)

var errTooLarge = errors.New("the expression would take more than 64 MiB once it is compiled")

// A spender is told of memory before it is taken, and refuses it with an error.
type spender = func(bytes int) error

// A charger tells spend what it costs to compile a pattern of one kind.
type charger func(text string, spend spender) error

// chargeNode charges for n before it is built from its compiled arguments.
func chargeNode(n *node, args []operand, spend spender) *fault {
	if err := spend(sizeOfNode + len(n.value.text)); err != nil {
		return faultAt(n.offset, err)
	}
	patterns, charge := patternsOf(n, args)
	for _, pattern := range patterns {
		var err error
		if pattern.value.typ == String {
			err = charge(pattern.value.text, spend)
		} else {
			err = spend(sizeOfComputed)
		}
		if err != nil {
			return faultAt(pattern.start, err)
		}
	}
	return nil
}

// patternsOf returns the arguments of n that are patterns.
func patternsOf(n *node, args []operand) ([]operand, charger) {
	if n.kind != binaryNode && n.kind != callNode {
		return nil, nil
	}
	switch n.text {
	case "~=", "match":
		return args[1:], regexpsize.Charge
	case "match_replace":
		return args[1:2], chargeReplacing
	case "*=":
		return args[1:], chargeGlob
	case "keep_query_multi", "remove_query_multi":
		return args[1:], chargeKeyGlobs
	}
	return nil, nil
}

// chargeReplacing counts the pattern twice, since a second form of it finds the later matches.
func chargeReplacing(text string, spend spender) error {
	return regexpsize.Charge(text, func(bytes int) error { return spend(2 * bytes) })
}

func chargeGlob(glob string, spend spender) error {
	if strings.Contains(glob, "?") {
		return regexpsize.Charge(globAsRegexp(glob), spend)
	}
	return spend(sizeOfGlob + len(glob) + 16*strings.Count(glob, "*"))
}

func chargeKeyGlobs(list string, spend spender) error {
	for glob := range strings.SplitSeq(list, ",") {
		if err := chargeGlob(unescape(glob), spend); err != nil {
			return err
		}
	}
	return nil
}

func chargeNetwork(string, spender) error { return nil }
