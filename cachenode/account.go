package cachenode

import (
	"maps"
	"strings"
	"sync"
	"sync/atomic"
	"unicode/utf8"
)

// Ids that the metadata spells out and ids that it computes are bounded apart, so that
// viewers who make up the second kind cannot crowd out the first.
const (
	maxLiteralServices  = 1000
	maxComputedServices = 100
	maxLabelLength      = 128
	otherLabel          = "other"
)

// service is the labels of the metrics of requests.
type service struct{ id, property, trafficType string }

// traffic is the counters of one service.
type traffic struct {
	requests, bytes [resultCount]atomic.Uint64
}

type counters struct {
	// unlabelled is the traffic that has no service, which needs no search.
	unlabelled traffic
	// services is replaced, never changed, so that reading takes no lock.
	services atomic.Pointer[map[service]*traffic]
	// byStatus counts responses by the first digit of their status, from 2 to 5 or more.
	byStatus      [4]atomic.Uint64
	brokenReplies atomic.Uint64

	adding            sync.Mutex
	literal, computed atomic.Int32
}

func newCounters() *counters {
	c := new(counters)
	c.services.Store(&map[service]*traffic{{}: &c.unlabelled})
	return c
}

func (c *counters) of(s service, computed bool) *traffic {
	if t := (*c.services.Load())[s]; t != nil {
		return t
	}
	count, limit := &c.literal, int32(maxLiteralServices)
	if computed {
		count, limit = &c.computed, maxComputedServices
	}
	if other := (service{otherLabel, otherLabel, s.trafficType}); s != other && (count.Load() >= limit || !fitLabel(s.id) || !fitLabel(s.property)) {
		return c.of(other, false)
	}
	c.adding.Lock()
	defer c.adding.Unlock()
	services := maps.Clone(*c.services.Load())
	if services[s] == nil {
		services[service{strings.Clone(s.id), strings.Clone(s.property), s.trafficType}] = new(traffic)
		c.services.Store(&services)
		count.Add(1)
	}
	return services[s]
}

func fitLabel(text string) bool { return len(text) <= maxLabelLength && utf8.ValidString(text) }

// account counts the response, and logs it.
func (x *exchange) account(sent int64) {
	c, m, t := x.ucdn.counters, x.run.Policy(), &x.ucdn.counters.unlabelled
	var s service
	if m.ServiceIDs != nil || m.TrafficType != nil {
		s = x.labels()
		t = c.of(s, m.ServiceIDs != nil && (m.ServiceIDs.ServiceID.Expr != nil || m.ServiceIDs.PropertyID.Expr != nil))
	}
	result := x.status.result()
	t.requests[result].Add(1)
	t.bytes[result].Add(uint64(sent))
	c.byStatus[min(x.response.Status/100-2, len(c.byStatus)-1)].Add(1)
	if x.broken {
		c.brokenReplies.Add(1)
	}
	if x.state.config.AccessLog.Enabled() {
		x.log(s, result, sent)
	}
}

// identify computes the ids of an MI.ServiceIDs that has come into force. It does so only once,
// or a rewrite for the origin would give a miss other ids than a hit.
func (x *exchange) identify() (err error) {
	if ids := x.run.Policy().ServiceIDs; ids != x.ids {
		x.ids = ids
		x.service, x.property, err = x.run.ServiceIDs()
	}
	return err
}

func (x *exchange) labels() service {
	_ = x.identify() // If it is still to do, the response is an error already.
	s := service{id: x.service, property: x.property}
	if t := x.run.Policy().TrafficType; t != nil {
		s.trafficType = t.Type
	}
	return s
}

func (x *exchange) log(s service, result result, sent int64) {
	m, host := x.run.Policy(), x.request.Host
	if x.host != nil {
		host = x.host.Authority
	}
	line := x.state.config.AccessLog.Begin("cache").Addr("client", x.request.Client.Addr()).
		String("method", x.request.Method).String("scheme", x.request.Scheme()).String("host", host).URI("path", x.uri).
		Int("status", int64(x.response.Status)).Int("bytes", sent).Seconds("seconds", x.engine.now().Sub(x.began)).
		String("result", resultNames[result]).String("detail", string(x.status.detail)).
		String("range", x.request.Header.Get("Range")).String("user-agent", x.request.Header.Get("User-Agent")).
		String("service-id", s.id).String("property-id", s.property).String("traffic-type", s.trafficType)
	if x.status.originStatus != 0 {
		line.Int("origin-status", int64(x.status.originStatus))
	}
	if m.ServiceIDs != nil {
		line.String("service-name", m.ServiceIDs.ServiceName).String("property-name", m.ServiceIDs.PropertyName)
	}
	if m.TrafficType != nil {
		line.String("traffic-hints", strings.Join(m.TrafficType.Hints, ","))
	}
	if m.Grouping != nil {
		line.String("ccid", m.Grouping.CCID)
	}
	if x.guard != nil {
		line.String("uri-signing", x.visit.SigningCode())
		if x.visit.Denial != 0 && x.status.detail != detailPreflight {
			line.String("denial", x.visit.Denial.String())
		}
	}
	if x.failure != nil {
		line.String("error", x.failure.Error())
	}
	line.End()
}
