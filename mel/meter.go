package mel

import (
	"errors"
	"time"

	"fingerpost/internal/base/allowance"
)

// atLoad is the Env in which constants are folded. They read nothing from it.
type atLoad struct{ Env }

// errNotAtLoad leaves a search of constant text to the requests, whose time is limited.
var errNotAtLoad = errors.New("the search is too long to be made at load")

// metered runs a search of s by p. It charges env for the steps if they are sure to be few, and else for the time.
func metered[T bool | Value](env Env, p pattern, s string, search func() (T, error)) (result T, err error) {
	if steps, ok := p.quick(s); ok {
		if err := work(env, steps*allowance.StepsToSearch); err != nil {
			return result, err
		}
		return search()
	}
	if _, folding := env.(atLoad); folding {
		return result, errNotAtLoad
	}
	owner, ok := env.(allowance.Holder)
	if !ok {
		return search()
	}
	start := time.Now()
	result, err = search()
	if err == nil {
		err = owner.Allowance().Time.Add(time.Since(start))
	}
	return result, err
}

func meteredMatcher(p pattern) matcher {
	return func(env Env, s string) (bool, error) {
		return metered(env, p, s, func() (bool, error) { return p.matches(s) })
	}
}

// work charges steps to the request, if env keeps count.
func work(env Env, steps int) error {
	if owner, ok := env.(allowance.Holder); ok && !owner.Allowance().Work(steps) {
		return allowance.ErrTooMuchWork
	}
	return nil
}

// shortText is not worth counting: an expression can build no more such strings than it has operators.
const shortText = 256

// built charges the request for v, which an operator or function has just made unless it failed with err.
func built(env Env, offset int, v Value, err error) *fault {
	if err == nil && len(v.text) <= shortText {
		return nil
	}
	return chargeBuilt(env, offset, v, err)
}

func chargeBuilt(env Env, offset int, v Value, err error) *fault {
	if err == nil {
		err = work(env, len(v.text)*allowance.StepsToBuild)
	}
	return faultAt(offset, err)
}
