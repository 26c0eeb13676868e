package geo

import (
	"fmt"
	"strings"

	"fingerpost/internal/base/isocode"
)

const maxCodeWarnings = 20

// codeCheck collects the codes of one file that ISO 3166 does not assign, each at its first use.
type codeCheck struct {
	seen     map[spelling]bool
	problems []Problem
	more     int
}

// A spelling is a code as the file has it, and as it was read.
type spelling struct{ written, read string }

func (c *codeCheck) note(written, read string, line int) {
	if read == "" || c.seen[spelling{written, read}] {
		return
	}
	if c.seen == nil {
		c.seen = map[spelling]bool{}
	}
	c.seen[spelling{written, read}] = true
	standard := strings.ToUpper(read)
	var reason string
	switch {
	case !isocode.Assigned(read):
		reason = fmt.Sprintf("ISO 3166 does not assign %q; only a footprint with the same code matches it", standard)
	case !strings.HasSuffix(standard, strings.ToUpper(written)): // a subdivision may be written without its country
		reason = fmt.Sprintf("ISO 3166 does not assign %q; it is read as %q", written, standard)
	default:
		return
	}
	// A code that is replaced is never left out: there are few, and they change who matches.
	if len(c.problems) >= maxCodeWarnings && !isocode.Assigned(read) {
		c.more++
		return
	}
	c.problems = append(c.problems, Problem{Line: line, Reason: reason})
}

func (c *codeCheck) warnings(path string) (all []Problem) {
	for _, problem := range c.problems {
		problem.File = path
		all = append(all, problem)
	}
	if c.more > 0 {
		all = append(all, Problem{File: path, Reason: fmt.Sprintf("ISO 3166 does not assign %d more of the codes", c.more)})
	}
	return all
}
