package cachenode

import (
	"bytes"
	"crypto/rand"
	"io"
	"net/http"
	"strconv"
	"strings"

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
	if x.response.Status == http.StatusOK && !x.made && !x.ignoresConditions && x.isRead() && httpcache.IsConditional(&x.request.Header) {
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
	// The object's lifetime is not the error's, unless a rule that names this status has given it one.
	if d := x.run.Policy().Delivery(); status != http.StatusNotModified && (d == nil || !d.Names(status) || !x.run.Wrote("Cache-Control")) {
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
	addsStatus, upstream := !x.hasNodeFields && !x.run.Overrode("Cache-Status"), ""
	if addsStatus {
		upstream = x.takeUpstreamStatus()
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
	if x.made && !h.Has("Date") && !x.run.Overrode("Date") {
		w.Date()
	}
	if !x.hasNodeFields && !x.run.Overrode("Via") {
		w.Fields(x.engine.viaLine)
	}
	switch {
	case !addsStatus:
	case upstream == "" && x.status.isPlainHit():
		w.Fields(x.engine.hitLine)
	default:
		w.Field("Cache-Status", x.cacheStatusAfter(upstream))
	}
	return w
}

// takeUpstreamStatus removes and returns the Cache-Status of the caches nearer to the origin.
func (x *exchange) takeUpstreamStatus() string {
	upstream := x.response.Header.Get("Cache-Status")
	if upstream != "" {
		x.response.Header.Del("Cache-Status")
	}
	return upstream
}

// cacheStatusAfter returns upstream with this node's member at its end. It is good until the next call.
func (x *exchange) cacheStatusAfter(upstream string) string {
	value := x.statusText[:0]
	if upstream != "" {
		value = append(append(value, upstream...), ", "...)
	}
	x.statusText = x.status.appendTo(append(value, x.engine.name...))
	return nocopy.String(x.statusText)
}

// addNodeFields puts into the response the two fields that writeHead would otherwise add.
func (x *exchange) addNodeFields() {
	// A copy, since a variable may hold it while a synthetic response gets a Cache-Status of its own.
	x.response.Header.Add("Cache-Status", strings.Clone(x.cacheStatusAfter(x.takeUpstreamStatus())))
	x.response.Header.Add("Via", nocopy.String(bytes.TrimSpace(x.engine.viaLine[len("Via:"):])))
	x.hasNodeFields = true
}
