package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"fingerpost/internal/control/triggers"
)

const purgeHelp = `Sends an RFC 8007 trigger to a running cache node, and waits until it has finished.

A purge erases every variant and slice of each URL, in memory and on disk, fetches in flight
included. It holds after a restart. In a cluster it reaches every node.

URLs are those that viewers ask the uCDN for, not the node's own. The scheme is ignored.

A pattern covers host and path. * is any text, ? is one character but /, and $ escapes either or
itself. Quote it from the shell. Letter case and the query are ignored unless you ask otherwise.

Name the node by its configuration file (-c), or by its admin listener (--admin) with any
token in the environment variable FINGERPOST_TOKEN.

Where a computed cache key may hide objects from a purge, a warning on standard error says so.

Exit status: 0 if all was done, 1 if any part failed, 2 for wrong usage.`

const purgeExamples = `  fingerpost purge -c fingerpost.yaml http://video.ucdn.example.com/a.m3u8
  fingerpost purge -c fingerpost.yaml --pattern 'video.ucdn.example.com/live/*' --ccid season-1
  fingerpost purge -c fingerpost.yaml --invalidate --pattern '*.m3u8'
  fingerpost purge -c fingerpost.yaml --invalidate --metadata --pattern '*'
  fingerpost purge --admin 127.0.0.1:8053 --preposition --from urls.txt`

type purgeFlags struct {
	node                              nodeFlags
	patterns, ccids                   []string
	from                              string
	caseSensitive, matchQuery         bool
	invalidate, preposition, metadata bool
	noWait, asJSON                    bool
	timeout                           time.Duration
}

func newPurgeCommand() *cobra.Command {
	var f purgeFlags
	command := &cobra.Command{
		Use:               "purge {-c FILE | --admin URL} [URL]...",
		Short:             "Purge, invalidate or preposition content on a cache node",
		Long:              purgeHelp,
		Example:           purgeExamples,
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE:              f.run,
	}
	flags := command.Flags()
	flags.SortFlags = false
	f.node.register(command)
	flags.StringArrayVarP(&f.patterns, "pattern", "p", nil, "select the URLs that match `PATTERN`; may be repeated")
	flags.BoolVar(&f.caseSensitive, "case-sensitive", false, "match patterns in their own letter case")
	flags.BoolVar(&f.matchQuery, "match-query", false, "match patterns against the query too; write its ? as $?")
	flags.StringArrayVar(&f.ccids, "ccid", nil, "select the content whose MI.Grouping has this `ID`; may be repeated")
	flags.StringVar(&f.from, "from", "", "read URLs, one to a line, from `FILE`, or from standard input for -")
	flags.BoolVar(&f.invalidate, "invalidate", false, "keep the copies, but have the origin confirm each before its next use")
	flags.BoolVar(&f.preposition, "preposition", false, "fetch the URLs into the cache instead")
	flags.BoolVar(&f.metadata, "metadata", false, "the URLs and patterns are those of CDNI metadata, not of content")
	flags.BoolVar(&f.noWait, "no-wait", false, "return as soon as the node has accepted the trigger")
	flags.DurationVar(&f.timeout, "timeout", 10*time.Minute, "stop waiting after this `DURATION`; the trigger goes on")
	flags.BoolVar(&f.asJSON, "json", false, "print the status resource, for scripts")
	command.MarkFlagsMutuallyExclusive("invalidate", "preposition")
	return command
}

func (f *purgeFlags) run(command *cobra.Command, urls []string) error {
	spec, err := f.spec(urls, command.InOrStdin())
	if err != nil {
		return err
	}
	admin, httpClient, err := f.node.connect()
	if err != nil {
		return err
	}
	// AS 0 is reserved, so this is no real CDN's id.
	client := triggers.Client{HTTP: httpClient, URL: admin + triggers.Path, CDNID: "AS0:command"}
	ctx, cancel := context.WithTimeout(command.Context(), f.timeout)
	defer cancel()
	status, location, err := client.Send(ctx, spec)
	if refusal, ok := errors.AsType[*triggers.Refusal](err); ok && refusal.Status == http.StatusUnauthorized {
		return fmt.Errorf("%w\nPut the node's admin.token or cache.token in %s", err, tokenVariable)
	} else if err != nil {
		return err
	}
	if !f.noWait && !status.State.Finished() {
		status, err = client.Await(ctx, location, progress(command.ErrOrStderr()))
		if errors.Is(err, context.DeadlineExceeded) {
			return fmt.Errorf("the trigger has not finished after %s, and goes on: see %s", f.timeout, location)
		} else if err != nil {
			return fmt.Errorf("the trigger was accepted as %s, but its status is unknown: %w", location, err)
		}
	}
	return f.report(command.OutOrStdout(), command.ErrOrStderr(), spec.Type, status, location)
}

// progress says what a slow trigger is waiting for, whenever that changes.
func progress(out io.Writer) func(triggers.Status) {
	var said string
	return func(status triggers.Status) {
		line := "the trigger is " + string(status.State)
		if len(status.WaitingFor) > 0 {
			line += ", waiting for " + strings.Join(status.WaitingFor, ", ")
		}
		if line != said {
			fmt.Fprintln(out, line)
			said = line
		}
	}
}

func (f *purgeFlags) report(out, errOut io.Writer, kind triggers.Type, status triggers.Status, location string) error {
	line := fmt.Appendf(nil, "%s %s: %s", kind, status.State, location)
	if f.asJSON {
		line, _ = json.MarshalIndent(status, "", "  ")
	}
	if _, err := fmt.Fprintf(out, "%s\n", line); err != nil {
		return err
	}
	for _, warning := range status.Warnings {
		fmt.Fprintln(errOut, "warning:", warning)
	}
	var failures []error
	for _, e := range status.Errors {
		failures = append(failures, errors.New(e.String()))
	}
	return errors.Join(failures...)
}

func (f *purgeFlags) spec(urls []string, stdin io.Reader) (*triggers.Spec, error) {
	if err := f.checkUsage(len(urls)); err != nil {
		return nil, err
	}
	for i := range urls {
		url, err := completeURL(urls[i])
		if err != nil {
			return nil, usageError(err.Error())
		}
		urls[i] = url
	}
	var patterns []triggers.Pattern
	for _, text := range f.patterns {
		if err := triggers.CheckPattern(text); err != nil {
			return nil, usageError("--pattern: " + err.Error())
		}
		patterns = append(patterns, triggers.Pattern{Pattern: text, CaseSensitive: f.caseSensitive, MatchQuery: f.matchQuery})
	}
	if f.from != "" {
		listed, err := readURLs(f.from, stdin)
		if err != nil {
			return nil, err
		}
		urls = append(urls, listed...)
	}
	spec := &triggers.Spec{Type: triggers.Purge, Selection: triggers.Selection{ContentURLs: urls, ContentPatterns: patterns}}
	if f.metadata {
		spec.Selection = triggers.Selection{MetadataURLs: urls, MetadataPatterns: patterns}
	}
	spec.CCIDs = f.ccids
	if f.invalidate {
		spec.Type = triggers.Invalidate
	} else if f.preposition {
		spec.Type = triggers.Preposition
	}
	return spec, nil
}

func (f *purgeFlags) checkUsage(urls int) error {
	switch {
	case urls+len(f.patterns)+len(f.ccids) == 0 && f.from == "":
		return usageError("name a URL, or give --pattern, --ccid or --from; for everything, --pattern '*'")
	case f.preposition && len(f.patterns)+len(f.ccids) > 0:
		return usageError("--preposition takes URLs: a pattern or a collection id does not say what to fetch")
	case f.metadata && len(f.ccids) > 0:
		return usageError("--ccid selects content, so it does not go with --metadata")
	case (f.caseSensitive || f.matchQuery) && len(f.patterns) == 0:
		return usageError("--case-sensitive and --match-query apply only to --pattern")
	case f.timeout <= 0:
		return usageError("--timeout must be above zero")
	}
	return nil
}
