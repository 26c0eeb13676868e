package cdni

import (
	"log/slog"
	"regexp"
	"time"
)

// Sources says where content is acquired.
type Sources struct {
	// List is in order of preference.
	List []*Source
	// Balance is the object's own load-balance. Use Metadata.Balance for the one in force.
	Balance *LoadBalance
}

// Source is MI.Source or MI.SourceExtended.
type Source struct {
	// Endpoints are equals. There is at least one.
	Endpoints []Endpoint
	TLS       bool
	// OriginHost replaces the Host header unless it is empty.
	OriginHost string
	// SNIHost is sni-host, else the name in origin-host, else empty for the endpoint's name.
	SNIHost string
	// Webroot is empty, or starts with a slash and does not end with one.
	Webroot string
	// FollowRedirects defaults to true in MI.SourceExtended, and is false in MI.Source.
	FollowRedirects bool
	// Timeout is 0 if none was given.
	Timeout        time.Duration
	FailoverErrors StatusSet
	// At most one kind of authentication is set.
	HeaderAuth *HeaderAuth
	AWSAuth    *AWSv4Auth
}

// HeaderAuth is MI.HeaderAuth.
type HeaderAuth struct {
	Name  string
	Value Secret
}

// AWSv4Auth is MI.AWSv4Auth.
type AWSv4Auth struct {
	AccessKeyID     string
	SecretAccessKey Secret
	Region          string
	// Service defaults to "s3".
	Service string
	// HostName, unless empty, is signed in place of the Host header.
	HostName string
}

// Secret is text that no formatter, logger or encoder shows.
type Secret string

const redacted = "[redacted]"

// Reveal returns the text.
func (s Secret) Reveal() string { return string(s) }

// String hides the text.
func (Secret) String() string { return redacted }

// GoString hides the text.
func (Secret) GoString() string { return redacted }

// LogValue hides the text.
func (Secret) LogValue() slog.Value { return slog.StringValue(redacted) }

// MarshalText hides the text.
func (Secret) MarshalText() ([]byte, error) { return []byte(redacted), nil }

// LoadBalance is MI.LoadBalanceMetadata.
type LoadBalance struct {
	Algorithm Algorithm
	// Weights is nil for equal shares. Use Weight to read it.
	Weights []int
	// PathPattern, unless nil, picks what ContentHash hashes: its capture groups, else its whole match.
	PathPattern *regexp.Regexp

	weightsAt Place
}

// Weight returns the weight of the source at index i.
func (b *LoadBalance) Weight(i int) int {
	if i < len(b.Weights) {
		return b.Weights[i]
	}
	return 1
}

// Algorithm is a way to spread requests over sources, by its name in the draft.
type Algorithm string

// The algorithms. Weights without an algorithm give Random.
const (
	InOrder     Algorithm = ""
	Random      Algorithm = "random"
	ContentHash Algorithm = "content-hash"
	IPHash      Algorithm = "ip-hash"
)
