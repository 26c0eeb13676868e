package fetch

import (
	"errors"
	"io"

	"fingerpost/cachenode/internal/store"
)

// A part is a slice or a compressed copy of one version of an object. Like the object
// itself, it is made once however many want it, and is read as it grows.

// VerifyAhead is how much of a file is checked before a response begins, so that damage there is a plain miss.
const VerifyAhead = 16 << 20

// producer opens the bytes of a part, and returns their length or -1.
type producer func() (io.ReadCloser, int64, error)

// storedPart returns a hold of nothing unless the part is in the cache and sound.
func (f *Fetcher) storedPart(key string) Hold {
	e := f.Store.Get(key)
	if e == nil {
		return Hold{}
	}
	if e.Body.Verify(0, VerifyAhead) != nil {
		e.Body.Release()
		return Hold{}
	}
	return Hold{Body: e.Body}
}

// startPart joins the flight of a part. If the caller leads it, prepare is called at once, and its producer in the background.
func (f *Fetcher) startPart(key string, of *store.Record, prepare func(*Flight) producer) (flight *Flight, leads bool) {
	flight, leads = f.Join(key, of.Label)
	if !leads {
		return flight, false
	}
	// Its last flight may have landed just now.
	if found := f.storedPart(key); found.Body != nil {
		flight.land(Outcome{Kind: Shared, body: found.Body})
		found.release()
		return flight, false
	}
	job := &partJob{fetcher: f, flight: flight, key: flight.keys[0], produce: prepare(flight)}
	f.Go(of.URL, job.store, job.end)
	return flight, true
}

// partJob makes one part.
type partJob struct {
	fetcher *Fetcher
	flight  *Flight
	key     string
	produce producer
	// writer is set once the flight is published.
	writer *store.Fill
}

func (j *partJob) store() error {
	source, length, err := j.produce()
	if err != nil {
		return err
	}
	j.writer = j.fetcher.Store.NewFill(length)
	if j.writer == nil {
		source.Close()
		return store.ErrNoRoom
	}
	j.flight.publish(Outcome{Kind: Shared, body: j.writer.Body()})
	err = runFill(j.writer, source)
	if err == nil {
		j.fetcher.Store.Put(j.key, store.Record{Label: j.flight.label, Kind: store.Part}, j.writer.Body())
	} else if !errors.Is(err, store.ErrNoRoom) {
		j.fetcher.noteBrokenFill(j.flight.label.URL, err)
	}
	return err
}

func (j *partJob) end(err error) {
	j.flight.land(Outcome{Kind: Failed, Err: err})
	if j.writer != nil {
		j.writer.End(err)
	}
}

// awaitPart waits until the part of a flight that the caller has joined can be read, and gives up the caller's place.
func awaitPart(f *Flight, gone <-chan struct{}) (Hold, error) {
	defer f.Leave()
	if o := f.Wait(gone); o.Kind == Failed {
		return Hold{}, o.Err
	}
	return f.hold(), nil
}
