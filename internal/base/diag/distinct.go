package diag

import "slices"

// Distinct joins lists without repeats, which arise when one file is read for two purposes.
func Distinct(lists ...List) (joined List) {
	seen := map[Diagnostic]bool{}
	for _, d := range slices.Concat(lists...) {
		if !seen[d] {
			seen[d] = true
			joined.Add(d)
		}
	}
	return joined
}
