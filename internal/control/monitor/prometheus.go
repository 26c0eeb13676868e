package monitor

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"strings"

	"golang.org/x/sync/errgroup"
)

const queriesAtOnce = 8

// errPartial comes with a figure that may be too low, as when one of the stores behind the server did not answer.
var errPartial = errors.New("the figure may be partial")

// pollPrometheus runs each query that a limit uses, once.
func pollPrometheus(ctx context.Context, s *setup) poll {
	results := map[string]*reading{}
	var queries errgroup.Group
	queries.SetLimit(queriesAtOnce)
	for _, l := range s.metered {
		if l.query == "" || results[l.query] != nil {
			continue
		}
		result := &reading{}
		results[l.query] = result
		queries.Go(func() error {
			result.value, result.err = guarded(func() (float64, error) { return query(ctx, s.Prometheus, l.query) })
			if result.err != nil {
				result.err = fmt.Errorf("query %q: %w", l.query, result.err)
			}
			return result.err
		})
	}
	p := poll{err: queries.Wait()}
	for _, l := range s.metered {
		if result := results[l.query]; result != nil {
			p.readings = append(p.readings, reading{l, result.value, result.err})
			p.answered = p.answered || result.err == nil
		}
	}
	return p
}

// query runs an instant query, whose result must be a scalar or one series.
func query(ctx context.Context, server Prometheus, promQL string) (float64, error) {
	address, err := url.Parse(server.URL)
	if err != nil {
		return 0, plain(err)
	}
	if !strings.HasSuffix(address.Path, "/api/v1/query") {
		address = address.JoinPath("api/v1/query")
	}
	parameters := address.Query()
	parameters.Set("query", promQL)
	address.RawQuery = parameters.Encode()
	resp, err := get(ctx, server.Client, address.String())
	if err != nil {
		return 0, err
	}
	defer resp.Body.Close()
	text, err := readText(resp)
	if err != nil {
		return 0, err
	}
	var answer struct {
		Status, Error string
		Warnings      []string
		Data          struct {
			ResultType string
			Result     json.RawMessage
		}
	}
	err = json.Unmarshal(text, &answer)
	switch {
	case answer.Error != "":
		return 0, fmt.Errorf("the server says %.200q", answer.Error)
	case err != nil || answer.Status != "success":
		return 0, cmp.Or(statusError(resp), errors.New("the answer is not one of the Prometheus API"))
	}
	value, err := singleValue(answer.Data.ResultType, answer.Data.Result)
	switch warnings := strings.Join(answer.Warnings, "; "); {
	case len(answer.Warnings) == 0:
		return value, err
	case err != nil:
		return 0, fmt.Errorf("%w; the server warns %.200q", err, warnings)
	default:
		return value, fmt.Errorf("%w: the server warns %.200q", errPartial, warnings)
	}
}

func singleValue(resultType string, result json.RawMessage) (float64, error) {
	type sample = [2]json.RawMessage // time and value
	var scalar sample
	var vector []struct{ Value sample }
	switch {
	case resultType == "scalar" && json.Unmarshal(result, &scalar) == nil:
		return parseFigure(scalar[1])
	case resultType != "vector" || json.Unmarshal(result, &vector) != nil:
		return 0, fmt.Errorf("the result is a %.20q, not a scalar or an instant vector", resultType)
	case len(vector) == 0:
		return 0, errors.New("no series matches; add `or vector(0)` if that means no usage")
	case len(vector) > 1:
		return 0, fmt.Errorf("%d series match; make them one with sum()", len(vector))
	}
	return parseFigure(vector[0].Value[1])
}
