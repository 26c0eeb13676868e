package cachenode

import (
	"context"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/valyala/fasthttp"

	"fingerpost/internal/base/eventlog"
	"fingerpost/internal/transport/httpserve"
)

// loopback is trusted, so a scenario names its viewer in X-Forwarded-For.
var loopback = httpserve.Trust{netip.MustParsePrefix("127.0.0.0/8")}

func (s *scenario) handle(ctx *fasthttp.RequestCtx) {
	s.handling.Add(1)
	defer s.handling.Add(-1)
	s.current.Load().Handle(ctx)
}

// inFlight returns the number of flights, and of the viewers in them.
func (n *Node) inFlight() (flights, viewers int) { return n.fetcher.InFlight() }

func (s *scenario) waiting(args []string) {
	s.eventually(args[0]+" viewers wait for a fetch", func() bool {
		_, viewers := s.node.inFlight()
		return int64(viewers) == s.number(args[0])
	})
}

func (s *scenario) settle([]string) {
	s.eventually("the node is idle", func() bool {
		flights, _ := s.started().inFlight()
		return flights == 0 && s.handling.Load() == 0
	})
}

func (s *scenario) purge(args []string)      { s.Check(s.started().Purge(selection(args, false))) }
func (s *scenario) invalidate(args []string) { s.Check(s.started().Purge(selection(args, true))) }

func selection(args []string, invalidate bool) Purge {
	p := Purge{Invalidate: invalidate}
	for _, arg := range args {
		switch kind, value, _ := strings.Cut(arg, "="); kind {
		case "pattern":
			p.Patterns = append(p.Patterns, Pattern{Pattern: value})
		case "ccid":
			p.Collections = append(p.Collections, value)
		default:
			p.URLs = append(p.URLs, arg)
		}
	}
	return p
}

func (s *scenario) preposition(args []string) {
	err := s.started().Preposition(context.Background(), args[0])
	if len(args) == 1 {
		s.Check(err)
	} else if err == nil || !strings.Contains(err.Error(), args[1]) {
		s.Fatalf("got %v, want an error with %q", err, args[1])
	}
}

// metric compares the sum of the series that have the given labels.
func (s *scenario) metric(args []string) {
	s.settle(nil)
	families, err := s.registry.Gather()
	s.Check(err)
	labels, sum := args[1:len(args)-1], 0.0
	for _, family := range families {
		for _, m := range family.GetMetric() {
			matches := 0
			for _, label := range m.GetLabel() {
				if slices.Contains(labels, label.GetName()+"="+label.GetValue()) {
					matches++
				}
			}
			if family.GetName() == args[0] && matches == len(labels) {
				sum += m.GetCounter().GetValue() + m.GetGauge().GetValue()
			}
		}
	}
	if want := args[len(args)-1]; int64(sum) != s.number(want) {
		s.Fatalf("it is %.0f, want %s", sum, want)
	}
}

// logged looks for a line, of the log or the access log, that holds all the texts.
func (s *scenario) logged(texts []string) {
	s.settle(nil)
	<-s.accessLog.Switch(&eventlog.Destination{WriteCloser: &s.log})
	found := false
	for line := range strings.Lines(s.log.String()) {
		found = found || !slices.ContainsFunc(texts, func(text string) bool { return !strings.Contains(line, text) })
	}
	if found == s.negated {
		s.Fatalf("the log is:\n%s", s.log.String())
	}
}

// damage spoils every cache file that is longer than an offset: it flips the byte there, or cuts the file off.
func (s *scenario) damage(args []string) {
	s.settle(nil)
	items := s.parse(args, "flip", "cut")
	offset := s.number(items.option("flip", items.option("cut", "")))
	files, _ := filepath.Glob(s.MkAbs("cache/objects/*/*"))
	damaged := 0
	for _, path := range files {
		data, err := os.ReadFile(path)
		if s.Check(err); int64(len(data)) <= offset {
			continue
		}
		if data[offset] ^= 0xFF; items.has("cut") {
			data = data[:offset]
		}
		s.Check(os.WriteFile(path, data, 0o600))
		damaged++
	}
	if damaged == 0 {
		s.Check(fmt.Errorf("none of %d cache files is that long", len(files)))
	}
}
