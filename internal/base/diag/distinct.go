package diag

import "slices"

// Distinct joins lists without repeats, which arise when one file is read for two purposes.
// MaxListed holds for each file apart, so that one party's flood of warnings hides nobody else's.
func Distinct(lists ...List) (joined List) {
	seen, byFile := map[Diagnostic]bool{}, map[string]List{}
	for _, d := range slices.Concat(lists...) {
		if seen[d] {
			continue
		}
		seen[d] = true
		ofFile := byFile[d.File]
		before := len(ofFile)
		ofFile.Add(d)
		byFile[d.File], joined = ofFile, append(joined, ofFile[before:]...)
	}
	return joined
}
