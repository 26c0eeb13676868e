package admin

import (
	"errors"
	"io"
	"net"
	"strings"
	"testing"
	"testing/iotest"
)

type readerConn struct {
	net.Conn
	from io.Reader
}

func (c readerConn) Read(p []byte) (int, error) { return c.from.Read(p) }

func TestTwoFramingsAreFoundHoweverTheBytesArrive(t *testing.T) {
	const sized, chunked = "PUT / HTTP/1.1\r\nContent-Length: 2\r\n\r\n{}", "PUT / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n"
	for passed, cut := range map[string]string{
		sized + chunked + sized: "",
		sized + "PUT / HTTP/1.1\r\nContent-Length: 5\r\nHost: a\r\nTransfer-Encoding: chunked\r\n": "\r\n0\r\n\r\n",
		"PUT / HTTP/1.1\ntransfer-encoding:chunked\nCONTENT-LENGTH:5\n":                            "\n0\r\n\r\n",
	} {
		for _, from := range []io.Reader{strings.NewReader(passed + cut), iotest.OneByteReader(strings.NewReader(passed + cut))} {
			got, err := io.ReadAll(&framedConn{Conn: readerConn{from: from}})
			if string(got) != passed || errors.Is(err, errTwoFramings) != (cut != "") {
				t.Errorf("%q gave %q, %v", passed+cut, got, err)
			}
		}
	}
}
