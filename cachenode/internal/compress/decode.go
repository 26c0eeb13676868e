package compress

import (
	"io"
	"strings"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zlib"
	"github.com/klauspost/compress/zstd"

	"fingerpost/cachenode/internal/message"
)

// Decoder undoes a content coding.
type Decoder struct {
	Open func(io.Reader) (io.ReadCloser, error)
	// Large says that it may take several MiB of memory.
	Large bool
}

// largestZstdWindow is what RFC 9659 lets a response ask of its decoder.
const largestZstdWindow = 8 << 20

var gzipDecoder = &Decoder{Open: func(r io.Reader) (io.ReadCloser, error) { return gzip.NewReader(r) }}

var decoders = map[string]*Decoder{
	"gzip":    gzipDecoder,
	"x-gzip":  gzipDecoder,
	"deflate": {Open: zlib.NewReader},
	"br":      {Large: true, Open: func(r io.Reader) (io.ReadCloser, error) { return io.NopCloser(brotli.NewReader(r)), nil }},
	"zstd": {Large: true, Open: func(r io.Reader) (io.ReadCloser, error) {
		d, err := zstd.NewReader(r, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(largestZstdWindow))
		if err != nil {
			return nil, err
		}
		return d.IOReadCloser(), nil
	}},
}

// DecoderFor returns the decoder that a response needs for a request which refuses its coding. It returns nil
// if the request accepts the coding, and if the response must not or cannot be decoded.
// A request without Accept-Encoding refuses nothing (RFC 9110 12.5.3).
func DecoderFor(response, request *message.Header) *Decoder {
	coding := response.Get("Content-Encoding")
	if coding == "" {
		return nil
	}
	if accepted, present := request.Lookup("Accept-Encoding"); !present || Accepts(accepted, coding) || response.HasToken("Cache-Control", "no-transform") {
		return nil
	}
	return decoders[strings.ToLower(coding)]
}

// DescribeDecoded changes the header of an encoded response into that of its plain bytes.
func DescribeDecoded(h *message.Header) {
	h.AddToken("Vary", "Accept-Encoding")
	h.Del("Content-Encoding")
	h.Del("Accept-Ranges")
	describeOtherBytes(h, Identity)
	Weaken(h)
}
