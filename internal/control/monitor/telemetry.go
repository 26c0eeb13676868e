package monitor

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"fingerpost/internal/model/capacity"
)

// document is the telemetry format: figures by source id and metric. They are
// parsed one by one, so a bad figure spoils only the limits that use it.
type document map[string]map[string]json.RawMessage

// poll is the outcome of asking one source for its readings.
type poll struct {
	answered bool
	readings []reading
	document document
	err      error // of the whole document
}

type reading struct {
	limit *limit
	value float64
	err   error
}

func (p poll) feed() {
	now := time.Now()
	for _, r := range p.readings {
		switch {
		case r.err == nil:
			r.limit.gate.Observe(now, r.value)
		case errors.Is(r.err, errPartial):
			r.limit.gate.ObservePartial(now, r.value)
		default:
			r.limit.gate.Miss()
		}
	}
}

// problem returns the first thing that went wrong, if anything did.
func (p poll) problem() error {
	err := p.err
	for _, r := range p.readings {
		err = cmp.Or(err, r.err)
	}
	return err
}

func pollTelemetry(ctx context.Context, s *setup) poll {
	if s.Telemetry == "" {
		return poll{}
	}
	var p poll
	p.document, p.err = guarded(func() (document, error) { return fetchDocument(ctx, s) })
	p.answered = p.err == nil
	for _, l := range s.metered {
		if !l.polled {
			continue
		}
		r := reading{limit: l, err: p.err}
		if p.err == nil {
			figure := p.document[l.Source.ID][l.Source.Metric]
			if p.document.includes(s.router) {
				figure = p.document[capacity.LocalSource][metricName(*l.Source)]
			}
			r.value, r.err = parseFigure(figure)
			if r.err != nil {
				r.err = fmt.Errorf("metric %.200q: %w", metricName(*l.Source), r.err)
			}
		}
		p.readings = append(p.readings, r)
	}
	return p
}

func fetchDocument(ctx context.Context, s *setup) (document, error) {
	resp, err := get(ctx, s.Client, s.Telemetry)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	if err := statusError(resp); err != nil {
		return nil, err
	}
	text, err := readText(resp)
	if err != nil {
		return nil, err
	}
	var members map[string]json.RawMessage
	if err := json.Unmarshal(text, &members); err != nil || members == nil {
		return nil, errors.New(`the answer is not JSON of the form {"SOURCE-ID": {"METRIC": 123}}`)
	}
	doc := document{}
	for id, member := range members {
		// A member that is no source, such as a timestamp, does no harm.
		var metrics map[string]json.RawMessage
		if json.Unmarshal(member, &metrics) == nil {
			doc[id] = metrics
		}
	}
	return doc, nil
}

// parseFigure reads a JSON number, or a string that holds one.
func parseFigure(raw json.RawMessage) (float64, error) {
	if raw == nil {
		return 0, errors.New("the answer does not have it")
	}
	value, err := strconv.ParseFloat(strings.Trim(string(raw), `"`), 64)
	if err != nil || !(value >= 0) || math.IsInf(value, 0) {
		return 0, fmt.Errorf("%.40s is not a number from 0 up", raw)
	}
	return value, nil
}
