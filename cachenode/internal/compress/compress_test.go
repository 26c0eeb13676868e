package compress

import (
	"bytes"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"

	"fingerpost/cachenode/internal/message"
	"fingerpost/internal/test/testkit"
)

func TestNegotiate(t *testing.T) {
	for field, want := range map[string]Coding{
		"": Identity, "identity": Identity, "deflate, compress": Identity, "gzipped": Identity,
		"gzip": Gzip, "X-GZIP": Gzip, "zstd, gzip": Zstd, "gzip, deflate, br, zstd": Brotli,
		"br;q=0.5, gzip;q=0.9": Gzip, "br ; Q=0.2 , zstd;q=0.201": Zstd, "gzip;q=0.001": Gzip,
		"gzip;q=0": Identity, "br;q=0.000, gzip": Gzip, "gzip;q=0.5, identity": Identity, "identity, gzip": Gzip,
		"*": Gzip, "*, gzip;q=0": Zstd, "*, br": Brotli, "*;q=0.5, br;q=0.1": Gzip, "identity, *": Gzip,
		"*;q=0": Identity, "identity;q=0": Identity, "*;q=0, zstd": Zstd, "*, gzip;q=0.1, br;q=0.1, zstd;q=0.1": Identity,
		"br;q=2, gzip": Gzip, "br;q=NaN": Identity, "br;q": Identity, ",, gzip ,": Gzip,
	} {
		if got := Negotiate(field); got != want {
			t.Errorf("%q gives %v, want %v", field, got, want)
		}
	}
	if n := testkit.Allocations(10, func() { Negotiate("gzip, br;q=0.9") }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func response(status int, lines ...string) *message.Response {
	resp := &message.Response{Status: status}
	for _, line := range lines {
		name, value, _ := strings.Cut(line, ": ")
		resp.Header.Add(name, value)
	}
	return resp
}

func TestQualifies(t *testing.T) {
	for line, want := range map[string]bool{
		"Content-Type: application/vnd.apple.mpegurl": true, "Content-Type: audio/x-mpegURL": true,
		"Content-Type: application/octet-stream": true, "Content-Type: image/svg+xml; charset=utf-8": true,
		"Server: names no type": true, "Content-Encoding: identity": true,
		"Content-Type: Video/MP2T": false, "Content-Type: image/png": false, "Content-Type: application/x-gzip": false,
		"Content-Type: font/woff2": false, "Content-Type: text/event-stream": false,
		"Content-Encoding: gzip": false, "Cache-Control: max-age=1, No-Transform": false,
	} {
		if got := Qualifies(response(200, line), 1000); got != want {
			t.Errorf("%s: %v", line, got)
		}
	}
	for size, want := range map[int64]bool{-1: true, 0: false, 31: false, 32: true, 64 << 20: true, 64<<20 + 1: false} {
		if got := Qualifies(response(200), size); got != want {
			t.Errorf("size %d: %v", size, got)
		}
	}
	if Qualifies(response(206), 1000) {
		t.Error("a fragment qualifies")
	}
}

func TestDescribe(t *testing.T) {
	resp := response(200, `ETag: "a"`, "Vary: Origin", "Content-Length: 9", "Repr-Digest: x")
	Describe(&resp.Header, Brotli)
	want := response(200, `ETag: "a-br"`, "Vary: Origin, Accept-Encoding", "Content-Encoding: br")
	if !slices.Equal(resp.Header.Fields(), want.Header.Fields()) {
		t.Errorf("got %q", resp.Header.Fields())
	}
	for tag, want := range map[string]string{`W/"a"`: `W/"a-gzip"`, `"a"`: `W/"a-gzip"`, `bare`: ``, `"`: ``, `"a", "b"`: ``} {
		resp := response(200, "ETag: "+tag)
		Describe(&resp.Header, Gzip)
		if Weaken(&resp.Header); resp.Header.Get("ETag") != want {
			t.Errorf("%s became %s, want %s", tag, resp.Header.Get("ETag"), want)
		}
	}
}

func decoder(t *testing.T, c Coding, encoded []byte) io.Reader {
	t.Helper()
	var r io.Reader = brotli.NewReader(bytes.NewReader(encoded))
	var err error
	switch c {
	case Gzip:
		r, err = gzip.NewReader(bytes.NewReader(encoded))
	case Zstd:
		r, err = zstd.NewReader(bytes.NewReader(encoded), zstd.WithDecoderConcurrency(1))
	}
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func playlist(segments int) (body []byte) {
	for i := range segments {
		body = fmt.Appendf(body, "#EXTINF:4.%03d,\nsegment-%d.ts\n", i*i%1000, i)
	}
	return body
}

func TestEncodingIsTheSameHoweverTheBodyArrives(t *testing.T) {
	for c := Gzip; c < codingCount; c++ {
		for _, body := range [][]byte{nil, playlist(20), playlist(20_000)} {
			whole := encode(c, body)
			if got, err := io.ReadAll(decoder(t, c, whole)); err != nil || !bytes.Equal(got, body) {
				t.Fatalf("%v: %d bytes came back as %d, %v", c, len(body), len(got), err)
			}
			if body != nil && len(whole) > len(body)/2 {
				t.Errorf("%v: %d bytes became %d", c, len(body), len(whole))
			}
			var pieces bytes.Buffer
			w := NewWriter(&pieces, c)
			for piece := range slices.Chunk(body, 333) {
				if _, err := w.Write(piece); err != nil {
					t.Fatal(err)
				}
			}
			if err := w.Close(); err != nil || !bytes.Equal(pieces.Bytes(), whole) {
				t.Errorf("%v: %d bytes encode differently in pieces (%v)", c, len(body), err)
			}
		}
	}
}

func TestFlushDeliversWhatWasWritten(t *testing.T) {
	for c := Gzip; c < codingCount; c++ {
		var encoded bytes.Buffer
		w, body := NewWriter(&encoded, c), playlist(3)
		if _, err := w.Write(body); err != nil || w.Flush() != nil {
			t.Fatal(err)
		}
		got := make([]byte, len(body))
		if _, err := io.ReadFull(decoder(t, c, encoded.Bytes()), got); err != nil || !bytes.Equal(got, body) {
			t.Errorf("%v: read %q, %v", c, got, err)
		}
	}
}

func BenchmarkEncode(b *testing.B) {
	body := playlist(3000)
	for c := Gzip; c < codingCount; c++ {
		b.Run(c.String(), func(b *testing.B) {
			b.SetBytes(int64(len(body)))
			for b.Loop() {
				encode(c, body)
			}
		})
	}
}

func encode(c Coding, body []byte) []byte {
	var encoded bytes.Buffer
	w := NewWriter(&encoded, c)
	_, _ = w.Write(body) // only the destination can fail, and a buffer does not
	_ = w.Close()
	return encoded.Bytes()
}
