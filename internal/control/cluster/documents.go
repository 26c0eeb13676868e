package cluster

import (
	"context"
	"fmt"
)

const (
	// A document goes inside its entry up to smallDocument, since drains are delivered behind entries.
	// Without an object store it may do so up to largestInline.
	smallDocument, largestInline = 16 << 10, 128 << 10
)

// attach puts a record's document in it or, if it is large, in the object store.
func (c *Cluster) attach(ctx context.Context, s *session, r *record) error {
	packed := pack(r.Document)
	fits := func(limit int64) bool { return int64(len(packed)) <= min(limit, s.conn.MaxPayload()/2) }
	if !fits(smallDocument) {
		err := c.upload(ctx, s, r.ID, packed)
		if err == nil {
			r.Object = r.ID
			return nil
		}
		if !fits(largestInline) || ctx.Err() != nil || s.ctx.Err() != nil {
			return err
		}
		c.complain("documents", fmt.Errorf("a document went inside its entry, where it may delay drains: %w", err))
	}
	r.Gzip = packed
	return nil
}

func (c *Cluster) upload(ctx context.Context, s *session, name string, packed []byte) error {
	ctx, cancel := s.within(ctx)
	defer cancel()
	if _, err := c.open(ctx, s.connection, c.objectStream()); err != nil {
		return s.explain(err)
	}
	t, err := c.newTransfer(ctx, s)
	if err != nil {
		return err
	}
	return t.upload(ctx, name, packed)
}

// changeOf returns a record's change with its document.
func (c *Cluster) changeOf(r record) (change Change, err error) {
	change, packed := r.Change, r.Gzip
	if r.Object != "" {
		packed, err = c.download(r.Object)
		if isDamage(err) {
			return change, fmt.Errorf("its document is missing or damaged: %w", err)
		} else if err != nil {
			c.complain("download", fmt.Errorf("cannot fetch the document of %s: %w", r.Key, err))
			return change, ErrUnavailable
		}
	}
	if packed != nil {
		change.Document, err = unpack(packed, c.options.MaxDocumentSize)
	}
	return change, err
}

func (c *Cluster) download(name string) ([]byte, error) {
	s, err := c.link.current()
	if err != nil {
		return nil, err
	}
	t, err := c.newTransfer(s.ctx, s)
	if err != nil {
		return nil, err
	}
	// Text that does not compress grows a little in gzip.
	packed, err := t.download(s.ctx, name, 2*c.options.MaxDocumentSize)
	return packed, t.explain(err)
}
