package cluster

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"io"
	"sync"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"fingerpost/internal/base/timing"
)

const (
	chunkSize = 32 << 10
	// chunkTimeout bounds each step of a transfer. The whole may take any time.
	chunkTimeout = 20 * time.Second
	// A transfer tries to put no more than queueTarget of data ahead of other traffic on the link.
	queueTarget  = 60 * time.Millisecond
	widestWindow = 64
	// A replica may lack a document for a moment after its entry has arrived.
	lagRetries = 3
)

// window is how many chunks are on their way at once. It grows to fill a fast link, however long, and stays small on a slow one.
type window struct {
	chunks    int
	roundTrip time.Duration
}

// adjust takes the time in which a whole window was carried.
func (w *window) adjust(took time.Duration) {
	w.roundTrip = min(w.roundTrip, took)
	switch queued := took - w.roundTrip; {
	case queued < queueTarget/2:
		w.chunks = min(2*w.chunks, widestWindow)
	case queued > queueTarget:
		w.chunks = max(w.chunks/2, 1)
	}
}

// transfer carries one document to or from the object store, beside any others.
type transfer struct {
	*connection
	bucket string
	store  jetstream.ObjectStore
	window window
}

func (c *Cluster) newTransfer(ctx context.Context, s *session) (*transfer, error) {
	conn := c.bulk(s).conn
	js, err := jetstream.New(conn, jetstream.WithDefaultTimeout(chunkTimeout))
	if err != nil {
		return nil, err
	}
	t, began := &transfer{connection: &connection{conn, js}, bucket: c.storeName("documents")}, time.Now()
	t.store, err = ask(ctx, t.connection, requestTimeout, func(ctx context.Context) (jetstream.ObjectStore, error) {
		return js.ObjectStore(ctx, t.bucket)
	})
	t.window = window{chunks: 1, roundTrip: time.Since(began)}
	return t, t.explain(err)
}

func (t *transfer) upload(ctx context.Context, name string, data []byte) error {
	meta := jetstream.ObjectMeta{Name: name, Opts: &jetstream.ObjectMetaOptions{ChunkSize: uint32(min(chunkSize, t.conn.MaxPayload()/2))}}
	_, err := t.store.Put(ctx, meta, &pacedReader{transfer: t, ctx: ctx, source: bytes.NewReader(data), began: time.Now()})
	return t.explain(err)
}

// pacedReader holds back the library, which sends each chunk as soon as it has read it.
type pacedReader struct {
	*transfer
	ctx    context.Context
	source io.Reader
	// sent counts the chunks of the window that was begun at began.
	sent  int
	began time.Time
}

func (r *pacedReader) Read(chunk []byte) (int, error) {
	if r.sent >= r.window.chunks {
		r.awaitBacklog(r.ctx)
		r.window.adjust(time.Since(r.began))
		r.sent, r.began = 0, time.Now()
	}
	r.sent++
	return r.source.Read(chunk)
}

var errDocumentTooLarge = errors.New("it is larger than any document may be")

// isDamage tells a fault of the stored document from a failure to reach it.
func isDamage(err error) bool {
	return isAbsence(err) || errors.Is(err, jetstream.ErrBucketNotFound) || errors.Is(err, jetstream.ErrBadObjectMeta) ||
		errors.Is(err, jetstream.ErrDigestMismatch) || errors.Is(err, errDocumentTooLarge)
}

func isAbsence(err error) bool {
	return errors.Is(err, jetstream.ErrObjectNotFound) || errors.Is(err, jetstream.ErrMsgNotFound)
}

// despiteLag asks again for something that is absent.
func despiteLag[T any](ctx context.Context, get func() (T, error)) (T, error) {
	found, err := get()
	for try := 0; try < lagRetries && isAbsence(err) && timing.Sleep(ctx, firstRetry); try++ {
		found, err = get()
	}
	return found, err
}

// download asks for the chunks one by one. The library's Get would need a consumer and the
// permission for flow control, and lets the server send far more than a slow link can carry.
func (t *transfer) download(ctx context.Context, name string, limit int64) ([]byte, error) {
	info, err := despiteLag(ctx, func() (*jetstream.ObjectInfo, error) { return t.store.GetInfo(ctx, name) })
	if err != nil {
		return nil, err
	}
	source, err := t.js.Stream(ctx, objectStreamPrefix+t.bucket)
	if err != nil {
		return nil, err
	}
	var data []byte
	var last uint64
	for left := int(info.Chunks); left > 0; {
		count, began := min(t.window.chunks, left), time.Now()
		if last == 0 {
			count = 1 // where the document starts is not known yet
		}
		chunks, err := fetchChunks(ctx, source, chunkSubject(t.bucket, info), last+1, count)
		if err != nil {
			return nil, err
		}
		t.window.adjust(time.Since(began))
		for _, chunk := range chunks {
			if chunk.Sequence > last {
				data, last = append(data, chunk.Data...), chunk.Sequence
				left--
			}
		}
		if int64(len(data)) > limit {
			return nil, errDocumentTooLarge
		}
	}
	digest := sha256.New()
	digest.Write(data)
	if jetstream.GetObjectDigestValue(digest) != info.Digest {
		return nil, jetstream.ErrDigestMismatch
	}
	return data, nil
}

func chunkSubject(bucket string, info *jetstream.ObjectInfo) string {
	return "$O." + bucket + ".C." + info.NUID
}

// fetchChunks asks at once for the next chunk at each of count places in the stream. Where
// another document's chunks lie in between, neighbouring places give the same one.
func fetchChunks(ctx context.Context, source jetstream.Stream, subject string, from uint64, count int) ([]*jetstream.RawStreamMsg, error) {
	chunks, failures := make([]*jetstream.RawStreamMsg, count), make([]error, count)
	var requests sync.WaitGroup
	for i := range count {
		requests.Go(func() {
			chunks[i], failures[i] = despiteLag(ctx, func() (*jetstream.RawStreamMsg, error) {
				return source.GetMsg(ctx, from+uint64(i), jetstream.WithGetMsgSubject(subject))
			})
		})
	}
	requests.Wait()
	if chunks[0] != nil && chunks[0].Sequence < from {
		return nil, jetstream.ErrInvalidJetStreamResponse
	}
	return chunks, cmp.Or(failures...)
}
