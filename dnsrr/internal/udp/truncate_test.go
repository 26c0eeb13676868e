package udp

import (
	"bytes"
	"slices"
	"testing"

	"github.com/miekg/dns"

	"fingerpost/internal/test/testkit"
)

func TestTruncatingKeepsTheQuestionAndEDNS(t *testing.T) {
	for _, edns := range []bool{false, true} {
		m := new(dns.Msg).SetQuestion("Www.example.", dns.TypeMX)
		m.Response, m.Compress = true, true
		record, err := dns.NewRR("Www.example. 60 MX 10 mail.example.")
		testkit.Must(t, err)
		if edns {
			m.SetEdns0(1400, true)
		}
		bare := m.Copy()
		bare.Truncated = true
		want, err := bare.Pack()
		testkit.Must(t, err)
		m.Answer, m.Ns, m.Extra = []dns.RR{record}, []dns.RR{record}, append([]dns.RR{record}, m.Extra...)
		whole, err := m.Pack()
		testkit.Must(t, err)
		if got := truncate(slices.Clone(whole)); !bytes.Equal(got, want) {
			t.Errorf("got %x, want %x", got, want)
		}
		if again := truncate(want); again != nil {
			t.Errorf("a second cut gives %x, so sending would never give up", again)
		}
		for size := range whole {
			if got := truncate(slices.Clone(whole[:size])); got != nil && len(got) >= size {
				t.Errorf("%d bytes are cut to %d", size, len(got))
			}
		}
	}
}
