package feed

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"fingerpost/internal/base/textfile"
	"fingerpost/internal/model/cdni"
)

const (
	fetchTimeout    = 30 * time.Second
	defaultLifetime = time.Minute
	longestLifetime = 365 * 24 * time.Hour
)

// resource is one HTTP response, with what is needed to revalidate it. The zero Checked means it never expires.
type resource struct {
	Body         []byte        `json:"body"`
	ETag         string        `json:"etag,omitempty"`
	LastModified string        `json:"last-modified,omitempty"`
	Checked      time.Time     `json:"checked,omitzero"`
	Lifetime     time.Duration `json:"lifetime-ns,omitempty"`
	Age          time.Duration `json:"age-ns,omitempty"`
	StaleIfError time.Duration `json:"stale-if-error-ns,omitempty"`
}

func (r resource) expires() time.Time { return r.Checked.Add(max(r.Lifetime-r.Age, 0)) }

// due is a little before expiry, so that a document that can be refreshed never expires,
// but at least a second after the last request.
func (r resource) due() time.Time {
	return r.Checked.Add(max((r.Lifetime-r.Age)/10*9, time.Second))
}

// get fetches target, conditionally if old has validators. modified is false for a 304.
func get(ctx context.Context, client *http.Client, target string, old resource) (next resource, modified bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, fetchTimeout)
	defer cancel()
	defer func() {
		if urlErr, ok := errors.AsType[*url.Error](err); ok {
			err = urlErr.Err
		}
		if err != nil {
			err = fmt.Errorf("cannot fetch %s: %w", withoutQuery(target), err)
		}
	}()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, target, nil)
	if err != nil {
		return old, false, err
	}
	request.Header.Set("Accept", "application/cdni, application/json")
	if old.ETag != "" {
		request.Header.Set("If-None-Match", old.ETag)
	} else if old.LastModified != "" {
		request.Header.Set("If-Modified-Since", old.LastModified)
	}
	began := time.Now()
	response, err := client.Do(request)
	if err != nil {
		return old, false, err
	}
	defer response.Body.Close()
	switch {
	case response.StatusCode == http.StatusNotModified && old.ETag+old.LastModified != "":
		next = old
	case response.StatusCode == http.StatusOK:
		next = resource{ETag: response.Header.Get("ETag"), LastModified: response.Header.Get("Last-Modified"), Lifetime: defaultLifetime}
		next.Body, err = textfile.ReadAll(response.Body, response.ContentLength, cdni.MaxDocumentSize)
		if err != nil {
			return old, false, err
		}
	default:
		return old, false, fmt.Errorf("status %d", response.StatusCode)
	}
	next.Checked = began
	next.readFreshness(response.Header)
	return next, response.StatusCode == http.StatusOK, nil
}

func (r *resource) readFreshness(header http.Header) {
	r.Age = seconds(header.Get("Age"))
	if header.Get("Expires") != "" {
		expires, _ := http.ParseTime(header.Get("Expires"))
		date, err := http.ParseTime(header.Get("Date"))
		if err != nil {
			date = r.Checked
		}
		r.Lifetime = min(max(expires.Sub(date), 0), longestLifetime)
	}
	revalidate := false
	for directive := range strings.SplitSeq(strings.Join(header.Values("Cache-Control"), ","), ",") {
		switch name, value, _ := strings.Cut(strings.ToLower(strings.TrimSpace(directive)), "="); name {
		case "max-age":
			r.Lifetime = seconds(value)
		case "stale-if-error":
			r.StaleIfError = seconds(value)
		case "no-cache", "no-store":
			revalidate = true
		}
	}
	if revalidate {
		r.Lifetime = 0
	}
}

func seconds(text string) time.Duration {
	n, _ := strconv.ParseUint(strings.Trim(text, `"`), 10, 64)
	return time.Duration(min(n, uint64(longestLifetime/time.Second))) * time.Second
}

// withoutQuery is a URL as messages show it: a query may hold a signature.
func withoutQuery(target string) string {
	shown, _, _ := strings.Cut(target, "?")
	return shown
}

// linker fetches the Links of one parse, and records those used.
type linker struct {
	ctx         context.Context
	client      *http.Client
	known, used map[string]resource
	// lenient lets a known copy stand in for one that cannot be fetched. It keeps its expiry.
	lenient bool
}

func (f *Feed) links(ctx context.Context, previous *Version, lenient bool) *linker {
	l := &linker{ctx: ctx, client: f.Client, used: map[string]resource{}, lenient: lenient}
	if previous != nil {
		l.known = previous.links
	}
	return l
}

func (l *linker) fetch(target, _ string) ([]byte, error) {
	link, known := l.known[target]
	if l.client == nil && !known {
		return nil, cdni.ErrNotFetched
	}
	if l.client != nil && (!known || !time.Now().Before(link.due())) {
		var err error
		if link, _, err = get(l.ctx, l.client, target, link); err != nil && (!known || !l.lenient) {
			return nil, err
		}
	}
	l.used[target] = link
	return link.Body, nil
}
