//go:build real

package dnsrr

import (
	"strings"
	"testing"

	"github.com/miekg/dns"

	"fingerpost/internal/test/testkit"
)

func TestRealAnAnswerLargerThanTheMTUIsTruncated(t *testing.T) {
	if !testkit.Isolated(t) {
		return
	}
	testkit.Run(t, "", "ip", "link", "set", "lo", "mtu", "1280")
	text := func(strings200 int) string { return strings.Repeat(" "+strings.Repeat("x", 200), strings200) }
	records := "large TXT" + text(6) + " " + strings.Repeat("x", 80) + "\nsmall TXT" + text(5) + "\n"
	for listen, server := range map[string]string{"127.0.0.1:5301": "127.0.0.1:5301", "[::1]:5302": "[::1]:5302", "0.0.0.0:5303": "127.0.0.2:5303"} {
		s := start(t, plan{Config: Config{UDPSize: 1400, NSID: "ams1"}, records: records, listen: listen})
		s.addr = server
		ask := func(network, name string) reply {
			m := query(name+"."+origin, dns.TypeTXT, &dns.EDNS0_NSID{Code: dns.EDNS0NSID})
			m.IsEdns0().SetUDPSize(4096)
			return unpack(t, s.exchange(network, pack(t, m)))
		}
		r := ask("udp", "Large")
		if !r.Truncated || !r.Authoritative || len(r.Answer) > 0 || r.Question[0].Name != "Large."+origin || option[*dns.EDNS0_NSID](r) == nil {
			t.Errorf("on %s the large answer is %v", listen, r)
		}
		for network, name := range map[string]string{"tcp": "large", "udp": "small"} {
			if r := ask(network, name); r.Truncated || len(r.Answer) != 1 {
				t.Errorf("on %s the %s answer over %s is %v", listen, name, network, r)
			}
		}
		if whole := ask("tcp", "large"); whole.Len() > 1400 {
			t.Errorf("the large answer has %d bytes, so udp-size alone would truncate it", whole.Len())
		}
		s.expectMetric(1, "response_features_total", "truncated")
		s.expectMetric(0, "dropped_total", "send-failed")
	}
}
