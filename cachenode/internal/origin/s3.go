package origin

import (
	"bufio"
	"bytes"
	"cmp"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"fingerpost/cachenode/internal/message"
	"fingerpost/internal/model/cdni"
)

// objectLambda is the S3 service that runs the bucket owner's code, which may have parameters of its own.
const objectLambda = "s3-object-lambda"

var (
	// s3Operations ask for something else than the object, so that serving the object would be a wrong answer.
	// Safety does not rest on this list, since only harmless parameters are sent.
	s3Operations = []string{
		"acl", "attributes", "delete", "legal-hold", "list-type", "partnumber", "renameobject", "restore", "retention",
		"select", "select-type", "tagging", "torrent", "uploadid", "uploads", "versionid", "versions",
	}
	// cacheBusters mean nothing to S3, but for its access log.
	cacheBusters = []string{"cachebust", "cachebuster", "hash", "nocache", "rand", "rev", "time", "timestamp", "ver", "version"}

	// s3Host matches [BUCKET.]s3[.dualstack][.REGION].DOMAIN, and the older spelling s3-REGION.
	s3Host = regexp.MustCompile(`^(?:(.+)\.)?s3(?:-fips|-external-1)?(?:\.dualstack)?(?:[.-]([a-z]{2}(?:-[a-z]+)+-[0-9]+))?\.([^.]+\..+)$`)

	errNoObject = fmt.Errorf("%w: its path names a bucket, not an object", ErrRefused)
)

func isS3(auth *cdni.AWSv4Auth) bool { return strings.HasPrefix(auth.Service, s3) }

// screenS3 returns a URI that asks for an object, or for an operation that a rule has chosen.
// viewers are the names of the viewer's parameters.
func screenS3(source *cdni.Source, req *Request, path, query string, viewers map[string]bool) (string, error) {
	var kept []string
	ruled, dropped := false, false
	for parameter := range strings.FieldsFuncSeq(query, func(r rune) bool { return r == '&' }) {
		name := parameterName(parameter)
		first, _, hidesMore := strings.Cut(parameter, ";")
		switch {
		case first != "" && !viewers[parameterName(first)]:
			ruled = ruled || !isCacheBuster(name)
		case slices.Contains(s3Operations, name) || strings.HasPrefix(name, "response-"):
			return "", refusedParameter(name)
		case !hidesMore && (isCacheBuster(name) || source.AWSAuth.Service == objectLambda):
		case !req.isRead() && req.Method != http.MethodOptions:
			// Without its parameter, a PUT that was meant for some setting would replace the object.
			return "", refusedParameter(name)
		default:
			dropped = true
			continue
		}
		kept = append(kept, parameter)
	}
	switch {
	case hasDotSegment(path):
		return "", fmt.Errorf("%w: its path has a . or .. segment, which may lead to another bucket", ErrRefused)
	case namesBucket(source, req, path) && (!ruled || dropped):
		// What was dropped may have been a rule's too, such as the prefix that confines a listing.
		return "", errNoObject
	case len(kept) == 0:
		return path, nil
	}
	return path + "?" + strings.Join(kept, "&"), nil
}

// isCacheBuster is true of the usual names, and of those too short or too plain to be an operation: "v", "_", "1712".
func isCacheBuster(name string) bool {
	return len(name) <= 2 || strings.Trim(name, "0123456789.") == "" || strings.HasPrefix(name, "utm_") || slices.Contains(cacheBusters, name)
}

func segmentsOf(path string) []string {
	return strings.FieldsFunc(unescape(path), func(r rune) bool { return r == '/' || r == '\\' })
}

func hasDotSegment(path string) bool {
	return slices.ContainsFunc(segmentsOf(path), func(segment string) bool { return segment == "." || segment == ".." })
}

// namesBucket reports whether path, which includes the webroot, is that of a bucket or of all buckets.
func namesBucket(source *cdni.Source, req *Request, path string) bool {
	depth := len(segmentsOf(path))
	if depth != 1 {
		return depth == 0
	}
	host, known := parseS3Host(signedHost(source, req))
	return strings.HasSuffix(unescape(path), "/") || known && host.bucket == ""
}

func signedHost(source *cdni.Source, req *Request) string {
	return cmp.Or(source.AWSAuth.HostName, hostHeader(source, req))
}

// refuseListing catches what namesBucket cannot: where the host's name does not show whether the bucket
// is in the path, only the answer tells whether "/films" was an object or a bucket.
func refuseListing(resp Response, uri string) (Response, error) {
	var h message.Header
	h.Share(resp.Fields)
	path, query, _ := strings.Cut(uri, "?")
	if resp.Status != http.StatusOK || h.Has("ETag") || len(segmentsOf(path)) != 1 || hasOperation(query) {
		return resp, nil
	}
	const room = 128 // for the XML declaration and the name of the root element
	reader := bufio.NewReaderSize(resp.Body, room)
	start, _ := reader.Peek(room) // A body's error comes again at the next read.
	if bytes.Contains(start, []byte("<ListBucketResult")) || h.Has("Content-Encoding") && strings.Contains(h.Get("Content-Type"), "xml") {
		_ = resp.Body.Close()
		return Response{}, errNoObject
	}
	resp.Body = filteredBody{reader, resp.Body}
	return resp, nil
}

// hasOperation reports whether a query that has been screened holds a rule's choice of operation.
func hasOperation(query string) bool {
	for name := range parameterNames(query) {
		if !isCacheBuster(name) {
			return true
		}
	}
	return false
}

// filteredBody is a body that is read through something else.
type filteredBody struct {
	io.Reader
	io.Closer
}

// s3Name is what a host's name says. The bucket is empty if it is in the path, and the region if the name is global.
type s3Name struct{ bucket, region, domain string }

func parseS3Host(host string) (s3Name, bool) {
	match := s3Host.FindStringSubmatch(hostName(host))
	if match == nil {
		return s3Name{}, false
	}
	return s3Name{bucket: match[1], region: match[2], domain: match[3]}, true
}

// hostName returns the name in "name:port", in lower case.
func hostName(host string) string {
	return strings.ToLower(strings.TrimSuffix((&url.URL{Host: host}).Hostname(), "."))
}

// regionalSource returns the source as it must be to sign for next, if that is the object that was
// just asked for, at a regional endpoint of the same bucket. For any other URL it returns nil.
func (t *trail) regionalSource(next *url.URL) *cdni.Source {
	source := t.from.source
	if t.left || source.AWSAuth == nil || !isS3(source.AWSAuth) {
		return nil
	}
	asked, known := parseS3Host(t.at.Host)
	if !known {
		asked, known = parseS3Host(signedHost(source, t.req))
	}
	if !known {
		// S3 takes a Host that is not one of its own for the name of the bucket.
		asked, known = parseS3Host(t.from.address)
		asked.bucket = hostName(signedHost(source, t.req))
	}
	target, isS3Host := parseS3Host(next.Host)
	if !known || !isS3Host || target.domain != asked.domain || target.object(next.Path) != asked.object(t.at.Path) {
		return nil
	}
	auth, regional := *source.AWSAuth, *source
	auth.HostName, auth.Region = "", cmp.Or(target.region, auth.Region)
	regional.AWSAuth = &auth
	return &regional
}

// object returns "/BUCKET/KEY" for a path at this host.
func (n s3Name) object(path string) string {
	if n.bucket == "" {
		return path
	}
	return "/" + n.bucket + path
}
