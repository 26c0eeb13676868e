package main

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
)

// errFailed marks an error status or a broken transfer. That is allowed while the origin or a node is being broken
// on purpose; a wrong byte never is.
var errFailed = errors.New("the viewer saw a failure")

// ask is one request to a cache node.
type ask struct {
	object   object
	versions *change
	// oldest is the earliest version that the answer may have: all nodes had purged those before it.
	oldest int64
	// from and to bound the bytes, if ranged. The viewer hangs up after leaveAfter of them.
	from, to, leaveAfter int
	ranged               bool
}

func (v *viewer) fetch(node *process, url, host string, wanted object, before moment) {
	a := ask{object: wanted, versions: &v.origin.versions[wanted], to: wanted.size(), leaveAfter: wanted.size() + 1}
	a.oldest = a.versions.done.Load()
	what, header := wholeBodies, http.Header{}
	switch n := v.random.IntN(100); {
	case n < 20:
		a.from = v.random.IntN(a.to)
		a.to, a.ranged, what = a.from+1+v.random.IntN(a.to-a.from), true, rangeBodies
		header.Set("Range", fmt.Sprintf("bytes=%d-%d", a.from, a.to-1))
	case n < 35:
		header.Set("Accept-Encoding", "gzip")
	case n < 38:
		a.leaveAfter, what = v.random.IntN(a.to), "bodies left half read"
	}

	response, err := get(v.client, url, host, header)
	if err != nil {
		err = fmt.Errorf("%w: %w", errFailed, err)
	} else {
		v.tally.countProtocol(response)
		err = a.judge(response, v.buffer)
		response.Body.Close()
	}
	if errors.Is(err, errFailed) {
		switch {
		case node == v.isp && response != nil && response.Header.Get("Location") == v.scheme+fallback+wanted.path():
			what, err = "viewers sent back by a full node", nil
		case node == v.west && !v.outage.throughout(before.outage, up):
			what, err = "failures while a node was down", nil
		case wanted.faulty():
			what, err = "failures passed on from the origin", nil
		case wanted.size() > 1<<20 && a.versions.begun.Load() > a.oldest:
			what, err = "transfers of slices broken off by a new version", nil
		}
	}
	if err != nil {
		err = fmt.Errorf("%s, %s, %v: %w", node.name, wanted.path(), header, err)
	}
	v.tally.note(what, err)
}

func (a ask) judge(response *http.Response, buffer []byte) error {
	switch status := response.StatusCode; {
	case status == http.StatusFound || status >= http.StatusInternalServerError:
		return fmt.Errorf("%w: status %d, %s", errFailed, status, response.Header.Get("Cache-Status"))
	case status == http.StatusOK: // a range may be ignored
		a.from, a.to = 0, a.object.size()
	case status != http.StatusPartialContent || !a.ranged:
		return fmt.Errorf("status %d", status)
	case response.Header.Get("Content-Range") != fmt.Sprintf("bytes %d-%d/%d", a.from, a.to-1, a.object.size()):
		return fmt.Errorf("the range %q", response.Header.Get("Content-Range"))
	}
	version, err := strconv.ParseInt(response.Header.Get("Version"), 10, 64)
	if err != nil || version < a.oldest || version > a.versions.begun.Load() {
		return fmt.Errorf("version %q after a purge up to %d, %s", response.Header.Get("Version"), a.oldest, response.Header.Get("Cache-Status"))
	}
	var body io.Reader = response.Body
	if response.Header.Get("Content-Encoding") == "gzip" {
		if body, err = gzip.NewReader(body); err != nil {
			return fmt.Errorf("%w: %w", errFailed, err)
		}
	}
	want := a.object.body(version)[a.from:a.to]
	for read := 0; read < a.leaveAfter; {
		n, err := body.Read(buffer)
		if !bytes.HasPrefix(want[read:], buffer[:n]) {
			return fmt.Errorf("wrong bytes after %d, %s", read, response.Header.Get("Cache-Status"))
		}
		switch read += n; {
		case err == nil:
		case !errors.Is(err, io.EOF):
			return fmt.Errorf("%w: after %d bytes: %w", errFailed, read, err)
		case read < len(want):
			return fmt.Errorf("%d of %d bytes were passed off as the whole", read, len(want))
		default:
			return nil
		}
	}
	return nil
}
