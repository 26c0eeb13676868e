// Package compress decides whether and how MI.AllowCompress encodes a response,
// and encodes it.
package compress

import (
	"strconv"
	"strings"
)

// Coding is a content coding.
type Coding uint8

// The codings. Of those that a viewer likes equally, the last is chosen: it makes
// the smallest body, and the work is done only once.
const (
	Identity Coding = iota
	Gzip
	Zstd
	Brotli
	codingCount
)

var names = [codingCount]string{"identity", "gzip", "zstd", "br"}

// String returns the coding's name in Content-Encoding.
func (c Coding) String() string { return names[c] }

// Negotiate returns the coding that an Accept-Encoding field likes best (RFC 9110
// 12.5.3). A viewer that accepts none of them still gets Identity.
func Negotiate(acceptEncoding string) Coding {
	var weights [codingCount]float64
	var named [codingCount]bool
	others := 0.0
	for member := range strings.SplitSeq(acceptEncoding, ",") {
		name, parameter, _ := strings.Cut(member, ";")
		name = strings.TrimSpace(name)
		if name == "*" {
			others = weight(parameter)
		} else if c, ok := byName(name); ok {
			weights[c], named[c] = weight(parameter), true
		}
	}
	best, bestWeight := Identity, 0.0
	for c := range codingCount {
		if weights[c] > 0 && weights[c] >= bestWeight {
			best, bestWeight = c, weights[c]
		}
	}
	// A viewer that writes only "*" is given the coding most likely to work.
	for c := Gzip; c < codingCount; c++ {
		if !named[c] && (others > bestWeight || others > 0 && others == bestWeight && best == Identity) {
			return c
		}
	}
	if !named[Identity] && others > bestWeight {
		return Identity
	}
	return best
}

func byName(name string) (Coding, bool) {
	for c := range codingCount {
		if len(name) == len(names[c]) && strings.EqualFold(name, names[c]) {
			return c, true
		}
	}
	return Gzip, strings.EqualFold(name, "x-gzip")
}

// weight reads "q=0.5". What cannot be read is not taken as consent.
func weight(parameter string) float64 {
	if parameter = strings.TrimSpace(parameter); parameter == "" {
		return 1
	}
	name, value, _ := strings.Cut(parameter, "=")
	q, err := strconv.ParseFloat(strings.TrimSpace(value), 64)
	if err == nil && strings.EqualFold(strings.TrimSpace(name), "q") && q >= 0 && q <= 1 {
		return q
	}
	return 0
}
