package fetch

import (
	"context"
	"io"
	"net/http"

	"fingerpost/cachenode/internal/message"
	"fingerpost/cachenode/internal/stages"
)

// Relay is one viewer's request, to be passed on as it is.
type Relay struct {
	Viewer Viewer
	Guard  stages.Guard
	// Upload is the request's body, if it has one. UploadLength is -1 if unknown.
	Upload       io.Reader
	UploadLength int64
	// Accepted, which may be nil, is told of a response that is no error, before any rule changes it.
	Accepted func(*message.Response)
	// ErrorKey is the key under which an error is kept if a policy asks for that. If it is empty, none is.
	ErrorKey string
}

// Relay asks the upstream for one viewer. The outcome is Private, Answered or Failed.
func (f *Fetcher) Relay(r Relay) *Result {
	c := &call{upload: r.Upload, uploadLength: r.UploadLength}
	c.begin(f, r.Viewer.Frozen())
	c.ctx = contextOf(r.Viewer)
	result := &Result{Outcome: Outcome{Kind: Private}, Response: &c.response}
	err := f.shield(c.frozen.Label.URL, func() error { return c.relay(r, result) })
	switch {
	case err != nil:
		c.closeBody()
		result.Kind, result.Err = Failed, err
	case result.Synthetic != nil:
		result.Kind = Answered
	default:
		result.Content = Content{Stream: c.takeBody(), Length: c.length}
	}
	result.Status, result.Run = c.status, c.runForViewer()
	return result
}

func (c *call) relay(r Relay, result *Result) (err error) {
	result.Synthetic, err = c.originRequest(r.Guard)
	if err != nil || result.Synthetic != nil {
		return err
	}
	var flight *Flight
	if r.ErrorKey != "" {
		// The flight lets a purge or a write that comes meanwhile keep the error out of the cache.
		flight = c.fetcher.Start(c.frozen.Label)
		defer flight.Leave()
		defer flight.Cancel()
	}
	if err := c.send(); err != nil {
		return err
	}
	if r.Accepted != nil && c.status < http.StatusBadRequest {
		r.Accepted(&c.response)
	}
	if err := c.checkFragment(); err != nil {
		return err
	}
	if err := c.originResponse(); err != nil {
		return err
	}
	if flight != nil && c.status >= http.StatusBadRequest && !flight.spoiled.Load() {
		if j := c.judge(flight.label); j.record != nil {
			result.ErrorKept = c.keepError(r.ErrorKey, *j.record)
		}
	}
	return nil
}

// contextOf returns a context that ends when the viewer has left, or nil if that cannot be known.
func contextOf(viewer Viewer) context.Context {
	if gone := viewer.Gone(); gone != nil {
		return untilGone{context.Background(), gone}
	}
	return nil
}

type untilGone struct {
	context.Context
	gone <-chan struct{}
}

func (c untilGone) Done() <-chan struct{} { return c.gone }

func (c untilGone) Err() error {
	select {
	case <-c.gone:
		return context.Canceled
	default:
		return nil
	}
}
