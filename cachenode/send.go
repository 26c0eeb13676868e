package cachenode

import (
	"crypto/rand"
	"io"
	"net/http"
	"strconv"

	"fingerpost/cachenode/internal/httpcache"
	"fingerpost/cachenode/internal/message"
	"fingerpost/cachenode/internal/store"
	"fingerpost/internal/base/nocopy"
	"fingerpost/internal/transport/httpserve"
)

// send applies the viewer's conditions and ranges, and writes the response. It returns the bytes sent.
func (x *exchange) send() int64 {
	x.applyConditions()
	growingSpan, growing := x.awaitGrowingRange()
	var buffer [4]httpcache.Span
	spans, ranged := x.spansWanted(buffer[:0])
	var w *httpserve.Writer
	var err error
	switch {
	case growing:
		w, err = x.sendGrowingRange(growingSpan)
	case !ranged:
		w, err = x.sendWhole()
	case len(spans) == 0:
		length := x.content.Length
		x.dropBody(http.StatusRequestedRangeNotSatisfiable)
		x.response.Header.Add("Content-Range", "bytes */"+strconv.FormatInt(length, 10))
		w, err = x.sendWhole()
	case len(spans) == 1:
		x.describeRanges()
		w = x.writeHead()
		w.Field("Content-Range", spans[0].ContentRange(x.content.Length))
		w.Stream(spans[0].Len())
		err = x.reader.Send(w, &x.content, spans[0])
	default:
		w, err = x.sendMultipart(spans)
	}
	if err == nil {
		err = w.Flush()
	}
	if err != nil {
		// The viewer gets what there is, and then a transfer that cannot pass for complete.
		_ = w.Flush()
		w.Abort()
		x.failure, x.broken = err, true
	}
	return w.Sent()
}

func (x *exchange) applyConditions() {
	if x.response.Status == http.StatusOK && !x.made && x.isRead() && httpcache.IsConditional(&x.request.Header) {
		if status := httpcache.Evaluate(&x.request.Header, &x.response.Header); status != 0 {
			x.dropBody(status)
		}
	}
}

// dropBody turns the response into one of that status, which says something of the object without carrying it.
func (x *exchange) dropBody(status int) {
	x.content.Release()
	x.coding = liveCoding{hasSlot: x.coding.hasSlot}
	x.response.Status = status
	httpcache.DropContentFields(&x.response.Header)
	if status != http.StatusNotModified {
		x.response.Header.Del("Expires")
		x.response.Header.Del("CDN-Cache-Control")
		x.response.Header.Set("Cache-Control", "no-store")
	}
}

// spansWanted appends the ranges to send, none if they cannot be satisfied. It reports false if the whole is due.
func (x *exchange) spansWanted(dst []httpcache.Span) ([]httpcache.Span, bool) {
	c := &x.content
	if !x.mayCutRange() || c.Length <= 0 {
		return dst, false
	}
	spans, ok := httpcache.ParseRange(dst, x.request.Header.Get("Range"), c.Length)
	if !ok || len(spans) > 1 && c.Stream != nil {
		return dst, false
	}
	return spans, true
}

func (x *exchange) describeRanges() {
	x.response.Status = http.StatusPartialContent
	for _, name := range [...]string{"Content-Range", "Content-MD5", "Content-Digest"} {
		x.response.Header.Del(name)
	}
}

func (x *exchange) sendWhole() (*httpserve.Writer, error) {
	w, span := x.writeHead(), httpcache.Span{To: x.content.Length}
	if span.To < 0 {
		span.To = store.ToEnd
	}
	if x.coding.changesBytes() {
		w.Stream(-1)
	} else {
		w.Stream(x.content.Length)
	}
	switch {
	case !w.WantsBody() || span.To == 0:
		return w, nil
	case x.coding.decoder != nil:
		return w, x.sendDecoded(w, span)
	case x.coding.changesBytes():
		return w, x.sendEncoded(w, span)
	}
	return w, x.reader.Send(w, &x.content, span)
}

func (x *exchange) sendMultipart(spans []httpcache.Span) (*httpserve.Writer, error) {
	h, boundary := &x.response.Header, rand.Text()
	opening := "\r\n--" + boundary + "\r\n"
	if contentType := h.Get("Content-Type"); contentType != "" {
		opening += "Content-Type: " + contentType + "\r\n"
	}
	closing := "\r\n--" + boundary + "--\r\n"
	heads, length := make([]string, len(spans)), int64(len(closing))
	for i, span := range spans {
		heads[i] = opening + "Content-Range: " + span.ContentRange(x.content.Length) + "\r\n\r\n"
		length += int64(len(heads[i])) + span.Len()
	}
	x.describeRanges()
	h.Set("Content-Type", "multipart/byteranges; boundary="+boundary)
	w := x.writeHead()
	w.Stream(length)
	for i, span := range spans {
		if _, err := io.WriteString(w, heads[i]); err != nil {
			return w, err
		}
		if err := x.reader.Send(w, &x.content, span); err != nil {
			return w, err
		}
	}
	_, err := io.WriteString(w, closing)
	return w, err
}

// writeHead begins the response. The stored fields go out in one piece, unless a rule has changed one.
func (x *exchange) writeHead() *httpserve.Writer {
	h, w := &x.response.Header, httpserve.Begin(x.ctx, x.response.Status)
	upstream := h.Get("Cache-Status")
	if upstream != "" {
		h.Del("Cache-Status")
	}
	fields := h.Fields()
	if added, intact := h.Appended(); intact && x.content.Record != nil {
		w.Fields(x.content.Record.Lines)
		fields = added
	}
	for _, f := range fields {
		if !message.EqualName(f.Name, "Content-Length") {
			w.Field(f.Name, f.Value)
		}
	}
	if x.made && !h.Has("Date") {
		w.Date()
	}
	w.Fields(x.engine.viaLine)
	if upstream == "" && x.status.isPlainHit() {
		w.Fields(x.engine.hitLine)
		return w
	}
	value := x.statusText[:0]
	if upstream != "" {
		value = append(append(value, upstream...), ", "...)
	}
	x.statusText = x.status.appendTo(append(value, x.engine.name...))
	w.Field("Cache-Status", nocopy.String(x.statusText))
	return w
}
