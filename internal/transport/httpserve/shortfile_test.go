package httpserve_test

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/valyala/fasthttp"

	"fingerpost/internal/test/testkit"
	"fingerpost/internal/transport/httpserve"
)

func TestFileThatEndsEarlyBreaksTheTransferUnlessItIsResumed(t *testing.T) {
	content := make([]byte, 300_000)
	_, _ = rand.NewChaCha8([32]byte{}).Read(content)
	file, err := os.Open(filepath.Join(testkit.Dir(t, map[string]string{"f": string(content[:100_001])}), "f"))
	testkit.Must(t, err)
	defer file.Close()
	type resumable interface {
		error
		Resume() int64
	}
	handler := func(ctx *fasthttp.RequestCtx) {
		uri, size := string(ctx.RequestURI()), int64(len(content))
		w := httpserve.Begin(ctx, http.StatusOK)
		if strings.HasPrefix(uri, "/sized") {
			w.Stream(size)
		}
		if short, ok := errors.AsType[resumable](w.SendFile(file, 0, size, true)); ok && strings.HasSuffix(uri, "/resumed") {
			_, _ = w.Write(content[size-short.Resume():])
		}
	}
	overEachProtocol(t, handler, func(t *testing.T, client *http.Client, base string) {
		for _, framing := range []string{"/sized", "/unsized"} {
			if _, body, err := fetch(client, http.MethodGet, base+framing+"/resumed", nil); err != nil || !bytes.Equal(body, content) {
				t.Errorf("%s: %d bytes, %v", framing, len(body), err)
			}
			if _, _, err := fetch(client, http.MethodGet, base+framing, nil); err == nil {
				t.Errorf("%s: a short body passes for complete", framing)
			}
		}
	})
}
