package routerrole

import (
	"encoding/json"
	"time"

	"fingerpost/internal/control/cluster"
	"fingerpost/internal/control/monitor"
)

// Sharer returns what this router exchanges with the others of its cluster: the viewers that each has sent to each limit.
func (r *Role) Sharer() cluster.Sharer { return sharedCounts{r.monitor} }

type sharedCounts struct{ *monitor.Monitor }

func (c sharedCounts) Export() []byte {
	text, _ := json.Marshal(c.Monitor.Export()) // the figures are finite
	return text
}

func (c sharedCounts) Merge(member string, figures []byte, _ time.Duration) error {
	var reports monitor.Reports
	if err := json.Unmarshal(figures, &reports); err != nil {
		return err
	}
	return c.Monitor.Merge(member, reports)
}
