package cachenode

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"strings"

	"fingerpost/cachenode/internal/fetch"
	"fingerpost/cachenode/internal/httpcache"
	"fingerpost/cachenode/internal/store"
)

// ErrNoMetadata means that the node has no usable metadata for a URL.
var ErrNoMetadata = errors.New("the node has no metadata for this URL")

// noClient is the address of a request that the node makes itself.
var noClient netip.AddrPort

// Preposition fetches the object that a plain GET of url would, whatever its access rules. It
// returns nil once all of it is in the cache, and otherwise says why it is not.
func (n *Node) Preposition(ctx context.Context, url string) error {
	done := make(chan error, 1)
	n.fetcher.Go(url, func() error {
		x := n.ucdn.newExchange()
		defer x.release()
		return x.preposition(ctx, url)
	}, func(err error) { done <- err })
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (x *exchange) preposition(ctx context.Context, url string) error {
	scheme, rest, _ := strings.Cut(url, "://")
	if x.ucdn.metadataExpired.Load() || !x.impersonate(rest, strings.EqualFold(scheme, "https")) {
		return ErrNoMetadata
	}
	if x.clientRequestStage() == goOn {
		x.obtain()
	}
	c := &x.content
	switch {
	case x.failure != nil:
		return x.failure
	case x.response.Status >= http.StatusBadRequest:
		return fmt.Errorf("the answer has status %d", x.response.Status)
	case x.status.detail == detail(fetch.NoRoom), c.Length > x.engine.store.MaxBody():
		return errTooLarge
	case c.Record == nil:
		return fmt.Errorf("it cannot be cached%s", x.status.appendTo(nil))
	}
	var err error
	if c.Stream != nil {
		c.Stream.Close()
		c.Stream = nil
	}
	if c.Body != nil {
		_, err = c.Body.Send(fetch.Discard{Stop: ctx.Err}, 0, store.ToEnd)
	} else {
		_, err = x.reader.SendSlices(fetch.Discard{Stop: ctx.Err}, c, httpcache.Span{To: c.Length})
	}
	switch {
	case errors.Is(err, store.ErrNoRoom):
		return errTooLarge
	case err == nil && !x.engine.store.Has(c.Key):
		return errors.New("it was purged or evicted as it arrived")
	}
	return err
}

var errTooLarge = errors.New("the cache has no room for it")
