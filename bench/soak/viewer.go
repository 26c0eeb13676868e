package main

import (
	"fmt"
	"math/rand/v2"
	"net"
	"net/http"
	"net/netip"
	"strings"

	"github.com/miekg/dns"
)

// viewers is how many ask at once, each over connections of its own.
const viewers = 32

type viewer struct {
	*soak
	random *rand.Rand
	client *http.Client
	// scheme starts each of the viewer's URLs.
	scheme string
	buffer []byte
}

func (s *soak) newViewer(random *rand.Rand, p protocol) *viewer {
	return &viewer{soak: s, random: random, client: s.newClient(p), scheme: p.scheme + "://", buffer: make([]byte, 64<<10)}
}

// moment records which changes were complete when a question was asked. The answer must show at least those.
type moment struct{ pushed, reloaded, outage int64 }

func (s *soak) now() moment {
	return moment{s.pushed.done.Load(), s.reloaded.done.Load(), s.outage.Load()}
}

// visit asks the router by DNS and by HTTP, and fetches an object from where one of them points.
func (v *viewer) visit() {
	r := regions[v.random.IntN(len(regions))]
	subnet := r.subnet(byte(v.random.Uint32()))
	// Few objects are popular, and most are not.
	wanted := object(v.random.IntN(1 + v.random.IntN(1+v.random.IntN(objects))))
	if v.random.IntN(50) == 0 {
		v.client.CloseIdleConnections()
	}

	before := v.now()
	named, err := v.askDNS(r, subnet, before)
	v.tally.note(dnsAnswers, err)
	location, err := v.askHTTP(r, subnet, wanted, v.now())
	v.tally.note(redirects, err)

	node := map[region]*process{eastRegion: v.east, westRegion: v.west, ispRegion: v.isp}[r]
	switch byDNS := v.random.IntN(2) == 0; {
	case node == nil:
	case byDNS && named == r.name+dcdnDomain:
		v.fetch(node, v.scheme+node.listen+wanted.path(), host, wanted, before)
	case !byDNS && strings.Contains(location, node.listen):
		v.fetch(node, location, "", wanted, before)
	}
}

func (v *viewer) askDNS(r region, subnet netip.Prefix, before moment) (string, error) {
	transport := "udp"
	if v.random.IntN(20) == 0 {
		transport = "tcp"
	}
	target, scope, err := resolve(transport, v.dns, subnet)
	if err != nil {
		return "", err
	}
	// A scope wider than the region would let a resolver give this answer to another's viewers.
	if scope < 16 && target != fallback {
		return "", fmt.Errorf("%v gets %s with the scope %d", subnet, target, scope)
	}
	return target, v.judgeTarget(r, target, before)
}

func resolve(transport, server string, subnet netip.Prefix) (target string, scope uint8, err error) {
	query := new(dns.Msg).SetQuestion(host+".", dns.TypeA).SetEdns0(1232, rand.N(4) == 0)
	query.IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_SUBNET{
		Code: dns.EDNS0SUBNET, Family: 1, SourceNetmask: uint8(subnet.Bits()), Address: net.IP(subnet.Addr().AsSlice()),
	}}
	response, _, err := (&dns.Client{Net: transport, Timeout: patience}).Exchange(query, server)
	if err != nil {
		return "", 0, err
	}
	records := 1
	if query.IsEdns0().Do() {
		records++ // the signature
	}
	if opt := response.IsEdns0(); response.Authoritative && len(response.Answer) == records && opt != nil && len(opt.Option) == 1 {
		cname, isCNAME := response.Answer[0].(*dns.CNAME)
		if echo, isSubnet := opt.Option[0].(*dns.EDNS0_SUBNET); isCNAME && isSubnet && echo.Address.Equal(subnet.Addr().AsSlice()) {
			return strings.TrimSuffix(cname.Target, "."), echo.SourceScope, nil
		}
	}
	return "", 0, fmt.Errorf("%v gets no plain CNAME with its subnet:\n%v", subnet, response)
}

func (v *viewer) askHTTP(r region, subnet netip.Prefix, wanted object, before moment) (string, error) {
	response, err := get(v.client, v.scheme+v.router.listen+wanted.path(), host, http.Header{"X-Forwarded-For": {subnet.Addr().Next().String()}})
	if err != nil {
		return "", err
	}
	response.Body.Close()
	location := response.Header.Get("Location")
	target, whole := strings.CutSuffix(strings.TrimPrefix(location, v.scheme), wanted.path())
	if response.StatusCode != http.StatusFound || !whole {
		return "", fmt.Errorf("%v gets status %d and the location %q for %s", subnet, response.StatusCode, location, wanted.path())
	}
	for _, p := range []*process{v.east, v.west, v.isp} {
		if target == p.listen+"/cache/"+host {
			target = p.name + dcdnDomain
		}
	}
	return location, v.judgeTarget(r, target, before)
}

// judgeTarget fails unless target was right for the region at some time between before and now.
func (s *soak) judgeTarget(r region, target string, before moment) error {
	between := func(oldest, newest int64) bool {
		var version int64
		_, err := fmt.Sscanf(target, r.name+"-%d"+dcdnDomain, &version)
		return err == nil && version >= oldest && version <= newest
	}
	own, right := target == r.name+dcdnDomain, false
	switch r {
	case eastRegion:
		right = own
	case westRegion:
		right = own && !s.outage.throughout(before.outage, dead) || target == fallback && !s.outage.throughout(before.outage, up)
		if right && !own {
			s.tally.note(avoided, nil)
		}
	case ispRegion:
		if right = own || target == fallback; own {
			s.tally.note(admitted, nil)
		} else if right {
			s.tally.note(shed, nil)
		}
	case pushedRegion:
		right = between(before.pushed, s.pushed.begun.Load())
	case reloadedRegion:
		right = between(before.reloaded, s.reloaded.begun.Load())
	case nobodysRegion:
		right = target == fallback
	}
	if !right {
		return fmt.Errorf("a viewer of %s is sent to %s, after %+v", r.name, target, before)
	}
	return nil
}
