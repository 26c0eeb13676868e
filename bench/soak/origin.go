package main

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net"
	"net/http"
	"strconv"
	"sync/atomic"
	"time"
)

const (
	objects     = 4000
	largestSize = 5 << 20
)

// letters is the text that every body is cut from, each version of each object at its own offset.
var letters = func() []byte {
	random, text := rand.New(rand.NewPCG(0, 0)), make([]byte, largestSize+1<<20)
	for i := range text {
		text[i] = 'a' + byte(random.IntN(26))
	}
	return text
}()

// object is an object's number. Its size, lifetime and body are computed from that.
type object int

func (o object) path() string { return fmt.Sprintf("/objects/%d?b=%%2F&a=", o) }

// faulty says that the origin often fails to deliver the object.
func (o object) faulty() bool { return o%11 == 5 }

func (o object) size() int {
	switch {
	case o%97 == 38:
		return largestSize - int(o)
	case o%13 == 7:
		return 300<<10 + int(o)
	case o%3 == 0:
		return 20<<10 + int(o)
	}
	return 100 + int(o)
}

func (o object) cacheControl() string {
	switch o % 17 {
	case 3:
		return "no-store"
	case 4, 9:
		return "max-age=2"
	}
	return "max-age=86400"
}

func (o object) body(version int64) []byte {
	return letters[(int64(o)*257+version*7919)%(1<<20):][:o.size()]
}

// change tracks the versions of something that the soak keeps changing. An answer may show any from done to begun.
type change struct{ begun, done atomic.Int64 }

type origin struct {
	server   *http.Server
	addr     string
	tally    *tally
	versions [objects]change
}

func startOrigin(t *tally) (*origin, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	o, mux := &origin{addr: listener.Addr().String(), tally: t}, http.NewServeMux()
	mux.HandleFunc("GET /objects/{number}", o.serve)
	o.server = &http.Server{Handler: mux, ReadHeaderTimeout: time.Minute}
	go func() { _ = o.server.Serve(listener) }()
	return o, nil
}

func (o *origin) serve(w http.ResponseWriter, r *http.Request) {
	number, _ := strconv.Atoi(r.PathValue("number"))
	wanted := object(number)
	if number < 0 || number >= objects || r.RequestURI != wanted.path() {
		o.tally.note("origin requests", fmt.Errorf("no viewer asked for %s", r.RequestURI))
		http.NotFound(w, r)
		return
	}
	o.tally.note("origin requests", nil)
	version := o.versions[wanted].begun.Load()
	body := wanted.body(version)
	w.Header().Set("ETag", fmt.Sprintf(`"%d"`, version))
	w.Header().Set("Version", strconv.FormatInt(version, 10))
	w.Header().Set("Cache-Control", wanted.cacheControl())
	w.Header().Set("Content-Type", [...]string{"text/plain", "video/mp2t"}[number%2])
	if wanted.faulty() && rand.N(2) == 0 {
		o.tally.note(originFaults, nil)
		fail(w, body)
		return
	}
	http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(body))
}

func fail(w http.ResponseWriter, body []byte) {
	switch kind := rand.N(4); kind {
	case 0:
		w.Header().Set("Cache-Control", "no-store")
		w.WriteHeader(http.StatusInternalServerError)
		return
	case 1, 2: // half of the body, with a length or chunked, and then a stall
		if kind == 1 {
			w.Header().Set("Content-Length", strconv.Itoa(len(body)))
		}
		_, _ = w.Write(body[:len(body)/2])
		_ = http.NewResponseController(w).Flush()
		time.Sleep(rand.N(200 * time.Millisecond))
	}
	panic(http.ErrAbortHandler) // hangs up
}
