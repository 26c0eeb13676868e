package triggers

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"time"

	"fingerpost/internal/base/timing"
)

const (
	firstPoll = 20 * time.Millisecond
	lastPoll  = time.Second
	// A node answers 503 while it starts or hands over.
	unavailableTries = 10
	// A status resource repeats its trigger in its errors, and is indented.
	maxAnswerSize = 8 * MaxCommandSize
)

// Client is the uCDN's side of the interface.
type Client struct {
	// HTTP carries the credentials.
	HTTP *http.Client
	// URL is the collection of all status resources.
	URL   string
	CDNID string
}

// Refusal is an answer that is not a status resource.
type Refusal struct {
	Status int
	Detail string
}

func (r *Refusal) Error() string {
	text := fmt.Sprintf("the node answered %d %s", r.Status, http.StatusText(r.Status))
	if r.Detail != "" {
		text += ": " + r.Detail
	}
	return text
}

// Send starts a trigger, and returns its status resource with that resource's URL.
func (c *Client) Send(ctx context.Context, t *Spec) (status Status, location string, err error) {
	body, err := json.Marshal(Command{Trigger: t, CDNPath: []string{c.CDNID}})
	if err != nil {
		return Status{}, "", err
	}
	return c.exchange(ctx, http.MethodPost, c.URL, body)
}

// Await polls a status resource until its trigger has finished. If that takes long, it calls waiting at each poll.
func (c *Client) Await(ctx context.Context, location string, waiting func(Status)) (Status, error) {
	for pause := firstPoll; ; pause = min(2*pause, lastPoll) {
		status, _, err := c.exchange(ctx, http.MethodGet, location, nil)
		if err != nil || status.State.Finished() {
			return status, err
		}
		if pause == lastPoll {
			waiting(status)
		}
		if !timing.Sleep(ctx, pause) {
			return status, ctx.Err()
		}
	}
}

func (c *Client) exchange(ctx context.Context, method, url string, body []byte) (Status, string, error) {
	for try := 1; ; try++ {
		request, err := http.NewRequestWithContext(ctx, method, url, bytes.NewReader(body))
		if err != nil {
			return Status{}, "", err
		}
		if body != nil {
			request.Header.Set("Content-Type", "application/cdni; ptype="+CommandType)
		}
		response, err := c.HTTP.Do(request)
		if err != nil {
			return Status{}, "", err
		}
		status, location, err := readAnswer(response)
		response.Body.Close()
		if response.StatusCode != http.StatusServiceUnavailable || try == unavailableTries || !timing.Sleep(ctx, lastPoll) {
			return status, location, err
		}
	}
}

func readAnswer(response *http.Response) (status Status, location string, err error) {
	decoder := json.NewDecoder(io.LimitReader(response.Body, maxAnswerSize))
	if response.StatusCode != http.StatusOK && response.StatusCode != http.StatusCreated {
		var problem struct{ Detail string }
		_ = decoder.Decode(&problem) // a proxy's own error page has no detail
		return Status{}, "", &Refusal{response.StatusCode, problem.Detail}
	}
	if err := decoder.Decode(&status); err != nil || status.State == "" {
		return Status{}, "", fmt.Errorf("%s did not answer with a trigger's status: is it a cache node's admin listener?", response.Request.URL)
	}
	if u, err := response.Location(); err == nil {
		location = u.String()
	}
	return status, location, nil
}
