package origin

import (
	"bytes"
	"io"
	"net/http"
	"slices"
	"strings"

	"fingerpost/cachenode/internal/message"
	"fingerpost/internal/model/cdni"
)

// shortestSecret keeps a value such as "1" from being masked wherever it occurs by chance.
const shortestSecret = 8

// hideCredentials removes what an origin repeats of the credentials in out: from the fields of any
// response, and from the body of an error. S3's errors quote the signature, and debug pages the whole request.
func hideCredentials(source *cdni.Source, out *outgoing, resp *Response) {
	name, secret := secretOf(source, out)
	resp.Fields = slices.DeleteFunc(resp.Fields, func(f message.Field) bool {
		return message.EqualName(f.Name, name) && f.Value == out.header.Get(name)
	})
	if len(secret) < shortestSecret {
		return
	}
	// As many asterisks as the secret has bytes, so that a stated length still holds.
	mask := strings.Repeat("*", len(secret))
	for i, f := range resp.Fields {
		resp.Fields[i].Value = strings.ReplaceAll(f.Value, secret, mask)
	}
	if resp.Status >= http.StatusBadRequest {
		resp.Body = filteredBody{&masker{from: resp.Body, secret: []byte(secret), mask: []byte(mask)}, resp.Body}
	}
}

// secretOf returns the field that carries the source's credentials, and the part of it that grants access.
// An AWS key's id grants none, and stands in every URL that the origin signs itself.
func secretOf(source *cdni.Source, out *outgoing) (field, secret string) {
	auth := source.HeaderAuth
	if auth == nil {
		_, signature, _ := strings.Cut(out.header.Get("Authorization"), "Signature=")
		return "Authorization", signature
	}
	value := auth.Value.Reveal()
	// Of "Bearer abc", the token may be quoted alone.
	if token := value[strings.LastIndexByte(value, ' ')+1:]; len(token) >= shortestSecret {
		return auth.Name, token
	}
	return auth.Name, value
}

// masker replaces a secret in a stream.
type masker struct {
	from         io.Reader
	secret, mask []byte
	// pending has been read. Its first ready bytes may be handed on; the rest may begin the secret.
	pending []byte
	ready   int
	err     error
}

func (m *masker) Read(p []byte) (int, error) {
	for m.ready == 0 && m.err == nil && len(p) > 0 {
		m.fill(p)
	}
	n := copy(p, m.pending[:m.ready])
	m.pending, m.ready = m.pending[n:], m.ready-n
	if len(m.pending) > 0 {
		return n, nil
	}
	return n, m.err
}

func (m *masker) fill(scratch []byte) {
	var n int
	n, m.err = m.from.Read(scratch)
	m.pending = bytes.ReplaceAll(append(m.pending, scratch[:n]...), m.secret, m.mask)
	m.ready = len(m.pending)
	if m.err == nil {
		m.ready = max(0, m.ready-len(m.secret)+1)
	}
}
