package mel

import (
	"time"

	"fingerpost/internal/base/allowance"
)

// metered runs a search of s by p, and charges it to env unless it is sure to be quick.
func metered[T bool | Value](env Env, p pattern, s string, search func() (T, error)) (T, error) {
	if p.quick(s) {
		return search()
	}
	owner, ok := env.(allowance.Holder)
	if !ok {
		return search()
	}
	start := time.Now()
	result, err := search()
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
