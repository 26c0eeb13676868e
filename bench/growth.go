//go:build linux

package main

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"time"
)

// A growthRow runs Fingerpost at a usual size, and at ten times that.
type growthRow struct {
	name, input string
	size        int
	configure   func(l *lab, size int) *server
}

var growthRows = []growthRow{
	{
		name: "grow-prefixes", input: "Prefixes, over 8 dCDNs", size: usualPrefixes,
		configure: func(l *lab, size int) *server { return l.redirector(newTable(size, usualTargets)) },
	},
	{
		name: "grow-dcdns", input: "dCDNs, over 100,000 prefixes", size: usualTargets,
		configure: func(l *lab, size int) *server { return l.redirector(newTable(usualPrefixes, size)) },
	},
	{
		name: "grow-hosts", input: "Hosts with their own targets and countries, over a geofeed of a million prefixes", size: 1000,
		configure: (*lab).tenants,
	},
	{
		name: "grow-objects", input: "Objects of 1 KiB, fetched and stored", size: 10_000,
		configure: func(l *lab, size int) *server { return l.cacheNode(objectWork(kibibyte, size, "")) },
	},
}

// A startCost is what one start of a server took.
type startCost struct {
	// seconds and cpuSeconds run from exec to the first right answer, or until the cache is filled.
	seconds, cpuSeconds float64
	// resident and peak are in MiB, after a round of load.
	resident, peak float64
	// cost is microseconds of CPU for each answer.
	cost float64
}

func (l *lab) grow(row growthRow, r *report) error {
	for _, size := range []int{row.size, 10 * row.size} {
		starts, err := l.measureStarts(row.configure(l, size))
		if err != nil {
			return err
		}
		r.addGrowth(row.input, size, starts)
		if l.against == "" {
			continue
		}
		other := l.asOtherBuild(row.configure(l, size))
		starts, err = l.measureStarts(other)
		if err != nil {
			return err
		}
		r.addGrowth("The same, by "+other.name, size, starts)
	}
	return nil
}

// measureStarts starts a server once for every seven rounds.
func (l *lab) measureStarts(s *server) (starts []startCost, err error) {
	if err := l.install(s); err != nil {
		return nil, err
	}
	count := (l.rounds + 6) / 7
	if s.work.objects > 0 {
		count = 1 // A second start would find the objects on disk.
	}
	for range count {
		start, err := l.measureStart(s)
		if err != nil {
			return nil, err
		}
		starts = append(starts, start)
	}
	return starts, nil
}

func (l *lab) measureStart(s *server) (f startCost, err error) {
	if err := l.start(s); err != nil {
		return f, err
	}
	defer s.stop()
	if err := l.fill(s); err != nil {
		return f, err
	}
	f.seconds, f.cpuSeconds = time.Since(s.began).Seconds(), s.cpu().Seconds()
	// Only the second round counts: the first also pays for work that the start left to the background.
	var o outcome
	var before time.Duration
	for range 2 {
		before = s.cpu()
		if o, err = l.apply(s, load{duration: l.round}); err != nil {
			return f, err
		}
	}
	f.cost = microsecondsEach(s.cpu()-before, o.answers)
	var peakErr error
	f.resident, err = s.mebibytes("VmRSS")
	f.peak, peakErr = s.mebibytes("VmHWM")
	return f, cmp.Or(err, peakErr)
}

const countries = 100

// countryCode makes up a code, from AA to DV.
func countryCode(n int) string { return string([]byte{'a' + byte(n/26), 'a' + byte(n%26)}) }

var world = sync.OnceValues(func() (*table, string) {
	t := newTable(1_000_000, countries)
	var geofeed strings.Builder
	for country, prefixes := range t.byTarget {
		for _, prefix := range prefixes {
			fmt.Fprintf(&geofeed, "%s,%s,,,\n", prefix, countryCode(country))
		}
	}
	return t, geofeed.String()
})

// tenants gives each host a target of its own, for ten countries of its own choice.
func (l *lab) tenants(count int) *server {
	t, geofeed := world()
	random := rand.New(rand.NewPCG(uint64(count), 2))
	hosts, served, capabilities := make([]string, count), make([][]int, count), make([]string, count)
	for i := range hosts {
		hosts[i], served[i] = fmt.Sprintf("h%d.%s", i, zoneName), random.Perm(countries)[:10]
		var codes []string
		for _, country := range served[i] {
			codes = append(codes, countryCode(country))
		}
		capabilities[i] = redirectTarget(quoted(hosts[i:i+1]), hosts[i]+targetDomain, "countrycode", quoted(codes))
	}
	s := l.fingerpost(redirectWork(t, hosts, func(dst []byte, host int, c client) []byte {
		if slices.Contains(served[host], int(c.target)) {
			return append(append(dst, hosts[host]...), targetDomain...)
		}
		return append(dst, fallbackHost...)
	}))
	s.files[configFile] += "geo: geofeed.csv\n"
	s.addRouter(fmt.Sprintf("http: {listen: %s}", s.addr))
	s.addDCDN("tenants", 1, capabilities...)
	s.files["geofeed.csv"], s.files["hosts.json"] = geofeed, hostIndex(hosts, fallbackTarget)
	return s
}
