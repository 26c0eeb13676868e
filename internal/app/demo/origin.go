package demo

import (
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"strconv"
	"sync"
	"sync/atomic"
	"time"
)

const (
	segmentSize      = 32 << 10
	overloadDuration = 2 * time.Minute
	maxViewers       = 64
)

// startOrigin serves the content, and the switch for the overload.
func startOrigin(ctx context.Context, l layout) (stop func(), err error) {
	listener, err := net.Listen("tcp", l.Origin.String())
	if err != nil {
		return nil, err
	}
	mux := http.NewServeMux()
	var fetches atomic.Int64
	mux.HandleFunc("GET /hello.txt", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Cache-Control", "max-age=3600")
		fmt.Fprintf(w, "Hello from the origin. This was fetch number %d.\n", fetches.Add(1))
	})
	mux.HandleFunc("GET /segments/", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Cache-Control", "max-age=3600")
		w.Header().Set("Content-Length", strconv.Itoa(segmentSize))
		_, _ = w.Write(make([]byte, segmentSize))
	})
	var running atomic.Bool
	mux.HandleFunc("POST /overload", func(w http.ResponseWriter, _ *http.Request) {
		if running.CompareAndSwap(false, true) {
			go func() {
				defer running.Store(false)
				overload(ctx, l)
			}()
		}
		fmt.Fprintf(w, "The crowd is on its way. Watch http://%s/\n", l.Admin)
	})
	server := &http.Server{Handler: mux, ReadHeaderTimeout: 10 * time.Second}
	go func() { _ = server.Serve(listener) }()
	return func() { server.Close() }, nil
}

// overload plays viewers from all over 198.18.0.0/15, who want three times the first node's hard limit.
func overload(ctx context.Context, l layout) {
	ctx, cancel := context.WithTimeout(ctx, overloadDuration)
	defer cancel()
	client := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: maxViewers}}
	defer client.CloseIdleConnections()
	perSecond := 3 * l.Nodes[0].Hard() / 8 / segmentSize
	tick := time.NewTicker(time.Second / time.Duration(perSecond))
	defer tick.Stop()
	var viewers sync.WaitGroup
	for range maxViewers {
		viewers.Go(func() {
			for {
				select {
				case <-ctx.Done():
					return
				case <-tick.C:
					watchSegment(ctx, client, l)
				}
			}
		})
	}
	viewers.Wait()
}

func watchSegment(ctx context.Context, client *http.Client, l layout) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, fmt.Sprintf("http://%s/segments/%d.ts", l.Redirector, rand.N(200)), nil)
	if err != nil {
		return
	}
	request.Host = host
	request.Header.Set("X-Forwarded-For", fmt.Sprintf("198.%d.%d.1", 18+rand.N(2), rand.N(256)))
	if response, err := client.Do(request); err == nil {
		_, _ = io.Copy(io.Discard, response.Body)
		response.Body.Close()
	}
}
