package httpserve

import (
	"bufio"
	"bytes"
	"errors"

	"github.com/valyala/fasthttp"
)

var (
	errBareLineFeed  = errors.New("a line ends without a carriage return")
	errNoRequestLine = errors.New("the first line is not a request line")
	errLongLine      = errors.New("the request line is too long")
	errLongHead      = errors.New("the request's head is too long")
)

// readRequestHead reads one head into header. It is the one parser of requests, whatever protocol brought them.
func readRequestHead(r *bufio.Reader, header *fasthttp.RequestHeader) error {
	if err := awaitHead(r); err != nil {
		return err
	}
	return header.Read(r)
}

// awaitHead waits until r holds a whole head. It refuses a line that ends in a bare LF: a proxy in front may
// have taken that for part of a value, and at the end of a head fasthttp would wait for a CRLF that never comes.
func awaitHead(r *bufio.Reader) error {
	lineStart, searched := 0, 0
	for {
		buffered, _ := r.Peek(r.Buffered())
		for {
			length := bytes.IndexByte(buffered[searched:], '\n')
			if length < 0 {
				break
			}
			end := searched + length
			if end == 0 || buffered[end-1] != '\r' {
				return errBareLineFeed
			}
			if end == lineStart+1 {
				return nil
			}
			// A client that speaks something else, such as HTTP/0.9, may be waiting for an answer already.
			if lineStart == 0 && end+1 == len(buffered) && !bytes.Contains(buffered, []byte(" HTTP/")) {
				return errNoRequestLine
			}
			lineStart, searched = end+1, end+1
		}
		searched = len(buffered)
		switch _, err := r.Peek(searched + 1); {
		case errors.Is(err, bufio.ErrBufferFull) && lineStart == 0:
			return errLongLine
		case errors.Is(err, bufio.ErrBufferFull):
			return errLongHead
		case err != nil:
			return err
		}
	}
}
