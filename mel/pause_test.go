package mel

import (
	"testing"
	"time"
)

// A container that has used its CPU quota stands still for longer than a pattern may run.
func TestAPauseDoesNotFailASmallSearch(t *testing.T) {
	for _, text := range []string{`a`, `a(?=b)`} {
		p, err := compilePattern(text, false)
		if err != nil {
			t.Fatal(err)
		}
		matches := 0
		err = p.each("abab", func([]int) bool {
			if matches++; matches == 2 {
				time.Sleep(2 * patternTime)
			}
			return true
		})
		if matches != 2 || err != nil {
			t.Errorf("%s: %d matches, %v", text, matches, err)
		}
	}
}
