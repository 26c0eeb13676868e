package triggers

import (
	"context"
	"errors"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"fingerpost/cachenode"
	"fingerpost/internal/base/panics"
	"fingerpost/internal/model/cdni"
)

// Together these bound the load that prepositions put on origins.
const (
	activePrepositions = 4
	fetchesEach        = 4
)

// maxDescriptions bounds a status resource whose URLs each fail in their own words.
const maxDescriptions = 100

// Content is a cache node's store of content.
type Content interface {
	Purge(cachenode.Purge) error
	MayMiss(cachenode.Purge) cachenode.Purge
	Preposition(ctx context.Context, url string) error
}

// Metadata is a cache node's copy of the uCDN's metadata.
type Metadata interface {
	// Hosts returns nil if there is no metadata yet.
	Hosts() *cdni.HostIndex
	// URLs lists where the metadata, with its links, is pulled from.
	URLs() []string
	// Refresh pulls now, and returns once the node has metadata that it may use or has failed to get it.
	// Copies of the stale URLs are not used again unless confirmed, nor offered for confirmation if erase is set.
	Refresh(ctx context.Context, stale []string, erase bool) error
}

// Local is the Executor for the node in this process.
type Local struct {
	content  Content
	metadata Metadata
	turns    chan struct{}
}

// NewLocal returns the Executor for one node.
func NewLocal(content Content, metadata Metadata) *Local {
	return &Local{content: content, metadata: metadata, turns: make(chan struct{}, activePrepositions)}
}

// Begin purges or invalidates content, durably. All else is left for Finish.
func (l *Local) Begin(_ context.Context, _ string, t *Spec) (Outcome, error) {
	outcome := Outcome{State: Complete}
	if !t.metadata().empty() || t.Type == Preposition && len(t.ContentURLs) > 0 {
		outcome.State = Pending
	}
	if t.Type == Preposition {
		if len(t.CCIDs) > 0 {
			outcome.Errors = []Error{{EReject, Selection{CCIDs: t.CCIDs}, "a collection id does not say which URLs to fetch; list them in content.urls"}}
		}
		return outcome, nil
	}
	err := panics.Catch(func() (err error) {
		outcome.Errors, outcome.Warnings, err = l.purge(t)
		return err
	})
	return outcome, err
}

// Finish acts on metadata, and then prepositions content, which may need that metadata.
func (l *Local) Finish(ctx context.Context, _ string, t *Spec, started func(...string)) Outcome {
	return finishOrFail(t, func() Outcome { return l.finish(ctx, t, started) })
}

func (l *Local) finish(ctx context.Context, t *Spec, started func(...string)) Outcome {
	if t.Type != Preposition {
		started()
		return Outcome{State: Complete, Errors: l.dropMetadata(ctx, t)}
	}
	select {
	case l.turns <- struct{}{}:
		defer func() { <-l.turns }()
	case <-ctx.Done():
	}
	if ctx.Err() != nil {
		return Outcome{State: Pending}
	}
	started()
	return Outcome{State: Complete, Errors: append(l.fetchMetadata(ctx, t.MetadataURLs), l.fetchContent(ctx, t.ContentURLs)...)}
}

func (l *Local) dropMetadata(ctx context.Context, t *Spec) []Error {
	stale, matched := selectMetadata(l.metadata.URLs(), t.Selection)
	if len(stale) == 0 {
		return nil
	}
	if err := l.metadata.Refresh(ctx, stale, t.Type == Purge); err != nil {
		return []Error{failure(ctx, EMeta, matched, err)}
	}
	// What was fetched since Begin was fetched by the old metadata.
	if _, _, err := l.purge(t); err != nil {
		return []Error{failure(ctx, ECDN, t.content(), err)}
	}
	return nil
}

// selectMetadata returns those of the held URLs that s selects, and the part of s that selects any.
func selectMetadata(held []string, s Selection) (selected []string, matched Selection) {
	targets, byName := make([]target, len(held)), map[string][]string{}
	for i, text := range held {
		targets[i], _ = parseURL(text)
		byName[targets[i].plain()] = append(byName[targets[i].plain()], text)
	}
	for _, text := range s.MetadataURLs {
		written, _ := parseURL(text)
		before := len(selected)
		for _, u := range append(otherReadings(text), written) {
			selected = append(selected, byName[u.plain()]...)
		}
		if len(selected) > before {
			matched.MetadataURLs = append(matched.MetadataURLs, text)
		}
	}
	for _, p := range s.MetadataPatterns {
		before, matches := len(selected), p.matcher()
		for i, u := range targets {
			if matches(u) {
				selected = append(selected, held[i])
			}
		}
		if len(selected) > before {
			matched.MetadataPatterns = append(matched.MetadataPatterns, p)
		}
	}
	slices.Sort(selected)
	return slices.Compact(selected), matched
}

// fetchMetadata pulls the HostIndex and its links. No other URL is fetched: nothing would say what it is for.
func (l *Local) fetchMetadata(ctx context.Context, urls []string) []Error {
	if len(urls) == 0 {
		return nil
	}
	if err := l.metadata.Refresh(ctx, nil, false); err != nil {
		return []Error{failure(ctx, EMeta, Selection{MetadataURLs: urls}, err)}
	}
	_, held := selectMetadata(l.metadata.URLs(), Selection{MetadataURLs: urls})
	slices.Sort(held.MetadataURLs)
	missing := slices.DeleteFunc(slices.Clone(urls), func(url string) bool {
		_, found := slices.BinarySearch(held.MetadataURLs, url)
		return found
	})
	if len(missing) == 0 {
		return nil
	}
	return []Error{{EMeta, Selection{MetadataURLs: missing}, "this is neither the node's HostIndex nor linked from it"}}
}

func (l *Local) fetchContent(ctx context.Context, urls []string) (grouped []Error) {
	failures := make([]Error, len(urls))
	var fetches errgroup.Group
	fetches.SetLimit(fetchesEach)
	for i, url := range urls {
		fetches.Go(func() error {
			err := panics.Catch(func() error {
				failures[i] = l.fetch(ctx, url)
				return nil
			})
			if err != nil {
				failures[i] = Error{Code: ECDN, Description: err.Error()}
			}
			return nil
		})
	}
	_ = fetches.Wait()
	for i, e := range failures {
		if e.Code == "" {
			continue
		}
		same := func(other Error) bool { return other.Code == e.Code && other.Description == e.Description }
		if len(grouped) >= maxDescriptions && !slices.ContainsFunc(grouped, same) {
			e.Description = "there are too many kinds of failure to describe each"
		}
		at := slices.IndexFunc(grouped, same)
		if at < 0 {
			at, grouped = len(grouped), append(grouped, e)
		}
		grouped[at].ContentURLs = append(grouped[at].ContentURLs, urls[i])
	}
	return grouped
}

// fetch returns the zero Error if the node now holds the content.
func (l *Local) fetch(ctx context.Context, url string) Error {
	u, _ := parseURL(url)
	if _, known := nameIn(l.metadata.Hosts(), u); !known {
		return Error{Code: EPerm, Description: unknownHost}
	}
	err := ctx.Err()
	if err == nil {
		scheme, _, _ := strings.Cut(Trim(url), ":")
		err = l.content.Preposition(ctx, strings.ToLower(scheme)+"://"+u.String())
	}
	switch {
	case err == nil:
		return Error{}
	case errors.Is(err, cachenode.ErrNoMetadata):
		return failure(ctx, EMeta, Selection{}, err)
	}
	return failure(ctx, EContent, Selection{}, err)
}

// failure describes err, unless it came of the trigger's being stopped.
func failure(ctx context.Context, code Code, about Selection, err error) Error {
	if ctx.Err() != nil {
		return Error{ECanceled, about, ErrCancelled.Error()}
	}
	return Error{code, about, err.Error()}
}
