// Package callback sends a cache node's advertisement to its uCDN whenever it changes, so that the uCDN need not poll.
package callback

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"sync"
	"time"

	"fingerpost/internal/base/panics"
	"fingerpost/internal/base/timing"
	"fingerpost/internal/control/feed"
	"fingerpost/internal/control/journal"
)

// Part is the callback's name in the journal.
const Part = "callback"

const (
	callTimeout = 10 * time.Second
	// briefTimeout bounds how long a stopping node tries to tell its uCDN.
	briefTimeout = 2 * time.Second
)

// Message is what the uCDN should know, and how to tell it. With no URL there is nothing to tell.
type Message struct {
	URL           string
	Client        *http.Client
	Advertisement []byte
}

// Client remembers what one uCDN has been told.
type Client struct {
	journal *journal.Journal
	current func() Message
	wake    chan struct{}

	mu   sync.Mutex // held during a call, so that calls arrive in order
	told Message
}

// New returns a Client that asks current what to send.
func New(j *journal.Journal, current func() Message) *Client {
	return &Client{journal: j, current: current, wake: make(chan struct{}, 1)}
}

// Wake says that the message may have changed. It does not wait.
func (c *Client) Wake() {
	select {
	case c.wake <- struct{}{}:
	default:
	}
}

// Run keeps the uCDN up to date until ctx ends.
func (c *Client) Run(ctx context.Context) {
	backoff := timing.Backoff{First: 250 * time.Millisecond, Longest: 30 * time.Second}
	for ctx.Err() == nil {
		var retry <-chan time.Time
		if c.send(ctx) {
			backoff.Reset()
		} else {
			retry = time.After(backoff.Next())
		}
		select {
		case <-ctx.Done():
		case <-c.wake:
		case <-retry:
		}
	}
}

// SendBriefly tries once, and gives up soon even if an earlier call still hangs.
func (c *Client) SendBriefly(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, briefTimeout)
	defer cancel()
	go func() {
		c.send(ctx)
		cancel()
	}()
	<-ctx.Done()
}

// send reports whether the uCDN now has the current advertisement, or does not want it.
func (c *Client) send(ctx context.Context) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	// After a failure the uCDN may hold either version, so told is set again only on success.
	told := c.told
	c.told = Message{}
	err := panics.Catch(func() error {
		message := c.current()
		if message.URL == "" {
			c.journal.Forget(Part, journal.ByCallback)
		} else if message.URL != told.URL || !bytes.Equal(message.Advertisement, told.Advertisement) {
			if err := message.put(ctx); err != nil {
				return err
			}
		}
		c.told = message
		return nil
	})
	if ctx.Err() != context.Canceled {
		c.journal.RecordIfNew(Part, journal.ByCallback, err)
	}
	return err == nil
}

func (m Message) put(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodPut, m.URL, bytes.NewReader(m.Advertisement))
	if err != nil {
		return err
	}
	request.Header.Set("Content-Type", "application/cdni; ptype="+feed.AdvertisementType)
	response, err := m.Client.Do(request)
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
