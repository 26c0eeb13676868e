package cluster

import (
	"cmp"
	"net/url"
	"slices"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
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

// complaintLife is how long a fault that does not recur stays in the status, and the least time between log lines about one.
const complaintLife = time.Minute

type complaint struct {
	err          error
	last, logged time.Time
}

type complaints struct {
	mu      sync.Mutex
	byTopic map[string]complaint
}

// complain reports a fault that may recur many times a second.
func (c *Cluster) complain(topic string, err error) {
	c.complaints.mu.Lock()
	defer c.complaints.mu.Unlock()
	latest := complaint{err, time.Now(), c.complaints.byTopic[topic].logged}
	if time.Since(latest.logged) > complaintLife {
		latest.logged = latest.last
		c.log.Warn("trouble in the cluster", "with", topic, "error", err)
	}
	c.complaints.byTopic[topic] = latest
}

func (c *complaints) recent() (problems []Problem) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for topic, latest := range c.byTopic {
		if time.Since(latest.last) < complaintLife {
			problems = append(problems, Problem{Entry: topic, Error: latest.err.Error()})
		}
	}
	slices.SortFunc(problems, func(a, b Problem) int { return cmp.Compare(a.Entry, b.Entry) })
	return problems
}

var (
	connectedDesc = prometheus.NewDesc("fingerpost_cluster_connected",
		"1 while JetStream answers and this member follows it; at 0 it serves its last state and refuses changes.", nil, nil)
	versionDesc  = prometheus.NewDesc("fingerpost_cluster_state_version", "The last revision of the cluster's bucket that this member has dealt with.", nil, nil)
	membersDesc  = prometheus.NewDesc("fingerpost_cluster_members", "Members, this one included, by whether they are up, silent or stopped.", []string{"state"}, nil)
	problemsDesc = prometheus.NewDesc("fingerpost_cluster_problems", "Entries that are skipped, and other faults of the last minute.", nil, nil)
	behindDesc   = prometheus.NewDesc("fingerpost_cluster_disk_distrusted",
		"1 while a cache node that has just started revalidates what is on its disk, because it may have missed purges.", nil, nil)
)

func (c *Cluster) registerMetrics() {
	c.traffic = prometheus.NewCounterVec(prometheus.CounterOpts{
		Name: "fingerpost_cluster_report_bytes_total", Help: "Payload of the beats and reports that members send each other.",
	}, []string{"kind", "direction"})
	c.options.Metrics.MustRegister(c.traffic, collector{c})
}

type collector struct{ *Cluster }

func (collector) Describe(out chan<- *prometheus.Desc) {
	for _, desc := range []*prometheus.Desc{connectedDesc, versionDesc, membersDesc, problemsDesc, behindDesc} {
		out <- desc
	}
}

func (c collector) Collect(out chan<- prometheus.Metric) {
	gauge := func(desc *prometheus.Desc, value float64, labels ...string) {
		out <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, value, labels...)
	}
	status, number := c.Status(), map[bool]float64{true: 1}
	gauge(connectedDesc, number[status.Connected])
	gauge(versionDesc, float64(status.StateVersion))
	gauge(problemsDesc, float64(len(status.Problems)))
	counts := map[MemberState]float64{Up: 0, Silent: 0, Stopped: 0}
	for _, m := range status.Members {
		counts[m.State]++
	}
	for state, count := range counts {
		gauge(membersDesc, count, string(state))
	}
	if c.triggers != nil {
		gauge(behindDesc, number[!c.triggers.level.Load()])
	}
}
