package origin

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"

	"fingerpost/internal/model/cdni"
)

const (
	s3 = "s3"
	// Services other than S3 want the body's hash in the signature, so it must be read first.
	largestHashedBody = 1 << 20
	unsignedPayload   = "UNSIGNED-PAYLOAD"
)

// authenticate puts the credentials of a source that has some in place of any that the viewer sent.
// A request that may not carry them goes with none.
func (c *Client) authenticate(source *cdni.Source, req *Request, out *outgoing) error {
	screenFields(source, req, &out.header)
	switch auth := source.HeaderAuth; {
	case auth != nil && req.carriesCredentials():
		out.header.Set(auth.Name, auth.Value.Reveal())
		return nil
	case auth != nil:
		out.header.Del(auth.Name)
		return nil
	case !req.carriesCredentials():
		out.header.Del("Authorization")
		return nil
	}
	if err := holdBody(source.AWSAuth, req); err != nil {
		return err
	}
	if req.held != nil {
		out.body = bytes.NewReader(req.held)
	}
	out.uri = awsURI(source.AWSAuth, out.uri)
	return signAWS(c.transport.ctx, source.AWSAuth, out, payloadHash(req), c.now())
}

// signAWS signs a stand-in for out, because the SDK reorders the query of what it signs,
// and would sign headers that a proxy on the way may change.
func signAWS(ctx context.Context, auth *cdni.AWSv4Auth, out *outgoing, payload string, now time.Time) error {
	out.header.Del("X-Amz-Security-Token")
	out.header.Del("X-Amz-Content-Sha256")
	if auth.Service == s3 || payload == unsignedPayload {
		out.header.Set("X-Amz-Content-Sha256", payload)
	}
	host := cmp.Or(auth.HostName, out.host)
	path, query, _ := strings.Cut(out.uri, "?")
	standIn := &http.Request{
		Method: out.method,
		Host:   host,
		URL:    &url.URL{Scheme: out.scheme, Host: host, Opaque: "//" + host + path, RawQuery: strings.ReplaceAll(query, ";", "%3B")},
		Header: http.Header{},
	}
	for name, values := range out.header.HTTP() {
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
	out.header.Set("X-Amz-Date", standIn.Header.Get("X-Amz-Date"))
	out.header.Set("Authorization", standIn.Header.Get("Authorization"))
	if host == out.host {
		out.host = standIn.Host // the signer drops a default port
	}
	return nil
}

func payloadHash(req *Request) string {
	if req.hasBody() && req.held == nil {
		return unsignedPayload
	}
	sum := sha256.Sum256(req.held)
	return hex.EncodeToString(sum[:])
}

// holdBody reads the request's body into memory if the source's signature must cover it.
func holdBody(auth *cdni.AWSv4Auth, req *Request) error {
	if auth.Service == s3 || req.held != nil || req.Body == nil || req.ContentLength <= 0 || req.ContentLength > largestHashedBody {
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
