package origin

import (
	"fmt"
	"net/http"
	"slices"
	"strings"

	"fingerpost/cachenode/internal/message"
	"fingerpost/internal/model/cdni"
)

// A source's credentials lend the node's authority to a request. This file keeps a viewer from
// using that authority for anything but the object that its path names.

var (
	// methodOverrides are fields by which many frameworks and gateways let a GET act as a DELETE.
	methodOverrides = []string{"X-HTTP-Method-Override", "X-HTTP-Method", "X-Method-Override"}
	// storagePrefixes begin the fields and parameters that steer S3 and the stores that copy its API.
	storagePrefixes = []string{"x-amz-", "x-goog-", "x-minio-", "x-oss-", "x-cos-", "x-obs-", "x-emc-", "x-rgw-"}
)

func hasCredentials(source *cdni.Source) bool {
	return source.HeaderAuth != nil || source.AWSAuth != nil
}

// carriesCredentials is never true of TRACE, or of IIS's TRACK, whose answer is a copy of the request.
func (r *Request) carriesCredentials() bool {
	return r.isRead() || r.MayWrite && !strings.EqualFold(r.Method, http.MethodTrace) && !strings.EqualFold(r.Method, "TRACK")
}

func (r *Request) isRuled(field string) bool { return r.Ruled != nil && r.Ruled(field) }

// screenFields removes the viewer's fields that would change what the source's credentials are used for.
func screenFields(source *cdni.Source, req *Request, h *message.Header) {
	h.DelFunc(func(f message.Field) bool {
		// Servers that hand fields to programs as variables read "_" as "-".
		name := strings.ReplaceAll(f.Name, "_", "-")
		steers := source.AWSAuth != nil && hasStoragePrefix(name) || !req.MayWrite && isOneOf(name, methodOverrides)
		shadows := source.HeaderAuth != nil && name != f.Name && message.EqualName(name, source.HeaderAuth.Name)
		return (steers || shadows) && !req.isRuled(f.Name)
	})
}

// screenURI returns the URI to send to a source with credentials. uri is below the webroot already.
func screenURI(source *cdni.Source, req *Request, uri string) (string, error) {
	path, query, _ := strings.Cut(uri, "?")
	viewers := parameterNames(req.ViewerQuery)
	for name := range parameterNames(query) {
		overridesMethod := name == "_method" && !req.MayWrite
		if viewers[name] && (overridesMethod || source.AWSAuth != nil && hasStoragePrefix(name)) {
			return "", refusedParameter(name)
		}
	}
	if source.AWSAuth == nil || !isS3(source.AWSAuth) {
		return uri, nil
	}
	return screenS3(source, req, path, query, viewers)
}

func refusedParameter(name string) error {
	return fmt.Errorf("%w: a viewer may not set the parameter %.40q", ErrRefused, name)
}

// parameterNames returns every name that some server might find in a query.
// Going by name, not by value, a viewer's parameter is still known after a rule has respelled it.
func parameterNames(query string) map[string]bool {
	if query == "" {
		return nil
	}
	names := map[string]bool{}
	for parameter := range strings.FieldsFuncSeq(query, func(r rune) bool { return r == '&' || r == ';' }) {
		names[parameterName(parameter)] = true
	}
	return names
}

// parameterName returns the name of "name=value", decoded and in lower case.
func parameterName(parameter string) string {
	name, _, _ := strings.Cut(parameter, "=")
	return strings.ToLower(strings.Trim(unescape(unescape(name)), "+ \t\x00"))
}

func hasStoragePrefix(name string) bool {
	return slices.ContainsFunc(storagePrefixes, func(prefix string) bool {
		return len(name) >= len(prefix) && message.EqualName(name[:len(prefix)], prefix)
	})
}

func isOneOf(name string, names []string) bool {
	return slices.ContainsFunc(names, func(other string) bool { return message.EqualName(name, other) })
}
