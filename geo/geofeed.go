package geo

import (
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"fingerpost/internal/base/iprange"
	"fingerpost/internal/base/isocode"
	"fingerpost/internal/base/textfile"
)

const maxWarningsPerFeed = 20

// geofeed reads one RFC 8805 file: lines of prefix, country, region, and fields that we do not use.
type geofeed struct {
	path     string
	known    *locations
	entries  [iprange.Families][]feedEntry
	anyKnown bool
	problems []Problem
	skipped  int
	codes    *codeCheck
}

type feedEntry struct {
	prefix   iprange.Prefix
	location uint32
	line     int
}

func (f *geofeed) read(data []byte) (layer, error) {
	text, err := textfile.Decode(data)
	if err != nil {
		return layer{}, err
	}
	number := 0
	for line := range bytes.Lines(text) {
		number++
		line, _, _ = bytes.Cut(line, []byte("#"))
		if err := f.add(string(line), number); err != nil {
			f.skip(number, err)
		}
	}
	if !f.anyKnown {
		reason := "neither a MaxMind DB file nor a geofeed that locates any prefix"
		if len(f.problems) > 0 {
			reason += fmt.Sprintf(" (line %d: %s)", f.problems[0].Line, f.problems[0].Reason)
		}
		return layer{}, errors.New(reason)
	}
	return f.flatten(), nil
}

func (f *geofeed) add(line string, number int) error {
	fields, err := splitFields(line)
	if err != nil || fields == [3]string{} {
		return err
	}
	net, err := parseFeedPrefix(fields[0])
	if err != nil {
		return err
	}
	location, err := parseFeedLocation(fields[1], fields[2])
	if err != nil {
		return err
	}
	f.codes.note(fields[1], location.Country, number)
	f.codes.note(fields[2], location.Subdivisions[0], number)
	prefix, family := iprange.FromPrefix(net)
	f.entries[family] = append(f.entries[family], feedEntry{prefix, f.known.Number(location), number})
	f.anyKnown = f.anyKnown || location != Location{}
	return nil
}

// splitFields returns the first three fields. A CSV reader costs a buffer, so only quoted lines get one.
func splitFields(line string) (fields [3]string, err error) {
	all := strings.SplitN(line, ",", len(fields)+1)
	if strings.Contains(line, `"`) {
		reader := csv.NewReader(strings.NewReader(strings.TrimSpace(line)))
		reader.LazyQuotes, reader.TrimLeadingSpace = true, true
		if all, err = reader.Read(); err != nil {
			return fields, err
		}
	}
	for i := range min(len(all), len(fields)) {
		fields[i] = strings.TrimSpace(all[i])
	}
	return fields, nil
}

func parseFeedPrefix(text string) (netip.Prefix, error) {
	if prefix, err := netip.ParsePrefix(text); err == nil {
		return prefix, nil
	}
	if addr, err := netip.ParseAddr(text); err == nil && addr.Zone() == "" {
		return netip.PrefixFrom(addr, addr.BitLen()), nil
	}
	if strings.ContainsAny(text, ";\t|") {
		return netip.Prefix{}, fmt.Errorf("%.60q is not an IP prefix; the fields of a geofeed are separated by commas", text)
	}
	return netip.Prefix{}, fmt.Errorf("%.60q is not an IP prefix", text)
}

func parseFeedLocation(country, region string) (Location, error) {
	if country != "" && isocode.Country(country) == "" {
		return Location{}, fmt.Errorf("%.60q is not a two-letter country code", country)
	}
	if country == "" {
		country, _, _ = strings.Cut(region, "-")
	}
	location := Location{Country: knownCountry(country)}
	if region != "" {
		location.Subdivisions[0] = subdivisionOf(location.Country, region)
		if location.Subdivisions[0] == "" {
			return Location{}, fmt.Errorf("%.60q is not an ISO 3166-2 code, such as US-NY, in the entry's country", region)
		}
	}
	return location, nil
}

func (f *geofeed) flatten() layer {
	var nests [iprange.Families]iprange.Nest
	for family, entries := range f.entries {
		slices.SortFunc(entries, func(a, b feedEntry) int {
			if order := a.prefix.Compare(b.prefix); order != 0 {
				return order
			}
			return a.line - b.line
		})
		var last feedEntry
		for i, entry := range entries {
			if i > 0 && entry.prefix == last.prefix {
				f.skip(entry.line, fmt.Errorf("%s is already on line %d", entry.prefix.Net(iprange.Family(family)), last.line))
				continue
			}
			nests[family].Add(entry.prefix, entry.location)
			last = entry
		}
	}
	return flatten(&nests)
}

func (f *geofeed) skip(line int, reason error) {
	f.skipped++
	if f.skipped <= maxWarningsPerFeed {
		f.problems = append(f.problems, Problem{File: f.path, Line: line, Reason: reason.Error()})
	}
}

func (f *geofeed) warnings() []Problem {
	var all []Problem
	for _, problem := range f.problems {
		problem.Reason = "entry skipped: " + problem.Reason
		all = append(all, problem)
	}
	if more := f.skipped - len(all); more > 0 {
		all = append(all, Problem{File: f.path, Reason: fmt.Sprintf("%d more entries were skipped", more)})
	}
	return all
}
