package fetch

import (
	"io"
	"os"

	"fingerpost/cachenode/internal/compress"
	"fingerpost/cachenode/internal/httpcache"
	"fingerpost/cachenode/internal/store"
)

// UseEncodedCopy replaces the content of a cached object with its copy in a coding, and reports whether it could.
// The copy is made once and stored. For an object in slices that takes all of them, so it is made only if mayFetch.
func (r *Reader) UseEncodedCopy(c *Content, coding compress.Coding, mayFetch bool) bool {
	key := r.keyOfPart(c.Record, encodedPart, int64(coding))
	encoded := r.fetcher.storedPart(key)
	if encoded.Body == nil {
		if !r.canEncode(c, mayFetch) {
			return false
		}
		flight, _ := r.fetcher.startPart(key, c.Record, func(*Flight) producer { return r.encoderOf(c, coding) })
		var err error
		encoded, err = awaitPart(flight, r.viewer.Gone())
		if err != nil {
			return false
		}
	}
	length, err := encoded.Body.Wait()
	if err != nil {
		encoded.release()
		return false
	}
	c.Release()
	*c = Content{Hold: encoded, Length: length, Whole: true}
	return true
}

// canEncode waits for a body that is still arriving, so that a slow origin ties up no compressor.
func (r *Reader) canEncode(c *Content, mayFetch bool) bool {
	if c.Body != nil {
		_, err := c.Body.Wait()
		return err == nil
	}
	if !mayFetch || !c.IsSliced() || c.Length > r.fetcher.Store.MaxBody() {
		return false
	}
	slices := Reader{fetcher: r.fetcher, viewer: r.viewer}
	_, err := slices.SendSlices(Discard{}, &Content{Record: c.Record, Key: c.Key}, httpcache.Span{To: c.Length})
	return err == nil
}

// encoderOf returns the producer of an object's copy in a coding, which goes on without the viewer.
func (r *Reader) encoderOf(of *Content, coding compress.Coding) producer {
	f := r.fetcher
	reader := &Reader{fetcher: f, viewer: absentViewer{r.viewer.Frozen()}}
	plain := &Content{Record: of.Record, Key: of.Key, Hold: Hold{Body: of.Body}, Length: of.Length}
	plain.Body.Acquire()
	return func() (io.ReadCloser, int64, error) {
		from, to := io.Pipe()
		f.encoders <- struct{}{}
		f.Go(plain.Record.URL, func() error {
			encoder := compress.NewWriter(to, coding)
			err := reader.Send(WriterSink{encoder}, plain, httpcache.Span{To: plain.Length})
			if closeErr := encoder.Close(); err == nil {
				err = closeErr
			}
			return err
		}, func(err error) {
			to.CloseWithError(err)
			<-f.encoders
			plain.Release()
		})
		return from, -1, nil
	}
}

// WriterSink sends a body into a writer that cannot take a file, such as a compressor.
type WriterSink struct {
	To interface {
		io.Writer
		Flush() error
	}
}

func (s WriterSink) Write(p []byte) (int, error) { return s.To.Write(p) }

// Flush passes on what the writer holds back.
func (s WriterSink) Flush() error { return s.To.Flush() }

// SendFile copies the bytes.
func (s WriterSink) SendFile(f *os.File, offset, n int64, _ bool) error {
	return store.CopyFile(s.To, f, offset, n)
}

// Discard is a sink that wants nothing. Sending to it waits for the bytes, or brings them into the cache.
type Discard struct {
	// Stop, which may be nil, ends the sending by returning an error.
	Stop func() error
}

func (d Discard) Write(p []byte) (int, error) { return len(p), d.Flush() }

// SendFile reads nothing.
func (d Discard) SendFile(*os.File, int64, int64, bool) error { return d.Flush() }

// Flush asks whether to go on.
func (d Discard) Flush() error {
	if d.Stop == nil {
		return nil
	}
	return d.Stop()
}
