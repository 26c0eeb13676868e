package cachenode

import (
	"errors"
	"io"

	"fingerpost/cachenode/internal/store"
)

// A part is a slice or a compressed copy of one version of an object. Like the object
// itself, it is made once however many want it, and is read as it grows.

// producer opens the bytes of a part, and returns their length or -1.
type producer func() (io.ReadCloser, int64, error)

// storedPart returns a hold of nothing unless the part is in the cache and sound.
func (n *Node) storedPart(key string) hold {
	e := n.store.Get(key)
	if e == nil {
		return hold{}
	}
	if e.Body.Verify(0, verifyAhead) != nil {
		e.Body.Release()
		return hold{}
	}
	return hold{body: e.Body}
}

// startPart joins the flight of a part. If it is new, prepare is called at once, and its producer in the background.
func (n *Node) startPart(key string, of *store.Record, prepare func() producer) *flight {
	f, leads := n.flights.join(key, of.Label, n.now())
	if !leads {
		return f
	}
	// Its last flight may have landed just now.
	if found := n.storedPart(key); found.body != nil {
		n.flights.land(f, outcome{body: found.body})
		found.release()
		return f
	}
	key, produce := f.keys[0], prepare()
	n.tasks.run(func() { n.storePart(f, key, produce) })
	return f
}

func (n *Node) storePart(f *flight, key string, produce producer) {
	source, length, err := produce()
	if err != nil {
		n.flights.land(f, outcome{err: err})
		return
	}
	writer := n.store.NewFill(length)
	if writer == nil {
		source.Close()
		n.flights.land(f, outcome{err: store.ErrNoRoom})
		return
	}
	f.publish(outcome{body: writer.Body()})
	if err = writer.Run(source); err == nil {
		n.store.Put(key, store.Record{Label: f.label, Kind: store.Part}, writer.Body())
	} else if !errors.Is(err, store.ErrNoRoom) {
		n.brokenFill(f.label.URL, err)
	}
	n.flights.land(f, outcome{})
	writer.End(err)
}

// awaitPart waits until the part of a flight that the caller has joined can be read.
func awaitPart(f *flight) (hold, error) {
	<-f.ready
	if err := f.outcome.err; err != nil {
		f.leave()
		return hold{}, err
	}
	return f.hold(), nil
}
