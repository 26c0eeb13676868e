//go:build linux

package main

import (
	"fmt"
	"math/rand/v2"
	"net"
	"net/http"
	"strconv"
	"sync/atomic"
)

const (
	kibibyte      = 1 << 10
	largestObject = 2 << 20
	// Objects start at this many different places in the noise, so that one is not taken for another.
	objectStarts = 65_521
)

var noise = func() []byte {
	bytes := make([]byte, largestObject+objectStarts)
	_, _ = rand.NewChaCha8([32]byte{}).Read(bytes)
	return bytes
}()

func object(size, number int) []byte { return noise[number%objectStarts:][:size] }

// An origin serves /SIZE/NUMBER from the clients' core. Its count tells hits from misses, whatever a cache says of itself.
type origin struct {
	net.Listener
	requests atomic.Int64
}

func startOrigin() (*origin, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	o := &origin{Listener: listener}
	go func() { _ = http.Serve(listener, o) }()
	return o, nil
}

func (o *origin) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	var size, number uint32
	if _, err := fmt.Sscanf(r.URL.Path, "/%d/%d", &size, &number); err != nil || size > largestObject {
		http.NotFound(w, r)
		return
	}
	o.requests.Add(1)
	header := w.Header()
	header.Set("Cache-Control", "max-age=3600")
	header.Set("Content-Type", "video/mp4")
	header.Set("Content-Length", strconv.Itoa(int(size)))
	header.Set("ETag", fmt.Sprintf(`"%d"`, number))
	_, _ = w.Write(object(int(size), int(number)))
}
