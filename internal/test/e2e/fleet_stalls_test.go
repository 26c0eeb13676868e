package e2e

import (
	"bytes"
	"compress/gzip"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net/http"
	"testing"

	"fingerpost/internal/test/testkit"
)

func TestAMemberThatWaitsForALinkStillTakesDrainsAndPushes(t *testing.T) {
	t.Parallel()
	server, link := loneNATS(t), holdPeer(t, `{"metadata": []}`)
	a, b := fleetRouter(t, "a", server).start(), fleetRouter(t, "b", server).start()
	inStep(a, b)
	// The entry is written from outside, so that both members meet the link while they apply it.
	storeDocument(t, server, "metadata.router", link.linkedHosts())
	testkit.Eventually(t, "both ask for the link", func() bool { return link.waiting.Load() == 2 })

	a.change(pushWest, advertisement("west", westViewers))
	b.awaitRedirect("192.0.2.1", "west.dcdn.example.com")
	a.change(drainWest, "")
	b.awaitRedirect("192.0.2.1", "fallback.ucdn.example.com")
	equal(t, "the requests that still wait for the link", link.waiting.Load(), 2)

	link.release()
	inStep(a, b)
	b.awaitAnswer("GET /v1/metadata", "linked.ucdn.example.com")
	b.api("GET /v1/cluster", "").want(http.StatusOK, `"problems": []`)
}

func storeDocument(t *testing.T, server, key, text string) {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, err := io.WriteString(w, text)
	testkit.Must(t, errors.Join(err, w.Close()))
	entry := fmt.Sprintf(`{"format": 1, "value": {"id": "outside", "gzip": %q}}`, base64.StdEncoding.EncodeToString(packed.Bytes()))
	_, err = jetStreamAt(t, server).Publish(t.Context(), "$KV.fingerpost-default-state."+key, []byte(entry))
	testkit.Must(t, err)
}
