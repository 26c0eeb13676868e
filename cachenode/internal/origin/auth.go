package origin

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"

	"fingerpost/internal/cdni"
)

const (
	s3 = "s3"
	// Services other than S3 want the body's hash in the signature, so it must be read first.
	largestHashedBody = 1 << 20
	unsignedPayload   = "UNSIGNED-PAYLOAD"
)

// authenticate adds the source's credentials to out, in place of any that the viewer sent.
func authenticate(ctx context.Context, source *cdni.Source, out *http.Request, uri string, held []byte, now time.Time) error {
	if auth := source.HeaderAuth; auth != nil {
		out.Header.Set(auth.Name, auth.Value.Reveal())
	}
	if source.AWSAuth == nil {
		return nil
	}
	return signAWS(ctx, source.AWSAuth, out, uri, held, now)
}

// signAWS signs a stand-in for out, because the SDK reorders the query of what it signs,
// and would sign headers that a proxy on the way may change.
func signAWS(ctx context.Context, auth *cdni.AWSv4Auth, out *http.Request, uri string, held []byte, now time.Time) error {
	payload := payloadHash(out, held)
	out.Header.Del("X-Amz-Security-Token")
	out.Header.Del("X-Amz-Content-Sha256")
	if auth.Service == s3 || payload == unsignedPayload {
		out.Header.Set("X-Amz-Content-Sha256", payload)
	}
	host := cmp.Or(auth.HostName, out.Host)
	path, query, _ := strings.Cut(uri, "?")
	standIn := &http.Request{
		Method: out.Method,
		Host:   host,
		URL:    &url.URL{Scheme: out.URL.Scheme, Host: host, Opaque: "//" + host + path, RawQuery: strings.ReplaceAll(query, ";", "%3B")},
		Header: http.Header{},
	}
	for name, values := range out.Header {
		if strings.HasPrefix(name, "X-Amz-") {
			standIn.Header[name] = values
		}
	}
	// A signer caches keys by access key id, so a shared one would outlive a changed secret.
	signer := v4.NewSigner(func(o *v4.SignerOptions) { o.DisableURIPathEscaping = auth.Service == s3 })
	credentials := aws.Credentials{AccessKeyID: auth.AccessKeyID, SecretAccessKey: auth.SecretAccessKey.Reveal()}
	if err := signer.SignHTTP(ctx, credentials, standIn, payload, auth.Service, auth.Region, now); err != nil {
		return fmt.Errorf("cannot sign the request: %w", err)
	}
	maps.Copy(out.Header, standIn.Header)
	if host == out.Host {
		out.Host = standIn.Host // the signer drops a default port
	}
	return nil
}

func payloadHash(out *http.Request, held []byte) string {
	if out.Body != nil && held == nil {
		return unsignedPayload
	}
	sum := sha256.Sum256(held)
	return hex.EncodeToString(sum[:])
}

// holdBody reads the request's body into memory if the source's signature must cover it.
func holdBody(source *cdni.Source, req *Request) error {
	auth := source.AWSAuth
	if auth == nil || auth.Service == s3 || req.held != nil || req.Body == nil || req.ContentLength <= 0 || req.ContentLength > largestHashedBody {
		return nil
	}
	req.held = make([]byte, req.ContentLength)
	if _, err := io.ReadFull(req.Body, req.held); err != nil {
		return fmt.Errorf("%w: %w", ErrUpload, err)
	}
	return nil
}

// awsURI spells the path as S3 does before it checks a signature: all but unreserved characters
// escaped. It names the same object, and any other spelling of it would be refused.
func awsURI(auth *cdni.AWSv4Auth, uri string) string {
	if auth.Service != s3 {
		return uri
	}
	path, _, _ := strings.Cut(uri, "?")
	segments := strings.Split(unescape(path), "/")
	for i, segment := range segments {
		segments[i] = strings.ReplaceAll(url.QueryEscape(segment), "+", "%20")
	}
	return strings.Join(segments, "/") + uri[len(path):]
}
