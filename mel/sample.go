package mel

import (
	"cmp"
	"fmt"
	"net/netip"
	"strings"

	"golang.org/x/net/http/httpguts"

	"fingerpost/internal/base/hostname"
)

// Sample describes a request and its response, for trying expressions out. The
// zero Sample is a GET of http://localhost/ that was answered with 200.
type Sample struct {
	Method string
	// URL is an http or https URL, or only a path and query.
	URL    string
	Client netip.AddrPort
	// Headers and ResponseHeaders hold lines of the form "Name: value".
	Headers         []string
	Status          int
	ResponseHeaders []string
	Variables       map[string]Value
	Location        Location
}

// Env checks the sample and returns it as an [Env].
func (s Sample) Env() (Env, error) {
	env := &sampleEnv{
		method: cmp.Or(s.Method, "GET"), status: cmp.Or(s.Status, 200),
		client: s.Client, variables: s.Variables, location: s.Location,
	}
	if !httpguts.ValidHeaderFieldName(env.method) {
		return nil, fmt.Errorf("%q is not an HTTP method", env.method)
	}
	if env.status < 100 || env.status > 599 {
		return nil, fmt.Errorf("status %d is not from 100 to 599", env.status)
	}
	host, err := env.setURL(cmp.Or(s.URL, "/"))
	if err != nil {
		return nil, err
	}
	env.request, err = parseHeaders(s.Headers)
	if err != nil {
		return nil, err
	}
	env.response, err = parseHeaders(s.ResponseHeaders)
	if err != nil {
		return nil, err
	}
	env.request["host"] = cmp.Or(env.request["host"], host)
	return env, nil
}

// setURL takes the URL apart by hand, because net/url would re-encode the path.
func (e *sampleEnv) setURL(url string) (host string, err error) {
	if strings.HasPrefix(url, "/") {
		e.scheme, e.uri = "http", url
		return "localhost", nil
	}
	scheme, rest, _ := strings.Cut(url, "://")
	host = rest
	if end := strings.IndexAny(rest, "/?#"); end >= 0 {
		host = rest[:end]
	}
	e.scheme, e.uri = strings.ToLower(scheme), "/"+strings.TrimPrefix(rest[len(host):], "/")
	host = hostname.Canonical(host)
	if e.scheme != "http" && e.scheme != "https" || host == "" || !httpguts.ValidHostHeader(host) {
		return "", fmt.Errorf("%q is not a URL such as https://example.com/path, nor a path", url)
	}
	return strings.ToLower(host), nil
}

func parseHeaders(lines []string) (map[string]string, error) {
	headers := make(map[string]string, len(lines))
	for _, line := range lines {
		name, value, ok := strings.Cut(line, ":")
		if !ok || !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value) {
			return nil, fmt.Errorf("%q is not a header of the form \"Name: value\"", line)
		}
		name, value = strings.ToLower(name), strings.Trim(value, " \t")
		if earlier, ok := headers[name]; ok {
			value = earlier + ", " + value
		}
		headers[name] = value
	}
	return headers, nil
}

type sampleEnv struct {
	method, scheme, uri string
	client              netip.AddrPort
	status              int
	request, response   map[string]string
	variables           map[string]Value
	location            Location
}

func (e *sampleEnv) Method() string             { return e.method }
func (e *sampleEnv) Scheme() string             { return e.scheme }
func (e *sampleEnv) URI() string                { return e.uri }
func (e *sampleEnv) Client() netip.AddrPort     { return e.client }
func (e *sampleEnv) Location() Location         { return e.location }
func (e *sampleEnv) Status() int                { return e.status }
func (e *sampleEnv) Variable(name string) Value { return e.variables[name] }

func (e *sampleEnv) RequestHeader(name string) (string, bool) {
	value, ok := e.request[name]
	return value, ok
}

func (e *sampleEnv) ResponseHeader(name string) (string, bool) {
	value, ok := e.response[name]
	return value, ok
}
