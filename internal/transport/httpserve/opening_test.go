package httpserve

import (
	"bytes"
	"context"
	"log/slog"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/valyala/fasthttp"
)

func TestPROXYHeadersInAnyPieces(t *testing.T) {
	const (
		v2      = "\r\n\r\n\x00\r\nQUIT\n"
		request = "GET / HTTP/1.1\r\nHost: h\r\n\r\n"
		proxy   = "192.0.2.250"
	)
	var viewers []string
	var log bytes.Buffer
	server := New(func(ctx *fasthttp.RequestCtx) {
		viewers = append(viewers, Trust{}.Viewer(ctx).Addr.String())
		_ = Begin(ctx, http.StatusOK).Send(nil)
	}, Limits{}, slog.New(slog.NewTextHandler(&log, nil)))
	defer server.Shutdown(context.Background())
	server.Update(Settings{ProxyProtocolFrom: Trust{netip.MustParsePrefix(proxy + "/32")}})
	open := func(input string, piece int) {
		viewers = nil
		sock := newSocket(server, &scriptedConn{input: []byte(input), piece: piece})
		sock.peer = netip.AddrPortFrom(netip.MustParseAddr(proxy), 1)
		server.admit(sock)
		server.serve(sock, false)
	}
	for opening, want := range map[string]string{
		"PROXY TCP4 203.0.113.9 192.0.2.1 4000 80\r\n":                          "203.0.113.9",
		"PROXY UNKNOWN\r\n":                                                     proxy,
		v2 + "\x21\x11\x00\x0c\xcb\x00\x71\x09\xc0\x00\x02\x01\x0f\xa0\x00\x50": "203.0.113.9",
		v2 + "\x21\x00\x00\x00":                                                 proxy,
		v2 + "\x21\x00\x00\x04\x04\x00\x01\x00":                                 proxy,
		v2 + "\x20\x00\x00\x00":                                                 proxy,
		"\r\n\r\n":                                                              proxy,
	} {
		for _, piece := range []int{1, 7, 20, 1000} {
			open(opening+request, piece)
			if !slices.Equal(viewers, []string{want}) {
				t.Errorf("%q in pieces of %d: the viewers are %v, want %s", opening, piece, viewers, want)
			}
		}
	}
	open("", 1)
	if log.Len() > 0 {
		t.Errorf("good headers and a bare health check logged %s", &log)
	}
	open("PROXY TCP4 203.0.113.9\r\n"+request, 1000)
	if viewers != nil || !strings.Contains(log.String(), "cannot read a PROXY header") || !strings.Contains(log.String(), proxy) {
		t.Errorf("a broken header gave the viewers %v and the log %s", viewers, &log)
	}
}
