package monitor

import (
	"fmt"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/model/route"
)

// Review finds the limits that the router cannot enforce under this plan and routes, which must have been
// built from it. It returns one warning for each dCDN and cause. After Commit the status shows them too.
func (p *Plan) Review(routes *route.Snapshot) (warnings diag.List) {
	for _, d := range routes.DCDNs() {
		s := p.byName[d.Name].setup
		s.unenforced, s.warnings = map[int]string{}, nil
		for _, found := range routes.Unenforced(d, func(i int) bool { return s.limits[i].figures.Poll > 0 }) {
			for _, i := range found.Limits {
				s.unenforced[i] = found.Cause
			}
			first := s.limits[found.Limits[0]]
			subject := fmt.Sprintf("the limit %q of dCDN %q is", first.name, d.Name)
			if others := len(found.Limits) - 1; others > 0 {
				subject = fmt.Sprintf("the limit %q of dCDN %q, and %d more, are", first.name, d.Name, others)
			}
			message := fmt.Sprintf("%s %s; %s", subject, found.Cause, found.Remedy)
			s.warnings = append(s.warnings, message)
			warnings.Warnf(first.Place.Position, first.Place.Element, "%s", message)
		}
	}
	return warnings
}
