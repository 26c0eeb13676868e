package compress

import (
	"io"
	"sync"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
)

// Writer encodes what is written to it. Without Flush, the same body always
// gives the same bytes however it is cut up, which strong entity tags rely on.
type Writer interface {
	// Close ends the encoded stream, and leaves the destination open.
	io.WriteCloser
	Flush() error
}

type encoder interface {
	Writer
	Reset(io.Writer)
}

// windowBits keeps an encoder to a few MiB, and is well inside the 8 MiB that
// browsers allow zstd (RFC 9659).
const windowBits = 18

var encoders = [codingCount]sync.Pool{
	Gzip: {New: func() any { return gzip.NewWriter(nil) }},
	Zstd: {New: func() any {
		e, err := zstd.NewWriter(nil, zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(1<<windowBits), zstd.WithZeroFrames(true))
		if err != nil {
			panic(err) // the options are constants
		}
		return e
	}},
	Brotli: {New: func() any { return brotli.NewWriterOptions(nil, brotli.WriterOptions{Quality: 5, LGWin: windowBits}) }},
}

// NewWriter returns a Writer that sends w the encoding c, which is not Identity.
func NewWriter(w io.Writer, c Coding) Writer {
	e := encoders[c].Get().(encoder)
	e.Reset(w)
	return &pooled{e, c}
}

type pooled struct {
	encoder
	coding Coding
}

func (p *pooled) Close() error {
	if p.encoder == nil {
		return nil
	}
	err := p.encoder.Close()
	p.Reset(io.Discard)
	encoders[p.coding].Put(p.encoder)
	p.encoder = nil
	return err
}
