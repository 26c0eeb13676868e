package origin

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/textproto"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"

	"fingerpost/cachenode/internal/message"
)

var errHeadTooLarge = errors.New("the response's head is too large")

// input is what arrives on a connection.
type input struct {
	*bufio.Reader
	tap
}

// tap lies below the buffer. It bounds a head, and can keep a copy of it.
type tap struct {
	from io.Reader
	left int64
	// copied is nil unless a copy is being kept.
	copied []byte
}

func (in *input) init(from io.Reader) {
	in.from, in.left = from, maxHeaderBytes
	in.Reader = bufio.NewReader(readerFunc(in.read))
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

func (t *tap) read(p []byte) (int, error) {
	if t.left == 0 {
		return 0, errHeadTooLarge
	}
	n, err := t.from.Read(p[:min(int64(len(p)), t.left)])
	t.left -= int64(n)
	if t.copied != nil {
		t.copied = append(t.copied, p[:n]...)
	}
	return n, err
}

// framing says where a response's body ends.
type framing struct {
	// framed is net/http's reader. Without one, the body is the next left bytes.
	framed io.Reader
	left   int64
	// reusable says that the connection may carry another request afterwards.
	reusable bool
}

// readHead reads the head of the final response to a request. The Response has no Body yet.
func (in *input) readHead(method string) (Response, framing, error) {
	if _, err := in.Peek(1); errors.Is(err, io.EOF) {
		return Response{}, framing{}, io.ErrUnexpectedEOF
	} else if err != nil {
		return Response{}, framing{}, err
	}
	arrived, _ := in.Peek(in.Buffered())
	if resp, size := readOrdinaryHead(arrived); size > 0 && method == http.MethodGet {
		_, err := in.Discard(size)
		return resp, framing{left: resp.Length, reusable: true}, err
	}
	in.copied = bytes.Clone(arrived)
	defer func() { in.copied = nil }()
	for {
		start := len(in.copied) - in.Buffered()
		resp, err := http.ReadResponse(in.Reader, &http.Request{Method: method}) //nolint:bodyclose // Closing would read it to its end.
		switch {
		case err != nil && in.left == 0:
			return Response{}, framing{}, errHeadTooLarge
		case err != nil:
			return Response{}, framing{}, err
		case resp.StatusCode < http.StatusContinue || resp.StatusCode == http.StatusSwitchingProtocols:
			return Response{}, framing{}, fmt.Errorf("unexpected status %d", resp.StatusCode)
		case resp.StatusCode >= http.StatusOK:
			dropConnectionOptions(resp, in.copied[start:])
			body := framing{reusable: !resp.Close}
			if resp.Body != http.NoBody {
				body.framed = resp.Body
			}
			return Response{Status: resp.StatusCode, Fields: fieldsOf(resp.Header), Length: resp.ContentLength}, body, nil
		}
	}
}

// dropConnectionOptions removes the fields that Connection names. If it also says "close", net/http
// has removed Connection itself, so that it must be read from the head's text.
func dropConnectionOptions(resp *http.Response, head []byte) {
	lines := resp.Header["Connection"]
	if resp.Close && lines == nil {
		_, fields, _ := bytes.Cut(head, []byte("\n"))
		header, _ := textproto.NewReader(bufio.NewReaderSize(bytes.NewReader(fields), 512)).ReadMIMEHeader()
		lines = header["Connection"]
	}
	for _, line := range lines {
		for name := range strings.SplitSeq(line, ",") {
			resp.Header.Del(message.TrimSpace(name))
		}
	}
}

func fieldsOf(header http.Header) []message.Field {
	// net/http lets a name with a space pass, which a viewer might read as another field.
	return slices.DeleteFunc(message.FromHTTP(header), func(f message.Field) bool { return !httpguts.ValidHeaderFieldName(f.Name) })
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
	value = message.TrimSpace(value)
	if !ended || !named || !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value) {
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
