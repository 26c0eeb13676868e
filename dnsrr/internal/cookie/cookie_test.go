package cookie

import (
	"encoding/hex"
	"net/netip"
	"testing"
)

// The figures are the test vectors of RFC 9018, appendix A.
func TestCookiesAreThoseOfOtherServers(t *testing.T) {
	secret, _ := hex.DecodeString("e5e973e5a6b2a43f48e7dc849e37bfcf")
	for _, c := range []struct {
		sent, want string
		now        uint32
		status     Status
	}{
		{"2464c4abcf10c957", "2464c4abcf10c957010000005cf79f111f8130c3eee29480", 1559731985, ClientOnly},
		{"2464c4abcf10c957010000005cf79f111f8130c3eee29480", "2464c4abcf10c957010000005cf7a871d4a564a1442aca77", 1559734385, Valid},
	} {
		sent, _ := hex.DecodeString(c.sent)
		var reply Option
		status := Exchange(&reply, sent, netip.MustParseAddr("198.51.100.100"), c.now, []Secret{Secret(secret)})
		if got := hex.EncodeToString(reply[:]); got != c.want || status != c.status {
			t.Errorf("%s got %s with status %d", c.sent, got, status)
		}
	}
}
