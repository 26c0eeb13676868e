//go:build linux

package main

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"strconv"
)

// A speedRow compares one Fingerpost with other servers.
type speedRow struct {
	name, work string
	// must and aim are speeds against the first of the others, or 0.
	must, aim float64
	// latency adds rounds at half load.
	latency bool
	subject func(*lab) *server
	// others may also adjust the subject.
	others func(l *lab, subject *server) ([]*server, error)
	// verify, if set, makes sure after the rounds that the subject and the first other differed as the row says.
	verify func(subject, other *server) error
}

func plainDNS(l *lab) *server      { return l.dnsRouter(usualTable(), routing{}) }
func plainRedirect(l *lab) *server { return l.redirector(usualTable()) }
func smallHits(l *lab) *server     { return l.cacheNode(objectWork(kibibyte, 1000, "")) }

func busyDNS(l *lab) *server {
	return l.dnsRouter(usualTable(), routing{shared: true, dnsExtras: dnsExtras{cookie: true}})
}

var speedRows = []speedRow{
	{
		name: "dns", work: "DNS by ECS, 100,000 prefixes", must: 1, aim: 1.15, latency: true, subject: plainDNS,
		others: func(l *lab, _ *server) ([]*server, error) {
			return []*server{l.gdnsd(usualTable()), l.knot(usualTable())}, nil
		},
	},
	{name: "dns-features", work: "DNS with weights, a capacity limit and cookies", must: 0.9, aim: 0.97, subject: busyDNS, others: itself("without", plainDNS)},
	{
		name: "dns-signed", work: "DNS, signed", must: 0.8,
		subject: func(l *lab) *server {
			return l.dnsRouter(usualTable(), routing{dnsExtras: dnsExtras{dnssecOK: true, wantSignature: true}})
		},
		others: itself("unsigned", func(l *lab) *server { return l.dnsRouter(usualTable(), routing{dnsExtras: dnsExtras{dnssecOK: true}}) }),
	},
	{
		name: "redirect", work: "302, 100,000 prefixes", must: 0.95, aim: 1.2, latency: true, subject: plainRedirect,
		others: func(l *lab, _ *server) ([]*server, error) { return []*server{l.nginxRedirector(usualTable())}, nil },
	},
	cacheRow("hit-1k", "1 KiB hit", kibibyte, 1000, 1.1, 1.3),
	cacheRow("hit-100k", "100 KiB hit", 100*kibibyte, 200, 0.95, 1.1),
	cacheRow("hit-2m", "2 MiB hit", largestObject, 32, 0.95, 1.1),
	{
		name: "hit-mel", work: "1 KiB hit through five MEL rules", must: 0.9, aim: 0.95, others: itself("without", smallHits),
		subject: func(l *lab) *server { return l.cacheNode(objectWork(kibibyte, 1000, fieldOfRules), fiveRules) },
	},
	cacheRow("miss", "Miss and fill, 100 KiB", 100*kibibyte, 0, 0.8, 1),
	metricsRow("dns", "DNS", plainDNS),
	metricsRow("redirect", "302", plainRedirect),
	metricsRow("hit", "1 KiB hit", smallHits),
	clusterRow("dns", "DNS with weights, a limit and cookies", busyDNS),
	clusterRow("redirect", "302", plainRedirect),
	clusterRow("hit", "1 KiB hit", smallHits),
}

func itself(how string, configure func(*lab) *server) func(*lab, *server) ([]*server, error) {
	return func(l *lab, _ *server) ([]*server, error) {
		s := configure(l)
		s.name = "itself " + how
		return []*server{s}, nil
	}
}

// A miss has no latency rounds: pacing takes the whole of the core that the origin needs.
func cacheRow(name, work string, size, objects int, must, aim float64) speedRow {
	return speedRow{
		name: name, work: work, must: must, aim: aim, latency: objects > 0,
		subject: func(l *lab) *server { return l.cacheNode(objectWork(size, objects, "")) },
		others: func(l *lab, _ *server) ([]*server, error) {
			return []*server{l.nginxCache(size, objectWork(size, objects, "")), l.varnish(objectWork(size, objects, ""))}, nil
		},
	}
}

func metricsRow(name, work string, subject func(*lab) *server) speedRow {
	return speedRow{
		name: "metrics-" + name, work: work + ", counted and scraped", must: 0.97, subject: subject, verify: checkUnmetered,
		others: func(l *lab, metered *server) ([]*server, error) {
			s := subject(l)
			s.name, s.command[0], metered.scraped = "itself with no counting", l.unmetered, true
			return []*server{s}, nil
		},
	}
}

func clusterRow(name, work string, subject func(*lab) *server) speedRow {
	return speedRow{
		name: "cluster-" + name, work: work + ", clustered", must: 0.98, subject: subject, verify: checkClustered,
		others: func(l *lab, member *server) ([]*server, error) {
			nats, err := l.startNATS()
			if err != nil {
				return nil, err
			}
			member.files[configFile] += fmt.Sprintf("cluster: {nats: nats://%s}\n", nats.addr)
			return itself("alone", subject)(l, member)
		},
	}
}

func checkClustered(member, _ *server) error {
	metrics, err := member.get("/metrics")
	if err == nil && !bytes.Contains(metrics, []byte("\nfingerpost_cluster_connected 1\n")) {
		err = errors.New("it is not connected to NATS")
	}
	return member.blame(err)
}

func (l *lab) startNATS() (*server, error) {
	addr := l.freeAddr()
	s := &server{name: "NATS", addr: addr, command: []string{"nats-server", "-js", "-sd", "$DIR", "-a", "127.0.0.1", "-p", strconv.Itoa(int(addr.Port()))}}
	if err := l.install(s); err != nil {
		return nil, err
	}
	if err := s.launch(l.clientsCore); err != nil {
		return nil, err
	}
	return s, l.await(s, func() error {
		conn, err := net.Dial("tcp", addr.String())
		if err != nil {
			return err
		}
		return conn.Close()
	})
}
