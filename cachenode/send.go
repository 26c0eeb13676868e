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
	var buffer [4]httpcache.Span
	spans, ranged := x.spansWanted(buffer[:0])
	var w *httpserve.Writer
	var err error
	switch {
	case !ranged:
		w, err = x.sendWhole()
	case len(spans) == 0:
		length := x.content.length
		x.dropBody(http.StatusRequestedRangeNotSatisfiable)
		x.response.Header.Add("Content-Range", "bytes */"+strconv.FormatInt(length, 10))
		w, err = x.sendWhole()
	case len(spans) == 1:
		x.describeRanges()
		w = x.writeHead()
		w.Field("Content-Range", spans[0].ContentRange(x.content.length))
		w.Stream(spans[0].Len())
		err = x.sendSpan(w, spans[0])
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
	x.content.release()
	x.encoding = encoding{}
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
	c, field := &x.content, x.request.Header.Get("Range")
	if field == "" || x.request.Method != http.MethodGet || x.response.Status != http.StatusOK || !c.whole || c.length <= 0 ||
		!httpcache.RangeApplies(&x.request.Header, &x.response.Header) {
		return dst, false
	}
	spans, ok := httpcache.ParseRange(dst, field, c.length)
	if !ok || len(spans) > 1 && c.stream != nil {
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
	w, span := x.writeHead(), httpcache.Span{To: x.content.length}
	if span.To < 0 {
		span.To = store.ToEnd
	}
	if x.encoding.live {
		w.Stream(-1)
	} else {
		w.Stream(x.content.length)
	}
	switch {
	case !w.WantsBody() || span.To == 0:
		return w, nil
	case x.encoding.live:
		return w, x.sendEncoded(w, x.encoding.coding, span)
	}
	return w, x.sendSpan(w, span)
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
		heads[i] = opening + "Content-Range: " + span.ContentRange(x.content.length) + "\r\n\r\n"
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
		if err := x.sendSpan(w, span); err != nil {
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
	if added, intact := h.Appended(); intact && x.content.record != nil {
		w.Fields(x.content.record.Lines)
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
	w.Fields(x.node.viaLine)
	if upstream == "" && x.status.isPlainHit() {
		w.Fields(x.node.hitLine)
		return w
	}
	value := x.partKey[:0]
	if upstream != "" {
		value = append(append(value, upstream...), ", "...)
	}
	x.partKey = x.status.appendTo(append(value, x.node.name...))
	w.Field("Cache-Status", nocopy.String(x.partKey))
	return w
}
