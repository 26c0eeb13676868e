package origin

import (
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"fingerpost/cachenode/internal/message"
	"fingerpost/internal/model/cdni"
)

// signature works out Signature Version 4 by hand, as the oracle for the SDK's signer.
func signature(service, canonical string) string {
	scope := "20260102/us-west-1/" + service + "/aws4_request"
	key := []byte("AWS4secret")
	toSign := fmt.Sprintf("AWS4-HMAC-SHA256\n20260102T030405Z\n%s\n%x", scope, sha256.Sum256([]byte(canonical)))
	for _, part := range append(strings.Split(scope, "/"), toSign) {
		mac := hmac.New(sha256.New, key)
		mac.Write([]byte(part))
		key = mac.Sum(nil)
	}
	lines := strings.Split(canonical, "\n")
	return fmt.Sprintf("AWS4-HMAC-SHA256 Credential=KEY/%s, SignedHeaders=%s, Signature=%x", scope, lines[len(lines)-2], key)
}

func TestAWSv4Auth(t *testing.T) {
	source := sourceAt(serve(t, func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		fmt.Fprintf(w, "%s%s [%s] %s", r.Host, r.RequestURI, body, r.Header.Get("Authorization"))
	}))
	source.Webroot = "/root"
	source.AWSAuth = &cdni.AWSv4Auth{AccessKeyID: "KEY", SecretAccessKey: "secret", Region: "us-west-1", Service: "s3", HostName: "bucket.test"}
	c, m := newClient(t), metadata(source)
	c.now = func() time.Time { return time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC) }

	req := get("/a%20b(1).ts?z=1&a=2")
	req.Fields = message.FromHTTP(http.Header{"Authorization": {"the viewer's"}, "X-Amz-Date": {"19990101T000000Z"}, "X-Amz-Security-Token": {"x"}, "Range": {"bytes=0-"}})
	empty := fmt.Sprintf("%x", sha256.Sum256(nil))
	expect(t, c, m, req, "200 bucket.test/root/a%20b%281%29.ts?z=1&a=2 [] "+signature("s3",
		"GET\n/root/a%20b%281%29.ts\na=2&z=1\nhost:bucket.test\nx-amz-content-sha256:"+empty+
			"\nx-amz-date:20260102T030405Z\n\nhost;x-amz-content-sha256;x-amz-date\n"+empty))

	source.AWSAuth.Service, source.OriginHost = "execute-api", "proxy.test"
	post := &Request{Method: http.MethodPost, URI: "/a%20b", Body: strings.NewReader("order"), ContentLength: 5, MayWrite: true}
	expect(t, c, m, post, "200 proxy.test/root/a%20b [order] "+signature("execute-api",
		fmt.Sprintf("POST\n/root/a%%2520b\n\nhost:bucket.test\nx-amz-date:20260102T030405Z\n\nhost;x-amz-date\n%x", sha256.Sum256([]byte("order")))))
}
