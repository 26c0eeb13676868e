package cluster

import (
	"encoding/json"
	"slices"
	"time"

	"fingerpost/internal/base/timing"
)

// report carries one member's counts or usage.
type report struct {
	Member  string          `json:"member"`
	Figures json.RawMessage `json:"figures"`
}

// Sharer is the part of a router or a cache node that holds a limit together with the others of its role.
type Sharer interface {
	// Export returns this member's own figures, as JSON.
	Export() []byte
	// Merge takes in another's. If none follow within validFor, that member is down or cut off.
	Merge(member string, figures []byte, validFor time.Duration) error
	// SetFleet names the others that may be serving, heard or not.
	SetFleet(others []string)
}

// PartKeeper knows how limits are divided, and relies on the cluster to keep that across a restart.
type PartKeeper interface {
	// Parts returns each other member's part of each limit.
	Parts() map[string]map[string]float64
	RecallParts(parts map[string]map[string]float64)
}

func (c *Cluster) keepSharing(s *session, role Role, sharer Sharer) {
	r, kind := c.roster, string(role)+"-reports"
	pace := func() time.Duration { return reportPace(role, len(r.told[role])+1) }
	c.listen(s, kind, func(data []byte) error {
		heard, err := decode[report](data)
		if err != nil {
			return err
		}
		r.telling.Lock()
		defer r.telling.Unlock()
		if _, serving := slices.BinarySearch(r.told[role], heard.Member); !serving {
			return nil
		}
		return sharer.Merge(heard.Member, heard.Figures, missedBeats*max(pace(), time.Second))
	})
	sharer.Export() // what built up without NATS is no guide to the present
	for {
		r.telling.Lock()
		wait := pace()
		r.telling.Unlock()
		if !timing.Sleep(s.ctx, wait) {
			return
		}
		c.say(s, kind, encode(report{c.options.Member, sharer.Export()}))
	}
}
