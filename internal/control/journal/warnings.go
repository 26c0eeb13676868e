package journal

import (
	"fmt"
	"slices"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/control/live"
)

// loggedWarnings keeps one document, which a peer may send as often as it likes, from flooding the log.
const loggedWarnings = 5

// ReportNewWarnings logs the warnings that a commit has brought: all of them at a start or a reload, and otherwise the first few.
func (j *Journal) ReportNewWarnings(previous, next *live.State) {
	known := map[diag.Diagnostic]bool{}
	for _, d := range previous.Warnings() {
		known[d] = true
	}
	fresh := slices.DeleteFunc(next.Warnings(), func(d diag.Diagnostic) bool { return known[d] })
	if left := len(fresh) - loggedWarnings; left > 1 && next.Inputs.Config == previous.Inputs.Config {
		summary := diag.Diagnostic{Warning: true, Message: fmt.Sprintf("%d more warnings are not logged; GET /v1/status lists them", left)}
		fresh = append(fresh[:loggedWarnings], summary)
	}
	if len(fresh) > 0 {
		j.report(fresh)
	}
}
