package origin

import (
	"bytes"
	"net/http"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"

	"fingerpost/cachenode/internal/message"
	"fingerpost/internal/transport/httpserve"
)

// appendHead appends a request that has no body. Like net/http, it leaves out what cannot be a field
// or would frame a body.
func (o *outgoing) appendHead(dst []byte) []byte {
	for _, text := range [...]string{o.method, " ", o.uri, " HTTP/1.1\r\nHost: ", o.host, "\r\n"} {
		dst = append(dst, text...)
	}
	for _, f := range o.header.Fields() {
		if !isFraming(f.Name) && !message.EqualName(f.Name, "Host") && httpguts.ValidHeaderFieldName(f.Name) {
			dst = append(append(append(append(dst, f.Name...), ": "...), f.Value...), "\r\n"...)
		}
	}
	return append(dst, "\r\n"...)
}

// isPlain reports whether appendHead can write the request as it is.
func (o *outgoing) isPlain() bool {
	for _, f := range o.header.Fields() {
		if !httpguts.ValidHeaderFieldValue(f.Value) {
			return false
		}
	}
	return o.scheme == "http" && o.body == nil && (o.method == http.MethodGet || o.method == http.MethodHead) &&
		o.host != "" && httpguts.ValidHostHeader(o.host) && httpserve.IsPathAndQuery(o.uri)
}

func isFraming(name string) bool {
	return message.EqualName(name, "Content-Length") || message.EqualName(name, "Transfer-Encoding") || message.EqualName(name, "Trailer")
}

// readOrdinaryHead reads the head of a well-formed 200 or 206 that states its length and keeps its
// connection open, and returns its size. For anything else, or too little, it returns 0 and leaves it to net/http.
func readOrdinaryHead(arrived []byte) (r Response, size int) {
	end := bytes.Index(arrived, []byte("\r\n\r\n"))
	switch {
	case end < 0:
		return Response{}, 0
	case bytes.HasPrefix(arrived, []byte("HTTP/1.1 200 ")):
		r.Status = http.StatusOK
	case bytes.HasPrefix(arrived, []byte("HTTP/1.1 206 ")):
		r.Status = http.StatusPartialContent
	default:
		return Response{}, 0
	}
	statusLine, lines, _ := strings.Cut(string(arrived[:end+2]), "\n")
	r.Fields, r.Length = make([]message.Field, 0, strings.Count(lines, "\n")), -1
	ok := strings.HasSuffix(statusLine, "\r")
	for lines != "" && ok {
		var line string
		line, lines, _ = strings.Cut(lines, "\n")
		ok = r.addOrdinaryField(line)
	}
	if !ok || r.Length < 0 {
		return Response{}, 0
	}
	return r, end + 4
}

func (r *Response) addOrdinaryField(line string) bool {
	line, ended := strings.CutSuffix(line, "\r")
	name, value, named := strings.Cut(line, ":")
	if value = message.TrimSpace(value); !ended || !named || !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value) {
		return false
	}
	r.Fields = append(r.Fields, message.Field{Name: name, Value: value})
	switch {
	case message.EqualName(name, "Content-Length") && r.Length < 0:
		length, err := strconv.ParseUint(value, 10, 63)
		r.Length = int64(length)
		return err == nil
	case message.EqualName(name, "Connection"):
		return message.EqualName(value, "keep-alive")
	}
	// net/http gives Pragma a meaning.
	return !isFraming(name) && !message.EqualName(name, "Pragma")
}
