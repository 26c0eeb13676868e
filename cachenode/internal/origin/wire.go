package origin

import (
	"cmp"
	"fmt"
	"net/http"
	"strconv"

	"golang.org/x/net/http/httpguts"

	"fingerpost/cachenode/internal/message"
	"fingerpost/internal/transport/httpserve"
)

// prepare spells the names in ASCII, and refuses a request that appendHead could not write as one request.
func (o *outgoing) prepare() error {
	o.host = cmp.Or(o.host, o.address)
	if !httpguts.ValidHostHeader(o.host) {
		host, err := httpguts.PunycodeHostPort(o.host)
		if err != nil || !httpguts.ValidHostHeader(host) {
			return fmt.Errorf("%w: %.80q cannot be a Host", ErrRefused, o.host)
		}
		o.host = host
	}
	if address, err := httpguts.PunycodeHostPort(o.address); err == nil {
		o.address = address
	}
	if !httpguts.ValidHeaderFieldName(o.method) {
		return fmt.Errorf("%w: %.40q cannot be a method", ErrRefused, o.method)
	}
	if !httpserve.IsPathAndQuery(o.uri) {
		return errPathSyntax
	}
	for _, f := range o.header.Fields() {
		if !httpguts.ValidHeaderFieldValue(f.Value) {
			return fmt.Errorf("%w: the field %.40q holds a control character", ErrRefused, f.Name)
		}
	}
	return nil
}

// appendHead appends the request's head. Like net/http, it leaves out what cannot be a field,
// and frames the body itself.
func (o *outgoing) appendHead(dst []byte) []byte {
	for _, text := range [...]string{o.method, " ", o.uri, " HTTP/1.1\r\nHost: ", o.host, "\r\n"} {
		dst = append(dst, text...)
	}
	for _, f := range o.header.Fields() {
		if !isFraming(f.Name) && !message.EqualName(f.Name, "Host") && httpguts.ValidHeaderFieldName(f.Name) {
			dst = append(append(append(append(dst, f.Name...), ": "...), f.Value...), "\r\n"...)
		}
	}
	switch {
	case o.body != nil && o.length < 0:
		dst = append(dst, "Transfer-Encoding: chunked\r\n"...)
	case o.body != nil:
		dst = append(strconv.AppendInt(append(dst, "Content-Length: "...), o.length, 10), "\r\n"...)
	case o.method == http.MethodPost || o.method == http.MethodPut || o.method == http.MethodPatch:
		// Many servers answer 411 to these methods without a length.
		dst = append(dst, "Content-Length: 0\r\n"...)
	}
	return append(dst, "\r\n"...)
}

func isFraming(name string) bool {
	return message.EqualName(name, "Content-Length") || message.EqualName(name, "Transfer-Encoding") || message.EqualName(name, "Trailer")
}
