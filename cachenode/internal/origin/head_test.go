package origin

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"net/http"
	"net/textproto"
	"strings"
	"testing"

	"fingerpost/cachenode/internal/message"
)

// FuzzHeadReaderAgreesWithNetHTTP compares the status, the fields, the body, whether the connection may be
// used again and what is left on it. The answer arrives in pieces of a size that the fuzzer chooses.
func FuzzHeadReaderAgreesWithNetHTTP(f *testing.F) {
	for _, answer := range wireAnswers {
		if len(answer.text) < 1000 {
			f.Add([]byte(answer.text), uint16(4095), false)
			f.Add([]byte(answer.text), uint16(20), true)
		}
	}
	for _, fields := range []string{
		"Connection: close, X-Hop\r\nX-Hop: 1", "Connection: keep-alive\r\nKeep-Alive: timeout=5", "Content-Length: 2", "Pragma: no-cache",
		"Transfer-Encoding: chunked", "Trailer: A", "A: b\r\n c", "A b: c", "ETag: \"é\"\t",
	} {
		f.Add([]byte("HTTP/1.1 206 Partial\r\nContent-Length: 2\r\n"+fields+"\r\n\r\nabHTTP/1.1"), uint16(4095), false)
	}
	f.Fuzz(func(t *testing.T, text []byte, piece uint16, head bool) {
		if len(text) >= maxHeaderBytes {
			t.Skip()
		}
		method := http.MethodGet
		if head {
			method = http.MethodHead
		}
		if got, want := readOurWay(inPieces(text, piece), method), readWithNetHTTP(text, piece, method); got != want {
			t.Fatalf("%s, answered with %q:\n got %s\nwant %s", method, text, got, want)
		}
	})
}

func inPieces(text []byte, size uint16) io.Reader {
	from := bytes.NewReader(text)
	return readerFunc(func(p []byte) (int, error) { return from.Read(p[:min(len(p), int(size)+1)]) })
}

func readOurWay(from io.Reader, method string) string {
	var in input
	in.init(from)
	resp, body, err := in.readHead(method)
	if err != nil {
		return "no answer"
	}
	if body.framed != nil {
		content, err := io.ReadAll(body.framed)
		return summary(resp, content, err == nil, body.reusable, in.Reader)
	}
	content, _ := io.ReadAll(io.LimitReader(in.Reader, body.left))
	return summary(resp, content, int64(len(content)) == body.left, body.reusable, in.Reader)
}

func readWithNetHTTP(text []byte, piece uint16, method string) string {
	// The second reader keeps step with the first, and sees each Connection field as it was sent.
	reader, raw := bufio.NewReader(inPieces(text, piece)), textproto.NewReader(bufio.NewReader(bytes.NewReader(text)))
	for {
		resp, err := http.ReadResponse(reader, &http.Request{Method: method})
		if err != nil || resp.StatusCode < http.StatusContinue || resp.StatusCode == http.StatusSwitchingProtocols {
			return "no answer"
		}
		_, _ = raw.ReadLine()
		sent, _ := raw.ReadMIMEHeader()
		if resp.StatusCode < http.StatusOK {
			continue
		}
		for name := range strings.SplitSeq(strings.Join(sent["Connection"], ","), ",") {
			resp.Header.Del(strings.Trim(name, " \t"))
		}
		content, err := io.ReadAll(resp.Body)
		return summary(responseOf(resp), content, err == nil, !resp.Close, reader)
	}
}

// summary leaves out the fields that the fetch drops from every response.
func summary(resp Response, content []byte, whole, reusable bool, rest io.Reader) string {
	var h message.Header
	h.Share(resp.Fields)
	h.Del("Connection")
	h.DelHopByHop()
	resp.Fields = h.Fields()
	surplus, _ := io.ReadAll(rest)
	return fmt.Sprintf("%s body=%q whole=%v reusable=%v surplus=%q", describe(resp), content, whole, reusable, surplus)
}
