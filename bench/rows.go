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
	// latency adds rounds at half load.
	latency bool
	subject func(*lab) *server
	// adjust, if set, changes the subject, and in the same way the build that -against names.
	adjust func(*lab, *server) error
	others func(*lab) []*server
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
		name: "dns", work: "DNS by ECS, 100,000 prefixes", latency: true, subject: plainDNS,
		others: func(l *lab) []*server {
			return []*server{l.gdnsd(usualTable()), l.knot(usualTable())}
		},
	},
	{name: "dns-features", work: "DNS with weights, a capacity limit and cookies", subject: busyDNS, others: itself("without", plainDNS)},
	{
		name: "dns-signed", work: "DNS, signed",
		subject: func(l *lab) *server {
			return l.dnsRouter(usualTable(), routing{dnsExtras: dnsExtras{dnssecOK: true, wantSignature: true}})
		},
		others: itself("unsigned", func(l *lab) *server { return l.dnsRouter(usualTable(), routing{dnsExtras: dnsExtras{dnssecOK: true}}) }),
	},
	{
		name: "redirect", work: "302, 100,000 prefixes", latency: true, subject: plainRedirect,
		others: func(l *lab) []*server { return []*server{l.nginxRedirector(usualTable())} },
	},
	cacheRow("hit-1k", "1 KiB hit", kibibyte, 1000),
	cacheRow("hit-100k", "100 KiB hit", 100*kibibyte, 200),
	cacheRow("hit-2m", "2 MiB hit", largestObject, 32),
	{
		name: "hit-mel", work: "1 KiB hit through five MEL rules", others: itself("without", smallHits),
		subject: func(l *lab) *server { return l.cacheNode(objectWork(kibibyte, 1000, fieldOfRules), fiveRules) },
	},
	cacheRow("miss", "Miss and fill, 100 KiB", 100*kibibyte, 0),
	metricsRow("dns", "DNS", plainDNS),
	metricsRow("redirect", "302", plainRedirect),
	metricsRow("hit", "1 KiB hit", smallHits),
	clusterRow("dns", "DNS with weights, a limit and cookies", busyDNS),
	clusterRow("redirect", "302", plainRedirect),
	clusterRow("hit", "1 KiB hit", smallHits),
}

func itself(how string, configure func(*lab) *server) func(*lab) []*server {
	return func(l *lab) []*server {
		s := configure(l)
		s.name = "itself " + how
		return []*server{s}
	}
}

// A miss has no latency rounds: pacing takes the whole of the core that the origin needs.
func cacheRow(name, work string, size, objects int) speedRow {
	return speedRow{
		name: name, work: work, latency: objects > 0,
		subject: func(l *lab) *server { return l.cacheNode(objectWork(size, objects, "")) },
		others: func(l *lab) []*server {
			return []*server{l.nginxCache(size, objectWork(size, objects, "")), l.varnish(objectWork(size, objects, ""))}
		},
	}
}

func metricsRow(name, work string, subject func(*lab) *server) speedRow {
	return speedRow{
		name: "metrics-" + name, work: work + ", counted and scraped", subject: subject, verify: checkUnmetered,
		adjust: func(_ *lab, s *server) error {
			s.scraped = true
			return nil
		},
		others: func(l *lab) []*server {
			s := subject(l)
			s.name, s.command[0] = "itself with no counting", l.unmetered
			return []*server{s}
		},
	}
}

func clusterRow(name, work string, subject func(*lab) *server) speedRow {
	return speedRow{
		name: "cluster-" + name, work: work + ", clustered", subject: subject, verify: checkClustered,
		others: itself("alone", subject),
		adjust: func(l *lab, member *server) error {
			nats, err := l.startNATS()
			if err != nil {
				return err
			}
			member.files[configFile] += fmt.Sprintf("cluster: {nats: nats://%s}\n", nats.addr)
			return nil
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
