package cluster

import (
	"cmp"
	"slices"
	"sync"
	"time"
)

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

// complainInTouch leaves out a fault that follows from losing NATS, which the status shows by itself.
func (c *Cluster) complainInTouch(s *session, topic string, err error) {
	if _, failure := c.link.current(); failure == nil && s.ctx.Err() == nil {
		c.complain(topic, err)
	}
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
