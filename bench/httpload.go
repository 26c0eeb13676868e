//go:build linux

package main

import (
	"bytes"
	"fmt"
	"net/netip"
	"strconv"

	"golang.org/x/sys/unix"
)

const (
	connections  = 64
	commonFields = "User-Agent: Mozilla/5.0 (Macintosh) AppleWebKit/605.1.15 Version/17.0 Safari/605.1.15\r\nAccept: */*\r\n\r\n"
)

// An expectation is what a response must have.
type expectation struct {
	statusLine string
	// field is a whole line of the head, or empty.
	field []byte
	// body is nil if any will do.
	body []byte
}

type httpConversation struct {
	// request appends the next request, and sets what to expect of its response.
	request func(dst []byte, want *expectation) []byte
	want    expectation
	head    []byte
	inBody  bool
	left    int
}

func httpWork(request func([]byte, *expectation) []byte) workload {
	return workload{socketType: unix.SOCK_STREAM, sockets: connections, converse: func() conversation { return &httpConversation{request: request} }}
}

// redirectWork asks for each of some hosts in turn. place appends the host that a client must be sent to.
func redirectWork(t *table, hosts []string, place func(dst []byte, host int, c client) []byte) workload {
	const path = "/vod/1/movie.mp4?start=10"
	next, host := t.inTurn(), 0
	return httpWork(func(dst []byte, want *expectation) []byte {
		c := next()
		host = (host + 1) % len(hosts)
		want.statusLine = "HTTP/1.1 302 "
		want.field = append(place(append(want.field[:0], "\r\nLocation: http://"...), host, c), path+"\r\n"...)
		dst = append(append(append(dst, "GET "+path+" HTTP/1.1\r\nHost: "...), hosts[host]...), "\r\nX-Forwarded-For: "...)
		return append(netip.AddrFrom4(c.addr).AppendTo(dst), "\r\n"+commonFields...)
	})
}

// tableWork expects each client to be redirected to its target in t.
func tableWork(t *table) workload {
	return redirectWork(t, []string{videoHost}, func(dst []byte, _ int, c client) []byte {
		return append(strconv.AppendInt(append(dst, 't'), int64(c.target), 10), targetDomain...)
	})
}

// objectWork asks for each of some objects in turn or, with 0 objects, never for the same one twice.
func objectWork(size, objects int, field string) workload {
	next := 0
	w := httpWork(func(dst []byte, want *expectation) []byte {
		next++
		if objects > 0 {
			next %= objects
		}
		want.statusLine, want.field, want.body = "HTTP/1.1 200 ", append(want.field[:0], field...), object(size, next)
		dst = strconv.AppendInt(append(dst, "GET /"...), int64(size), 10)
		dst = strconv.AppendInt(append(dst, '/'), int64(next), 10)
		return append(dst, " HTTP/1.1\r\nHost: "+videoHost+"\r\n"+commonFields...)
	})
	w.objects, w.missing = objects, objects == 0
	return w
}

func (c *httpConversation) ask(dst []byte) []byte {
	c.head, c.inBody = c.head[:0], false
	return c.request(dst, &c.want)
}

func (c *httpConversation) hear(data []byte) (bool, error) {
	if !c.inBody {
		if len(c.head) > 0 {
			data = append(c.head, data...)
		}
		end := bytes.Index(data, []byte("\r\n\r\n"))
		if end < 0 {
			c.head = append(c.head[:0], data...)
			return false, nil
		}
		if err := c.readHead(data[:end+2]); err != nil {
			return false, err
		}
		data, c.inBody = data[end+4:], true
	}
	if len(data) > c.left || c.want.body != nil && !bytes.HasPrefix(c.want.body[len(c.want.body)-c.left:], data) {
		return false, fmt.Errorf("the body is wrong within its last %d bytes", c.left)
	}
	c.left -= len(data)
	return c.left == 0, nil
}

func (c *httpConversation) readHead(head []byte) (err error) {
	_, length, _ := bytes.Cut(head, []byte("\r\nContent-Length: "))
	length, _, _ = bytes.Cut(length, []byte("\r\n"))
	c.left, err = strconv.Atoi(string(length))
	if err != nil || !bytes.HasPrefix(head, []byte(c.want.statusLine)) || !bytes.Contains(head, c.want.field) || c.want.body != nil && c.left != len(c.want.body) {
		return fmt.Errorf("want %q with %q and %d bytes, got %q", c.want.statusLine, c.want.field, len(c.want.body), head)
	}
	return nil
}
