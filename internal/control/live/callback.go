package live

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"sync"
	"time"

	"fingerpost/internal/base/timing"
)

const (
	callbackPart    = "callback"
	callbackTimeout = 10 * time.Second
	// withdrawTimeout bounds how long a stopping node tries to tell its uCDN.
	withdrawTimeout = 2 * time.Second
)

// announcer remembers what the uCDN has been told.
type announcer struct {
	mu   sync.Mutex // held during a call, so that calls arrive in order
	url  string
	told []byte
}

// Withdraw drains the cache node, if there is one, and tries once to tell the uCDN.
func (s *System) Withdraw(ctx context.Context) {
	if s.Node == nil {
		return
	}
	s.DrainNode(true)
	ctx, cancel := context.WithTimeout(ctx, withdrawTimeout)
	defer cancel()
	go func() {
		s.callUCDN(ctx)
		cancel()
	}()
	<-ctx.Done()
}

// Announce sends the node's advertisement to the uCDN's callback now, and again whenever it changes.
func (s *System) Announce() {
	if s.Node == nil {
		return
	}
	s.tasks.Go(func() { s.Monitor.Recheck(s.ctx) }) // the node may be one of this process's own dCDNs
	s.tasks.Go(func() {
		backoff := timing.Backoff{First: 250 * time.Millisecond, Longest: 30 * time.Second}
		for {
			s.changing.Lock()
			changed := s.changed
			s.changing.Unlock()
			var retry <-chan time.Time
			if s.callUCDN(s.ctx) {
				backoff.Reset()
			} else {
				retry = time.After(backoff.Next())
			}
			select {
			case <-s.ctx.Done():
				return
			case <-changed:
			case <-retry:
			}
		}
	})
}

// callUCDN reports whether the uCDN now has the current advertisement, or does not want it.
func (s *System) callUCDN(ctx context.Context) bool {
	a := &s.announcer
	a.mu.Lock()
	defer a.mu.Unlock()
	in := s.State().in
	url := string(in.config.Cache.Callback)
	if s.othersCarryOn(url) || url == "" {
		a.told = nil
		s.failures.set(callbackPart, byCallback, nil)
		return true
	}
	document := s.Node.Control().Meter.Advertisement()
	if url == a.url && bytes.Equal(document, a.told) {
		return true
	}
	// After a failure the uCDN may hold either version.
	a.told = nil
	err := put(ctx, in.credentials.clients[CacheMetadata], url, document)
	if err == nil {
		a.url, a.told = url, document
	}
	if s.ctx.Err() == nil {
		s.record(callbackPart, byCallback, err)
	}
	return err == nil
}

func put(ctx context.Context, client *http.Client, url string, document []byte) error {
	ctx, cancel := context.WithTimeout(ctx, callbackTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodPut, url, bytes.NewReader(document))
	if err != nil {
		return err
	}
	request.Header.Set("Content-Type", "application/cdni; ptype="+AdvertisementType)
	response, err := client.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode/100 != 2 || response.Request.Method != http.MethodPut {
		reason, _ := io.ReadAll(io.LimitReader(response.Body, 512))
		return fmt.Errorf("the uCDN answered the callback with status %d: %s", response.StatusCode, reason)
	}
	return nil
}
