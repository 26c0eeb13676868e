package triggers

import (
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"

	"fingerpost/internal/test/testkit"
)

// script answers requests in turn, each with a status and a body, and the last one for ever.
type script []struct {
	status int
	body   string
}

func (s *script) RoundTrip(r *http.Request) (*http.Response, error) {
	w, next := httptest.NewRecorder(), (*s)[0]
	if len(*s) > 1 {
		*s = (*s)[1:]
	}
	w.Header().Set("Location", "triggers/7")
	w.WriteHeader(next.status)
	_, _ = io.WriteString(w, next.body)
	response := w.Result()
	response.Request = r
	return response, nil
}

func (s script) client() *Client {
	return &Client{HTTP: &http.Client{Transport: &s}, URL: "http://127.0.0.1" + Path}
}

func TestTheClientWaitsOutAHandoverAndASlowNode(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		answers := script{{503, ""}, {201, `{"status": "pending"}`}, {503, ""}}
		for range 8 {
			answers = append(answers, script{{200, `{"status": "active", "fingerpost-waiting-for": ["west"]}`}}...)
		}
		c := append(answers, script{{200, `{"status": "complete"}`}}...).client()
		_, location, err := c.Send(t.Context(), oneURL(Purge))
		testkit.Must(t, err)
		same(t, location, "http://127.0.0.1/v1/triggers/7")
		var waitingFor []string
		status, err := c.Await(t.Context(), location, func(s Status) { waitingFor = s.WaitingFor })
		testkit.Must(t, err)
		same(t, status.State, Complete)
		same(t, waitingFor, []string{"west"})
	})
}

func TestTheClientSaysWhyItGaveUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, _, err := script{{503, `{"detail": "NATS is down"}`}}.client().Send(t.Context(), oneURL(Purge))
		refusal, _ := errors.AsType[*Refusal](err)
		same(t, refusal, &Refusal{503, "NATS is down"})
		_, _, err = script{{200, `<html>`}}.client().Send(t.Context(), oneURL(Purge))
		if err == nil || !strings.Contains(err.Error(), "is it a cache node's admin listener?") {
			t.Errorf("got %v", err)
		}
	})
}
