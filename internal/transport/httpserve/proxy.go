package httpserve

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"

	"github.com/pires/go-proxyproto"
)

const (
	maxProxyLine = 107
	// proxyV2Start is the size of the signature, the command, the family and the length of a version 2 header.
	proxyV2Start = 16
	// proxyV2Unspecified is the command PROXY with the family UNSPEC.
	proxyV2Unspecified = "\x21\x00"
)

// readProxyHeader takes the peer from a PROXY header, if the connection starts with one that names it.
func (s *socket) readProxyHeader() error {
	r := bufio.NewReader(s)
	if _, err := r.Peek(1); err != nil {
		return err
	}
	header, err := parseProxyHeader(r)
	if err != nil && !errors.Is(err, proxyproto.ErrNoProxyProtocol) {
		return &proxyError{err}
	}
	if err == nil && !header.Command.IsLocal() {
		s.setPeer(header.SourceAddr)
	}
	rest, _ := r.Peek(r.Buffered())
	s.unread = bytes.Clone(rest)
	return nil
}

// proxyError is a fault in a PROXY header, as opposed to a connection that ended before its first byte.
type proxyError struct{ error }

// parseProxyHeader adds two cases that the library refuses, and that the protocol advises a receiver to take:
// a version 1 line that comes in several packets, and a version 2 header that names no address.
func parseProxyHeader(r *bufio.Reader) (*proxyproto.Header, error) {
	switch {
	case startsWith(r, proxyproto.SIGV1):
		for line, _ := r.Peek(r.Buffered()); len(line) < maxProxyLine && !bytes.Contains(line, []byte("\n")); line, _ = r.Peek(r.Buffered()) {
			if _, err := r.Peek(len(line) + 1); err != nil {
				return nil, err
			}
		}
	case startsWith(r, proxyproto.SIGV2):
		start, err := r.Peek(proxyV2Start)
		if err != nil {
			return nil, err
		}
		if rest, found := bytes.CutPrefix(start[len(proxyproto.SIGV2):], []byte(proxyV2Unspecified)); found {
			_, err := r.Discard(proxyV2Start + int(binary.BigEndian.Uint16(rest)))
			return &proxyproto.Header{Command: proxyproto.LOCAL}, err
		}
	default:
		return nil, proxyproto.ErrNoProxyProtocol
	}
	return proxyproto.Read(r)
}

// startsWith waits for no more input than it takes to tell.
func startsWith(r *bufio.Reader, prefix []byte) bool {
	for n := 1; n <= len(prefix); n++ {
		if start, _ := r.Peek(n); !bytes.Equal(start, prefix[:n]) {
			return false
		}
	}
	return true
}
