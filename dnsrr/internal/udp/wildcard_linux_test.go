//go:build real

package udp

import (
	"net"
	"strconv"
	"testing"

	"fingerpost/internal/test/testkit"
)

func TestRealWildcardSocketsReplyFromTheAddressThatWasAsked(t *testing.T) {
	if !testkit.Isolated(t) {
		return
	}
	for name, open := range transports {
		for _, c := range [][4]string{
			{"udp4", "0.0.0.0:0", "127.0.0.2", "127.0.0.1"}, {"udp", ":0", "127.0.0.2", "127.0.0.1"}, {"udp", ":0", "::1", "::1"}, {"udp6", "[::]:0", "::1", "::1"},
		} {
			socket := listen(t, c[0], c[1])
			// A connected socket takes replies from its peer only.
			client := dial(t, net.JoinHostPort(c[2], strconv.Itoa(socket.LocalAddr().(*net.UDPAddr).Port)))
			worker, err := serve(socket, whoAsked, open)
			testkit.Must(t, err)
			send(t, client, []byte("@"))
			if got := receive(t, client); got != "@"+c[3] {
				t.Errorf("%s, %v: the client was taken for %s", name, c, got)
			}
			worker.Stop()
		}
	}
}
