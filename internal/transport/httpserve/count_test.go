package httpserve_test

import (
	"io"
	"net/http"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"

	"github.com/valyala/fasthttp"

	"fingerpost/internal/test/httptestkit"
	"fingerpost/internal/test/testkit"
	"fingerpost/internal/transport/httpserve"
)

func TestALongTransferIsCountedWhileItLasts(t *testing.T) {
	const size = 128 << 20 // more than the sockets' buffers hold
	file, err := os.Create(filepath.Join(t.TempDir(), "sparse"))
	testkit.Must(t, err)
	defer file.Close()
	testkit.Must(t, file.Truncate(size))
	var sent, connections atomic.Int64
	conn := dial(t, httptestkit.Serve(t, func(ctx *fasthttp.RequestCtx) {
		httpserve.CountBytes(ctx, &sent)
		httpserve.CountConnection(ctx, &connections)
		w := httpserve.Begin(ctx, http.StatusOK)
		w.Stream(size)
		_ = w.SendFile(file, 0, size, false)
	}), "GET / HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n")

	first, err := io.CopyN(io.Discard, conn, 1<<20)
	testkit.Must(t, err)
	testkit.Eventually(t, "the first part is counted", func() bool { return sent.Load() >= first })
	if sent.Load() >= size || connections.Load() != 1 {
		t.Errorf("early in the transfer: %d bytes, %d connections", sent.Load(), connections.Load())
	}
	rest, err := io.Copy(io.Discard, conn)
	testkit.Must(t, err)
	if sent.Load() != first+rest || connections.Load() != 0 {
		t.Errorf("after %d bytes: %d counted, %d connections", first+rest, sent.Load(), connections.Load())
	}
}
