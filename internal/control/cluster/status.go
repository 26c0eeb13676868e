package cluster

import (
	"cmp"
	"net/url"
	"slices"
	"time"
)

// Status is the fleet as one member sees it.
type Status struct {
	Name   string `json:"name"`
	Member string `json:"member"`
	// Connected says that JetStream answers and that the member is following it. If not, Error says why.
	Connected    bool      `json:"connected"`
	Server       string    `json:"server,omitempty"`
	Error        string    `json:"error,omitempty"`
	StateVersion uint64    `json:"state-version"`
	Members      []Member  `json:"members"`
	Problems     []Problem `json:"problems"`
}

// MemberState says whether a member is heard from.
type MemberState string

// The states of a member.
const (
	Up      MemberState = "up"
	Silent  MemberState = "silent" // down, or cut off and still serving
	Stopped MemberState = "stopped"
)

// Member is one process of the fleet.
type Member struct {
	Name  string      `json:"name"`
	Self  bool        `json:"self"`
	Roles []Role      `json:"roles"`
	State MemberState `json:"state"`
	// StateVersion is the last revision of the bucket that it has dealt with, and Skipped how many entries it could not use.
	StateVersion uint64    `json:"state-version"`
	Skipped      int       `json:"skipped"`
	Version      string    `json:"version"`
	LastSeen     time.Time `json:"last-seen,omitzero"`
}

// Problem is an entry in the bucket that is skipped or, with no StateVersion, something else that went wrong lately.
type Problem struct {
	Entry        string `json:"entry"`
	StateVersion uint64 `json:"state-version,omitempty"`
	Error        string `json:"error"`
}

// Status describes the fleet. It does not wait for NATS.
func (c *Cluster) Status() Status {
	own := c.roster.ownBeat()
	s, failure := c.link.current()
	status := Status{
		Name: c.options.Name, Member: own.Name, Connected: failure == nil, StateVersion: own.StateVersion,
		Members: []Member{own.describe(Up, time.Now())}, Problems: append([]Problem{}, slices.Concat(c.changes.skipped(), c.complaints.recent())...),
	}
	status.Members[0].Self = true
	if failure != nil {
		status.Error = failure.Error()
	}
	if s != nil {
		if server, err := url.Parse(s.conn.ConnectedUrl()); err == nil {
			server.User = nil
			status.Server = server.String()
		}
	}
	c.roster.mu.Lock()
	defer c.roster.mu.Unlock()
	for _, m := range c.roster.members {
		status.Members = append(status.Members, m.describe(c.roster.stateOf(m), m.heard))
	}
	slices.SortFunc(status.Members, func(a, b Member) int { return cmp.Compare(a.Name, b.Name) })
	return status
}

func (b beat) describe(state MemberState, seen time.Time) Member {
	return Member{Name: b.Name, Roles: b.Roles, State: state, StateVersion: b.StateVersion, Skipped: b.Skipped, Version: b.Version, LastSeen: seen}
}
