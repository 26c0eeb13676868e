package httprr

import (
	"bytes"
	"net/netip"

	"fingerpost/internal/base/allowance"
	"fingerpost/internal/base/nocopy"
	"fingerpost/mel"
)

// An exchange is the mel.Env of computed service ids. It shows the request as the cache node will
// see it; there is no response, and no stage has set a variable.
var (
	_ allowance.Holder = (*exchange)(nil)
	_ mel.Locator      = (*exchange)(nil)
)

func (x *exchange) Allowance() *allowance.Allowance { return &x.allowance }

func (x *exchange) Method() string { return nocopy.String(x.ctx.Method()) }

func (x *exchange) Scheme() string {
	if x.viewer.HTTPS {
		return "https"
	}
	return "http"
}

func (x *exchange) URI() string { return nocopy.String(x.uri) }

func (x *exchange) Client() netip.AddrPort { return netip.AddrPortFrom(x.viewer.Addr, x.viewer.Port) }

func (x *exchange) Location() mel.Location { return x.snapshot.Locate(x.viewer.Addr) }

func (x *exchange) RequestHeader(name string) (string, bool) {
	if name == "host" {
		return x.host.Name, true
	}
	switch lines := x.ctx.Request.Header.PeekAll(name); len(lines) {
	case 0:
		return "", false
	case 1:
		return nocopy.String(lines[0]), true
	default:
		return string(bytes.Join(lines, []byte(", "))), true
	}
}

func (*exchange) Status() int { return 0 }

func (*exchange) ResponseHeader(string) (string, bool) { return "", false }

func (*exchange) Variable(string) mel.Value { return mel.Value{} }
