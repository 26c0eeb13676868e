package cachenode

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"os"
	"strings"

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
	n.tasks.run(func() {
		x := n.newExchange()
		defer x.release()
		done <- x.preposition(ctx, url)
	})
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (x *exchange) preposition(ctx context.Context, url string) error {
	scheme, rest, _ := strings.Cut(url, "://")
	if x.node.metadataExpired.Load() || !x.impersonate(rest, strings.EqualFold(scheme, "https")) {
		return ErrNoMetadata
	}
	if x.clientRequestStage() {
		x.obtain()
	}
	c := &x.content
	switch {
	case x.failure != nil:
		return x.failure
	case x.response.Status >= http.StatusBadRequest:
		return fmt.Errorf("the answer has status %d", x.response.Status)
	case x.status.detail == detailNoRoom, c.length > x.node.store.MaxBody():
		return errTooLarge
	case c.record == nil:
		return fmt.Errorf("it cannot be cached%s", x.status.appendTo(nil))
	}
	var err error
	if c.stream != nil {
		c.stream.Close()
		c.stream = nil
	}
	if c.body != nil {
		_, err = c.body.Send(discard{ctx}, 0, store.ToEnd)
	} else {
		_, err = x.sendSlices(discard{ctx}, httpcache.Span{To: c.length})
	}
	switch {
	case errors.Is(err, store.ErrNoRoom):
		return errTooLarge
	case err == nil && !x.node.store.Has(c.key):
		return errors.New("it was purged or evicted as it arrived")
	}
	return err
}

var errTooLarge = errors.New("the cache has no room for it")

// discard is a viewer that wants nothing, and leaves when its context ends.
type discard struct{ ctx context.Context }

func (d discard) Write(p []byte) (int, error)                 { return len(p), d.ctx.Err() }
func (d discard) SendFile(*os.File, int64, int64, bool) error { return d.ctx.Err() }
func (d discard) Flush() error                                { return d.ctx.Err() }
