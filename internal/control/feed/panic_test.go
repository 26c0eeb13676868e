package feed

import (
	"context"
	"net/http"
	"strings"
	"testing"
)

type brokenTransport struct{}

func (brokenTransport) RoundTrip(*http.Request) (*http.Response, error) { panic("a bug") }

// firstFailure is a Holder that ends its context at the first failure.
type firstFailure struct{ end context.CancelCauseFunc }

func (firstFailure) Current() (*Version, <-chan struct{}) { return nil, nil }
func (firstFailure) Offer(*Candidate, *Version) error     { return nil }
func (f firstFailure) Failed(err error, _ *Version)       { f.end(err) }

func TestAPanicInAPullIsAFailedPull(t *testing.T) {
	ctx, end := context.WithCancelCause(t.Context())
	f := Feed{URL: "http://127.0.0.1/advertisement", Client: &http.Client{Transport: brokenTransport{}}}
	f.Follow(ctx, firstFailure{end}, func() {})
	if err := context.Cause(ctx); !strings.Contains(err.Error(), "a bug") {
		t.Errorf("the failure is %v", err)
	}
}
