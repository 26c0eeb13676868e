package monitor

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"

	"fingerpost/internal/base/panics"
	"fingerpost/internal/base/textfile"
)

// largestAnswer bounds a telemetry document and the answer to a query.
const largestAnswer = 1 << 20

func get(ctx context.Context, client *http.Client, address string) (*http.Response, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return nil, plain(err)
	}
	req.Header.Set("Cache-Control", "no-cache")
	resp, err := client.Do(req)
	return resp, plain(err)
}

// plain leaves the URL, which may hold a secret, out of an error.
func plain(err error) error {
	if errors.Is(err, context.DeadlineExceeded) {
		return errors.New("no complete answer in time")
	}
	if urlErr, ok := errors.AsType[*url.Error](err); ok {
		return urlErr.Err
	}
	return err
}

// guarded runs one request to a dCDN, and makes a panic in it that request's error.
func guarded[T any](request func() (T, error)) (result T, err error) {
	err = panics.Catch(func() (err error) {
		result, err = request()
		return err
	})
	return result, err
}

func statusError(resp *http.Response) error {
	if resp.StatusCode/100 == 2 {
		return nil
	}
	return fmt.Errorf("status %d %s", resp.StatusCode, http.StatusText(resp.StatusCode))
}

func readText(resp *http.Response) ([]byte, error) {
	body, err := textfile.ReadAll(resp.Body, resp.ContentLength, largestAnswer)
	if err != nil {
		return nil, fmt.Errorf("cannot read the answer: %w", plain(err))
	}
	return textfile.Decode(body)
}
