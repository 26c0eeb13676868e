package mel

import (
	"errors"
	"net/netip"
	"regexp"
	"strings"
	"sync/atomic"

	"fingerpost/internal/base/allowance"
)

// matcher is the prepared right side of *=, ~= or ipmatch.
type matcher func(env Env, subject string) (bool, error)

// preparer compiles a pattern, with tighter limits if it is computed for a request.
type preparer[T any] func(text string, computed bool) (T, error)

// These keep the work of compiling, which cannot be interrupted, small.
const (
	maxComputedPattern = 1 << 10
	maxComputedSize    = 4 << 20
)

// errComputedPattern stands in for errors that would quote the request.
var errComputedPattern = errors.New("the computed pattern is not valid, or is too large")

// prepared is the way from an operand's text to its compiled form.
type prepared[T any] func(env Env, text string) (T, error)

// prepare compiles a constant operand now, and any other whenever its text changes.
func prepare[T any](o operand, compile preparer[T], charge charger) (prepared[T], *fault) {
	if o.value.typ == String {
		ready, err := compile(o.value.text, false)
		return func(Env, string) (T, error) { return ready, nil }, faultAt(o.start, err)
	}
	type entry struct {
		text  string
		ready T
	}
	var last atomic.Pointer[entry]
	return func(env Env, text string) (ready T, err error) {
		if e := last.Load(); e != nil && e.text == text {
			return e.ready, nil
		}
		size, err := chargeComputed(env, text, charge)
		if err != nil {
			return ready, err
		}
		text = strings.Clone(text) // an Env's strings need not outlive the evaluation
		if ready, err = compile(text, true); err != nil {
			return ready, errComputedPattern
		}
		if size <= sizeOfComputed {
			last.Store(&entry{text, ready})
		}
		return ready, nil
	}, nil
}

// chargeComputed charges the request for compiling text, and returns the size of the result.
func chargeComputed(env Env, text string, charge charger) (size int, err error) {
	if len(text) > maxComputedPattern {
		return 0, errComputedPattern
	}
	err = charge(text, func(bytes int) error {
		size += bytes
		if size > maxComputedSize {
			return errComputedPattern
		}
		return work(env, bytes*allowance.StepsToBuild)
	})
	return size, err
}

func buildMatch(offset int, a, b operand, compile preparer[matcher], charge charger) (operand, *fault) {
	subject, pattern := a.eval, b.eval
	if b.value.typ == String {
		matches, err := compile(b.value.text, false)
		return fromTest(func(env Env) (bool, *fault) {
			v, f := subject(env)
			if f != nil || v.typ == Nil {
				return false, f
			}
			ok, err := matches(env, v.text)
			return ok, faultAt(offset, err)
		}), faultAt(b.start, err)
	}
	matcherFor, f := prepare(b, compile, charge)
	return fromTest(func(env Env) (bool, *fault) {
		x, y, f := both(env, subject, pattern)
		if f != nil || x.typ == Nil || y.typ == Nil {
			return false, f
		}
		matches, err := matcherFor(env, y.text)
		if err != nil {
			return false, faultAt(offset, err)
		}
		ok, err := matches(env, x.text)
		return ok, faultAt(offset, err)
	}), f
}

var globToRegexp = strings.NewReplacer(`\*`, `.*`, `\?`, `.`)

func globAsRegexp(glob string) string {
	// A backslash is doubled by quoting, and must not pair with what follows.
	pieces := strings.Split(glob, `\`)
	for i, piece := range pieces {
		pieces[i] = globToRegexp.Replace(regexp.QuoteMeta(piece))
	}
	return `(?s)\A` + strings.Join(pieces, `\\`) + `\z`
}

func compileGlob(glob string, computed bool) (matcher, error) {
	if strings.Contains(glob, "?") {
		re, err := compileLinear(globAsRegexp(glob), computed)
		if err != nil {
			return nil, err
		}
		return meteredMatcher(re), nil
	}
	pieces := strings.Split(glob, "*")
	if len(pieces) == 1 {
		return func(_ Env, s string) (bool, error) { return s == glob, nil }, nil
	}
	prefix, middle, suffix := pieces[0], pieces[1:len(pieces)-1], pieces[len(pieces)-1]
	return func(_ Env, s string) (bool, error) {
		if len(s) < len(prefix)+len(suffix) || !strings.HasPrefix(s, prefix) || !strings.HasSuffix(s, suffix) {
			return false, nil
		}
		s = s[len(prefix) : len(s)-len(suffix)]
		for _, piece := range middle {
			at := strings.Index(s, piece)
			if at < 0 {
				return false, nil
			}
			s = s[at+len(piece):]
		}
		return true, nil
	}, nil
}

func compileNetwork(text string, _ bool) (matcher, error) {
	network, err := parseNetwork(text)
	return func(_ Env, s string) (bool, error) {
		address, _ := netip.ParseAddr(s) // no network contains what is not an address
		return network.Contains(plainAddress(address)), nil
	}, err
}

// buildClientMatch spares req.clientip the trip through text.
func buildClientMatch(b operand) (operand, *fault) {
	network, err := parseNetwork(b.value.text)
	return fromTest(func(env Env) (bool, *fault) {
		return network.Contains(plainAddress(env.Client().Addr())), nil
	}), faultAt(b.start, err)
}

func parseNetwork(text string) (netip.Prefix, error) {
	if address, err := netip.ParseAddr(text); err == nil {
		address = plainAddress(address)
		return netip.PrefixFrom(address, address.BitLen()), nil
	}
	network, err := netip.ParsePrefix(text)
	if err != nil {
		return network, errors.New("this is not an IP address or a CIDR such as '192.0.2.0/24'")
	}
	const mappedBits = 96
	if network.Addr().Is4In6() && network.Bits() >= mappedBits {
		network = netip.PrefixFrom(network.Addr().Unmap(), network.Bits()-mappedBits)
	}
	return network, nil
}

func plainAddress(a netip.Addr) netip.Addr { return a.Unmap().WithZone("") }
