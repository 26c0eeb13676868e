package origin

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"regexp"
	"strings"
	"testing"
	"testing/iotest"

	"fingerpost/cachenode/internal/message"
	"fingerpost/internal/model/cdni"
	"fingerpost/internal/test/testkit"
)

const (
	testKeyID  = "AKIDEXAMPLE0"
	testSecret = "open-sesame"
)

func withAWSAuth(source *cdni.Source) *cdni.Source {
	source.AWSAuth = &cdni.AWSv4Auth{AccessKeyID: testKeyID, SecretAccessKey: "secret", Region: "us-east-1", Service: "s3"}
	return source
}

func withHeaderAuth(source *cdni.Source) *cdni.Source {
	source.HeaderAuth = &cdni.HeaderAuth{Name: "Authorization", Value: "Bearer " + testSecret}
	return source
}

// fromViewer is a request that no rule has changed.
func fromViewer(method, uri string) *Request {
	req := get(uri)
	req.Method = method
	_, req.ViewerQuery, _ = strings.Cut(uri, "?")
	return req
}

func saysURI(t *testing.T) string {
	return serve(t, func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, r.RequestURI) })
}

func TestCredentialsGoWithReadsOnlyUnlessTheHostMayWrite(t *testing.T) {
	seen := make(chan string, 1)
	address := serve(t, func(_ http.ResponseWriter, r *http.Request) { seen <- r.Header.Get("Authorization") })
	c := newClient(t)
	for _, source := range []*cdni.Source{withAWSAuth(sourceAt(address)), withHeaderAuth(sourceAt(address))} {
		for _, method := range []string{"GET", "HEAD", "PUT", "DELETE", "POST", "PATCH", "OPTIONS", "PROPFIND", "get", "TRACE", "trace", "TRACK"} {
			for _, mayWrite := range []bool{false, true} {
				req := fromViewer(method, "/a")
				req.MayWrite, req.Fields = mayWrite, []message.Field{{Name: "Authorization", Value: "the viewer's"}}
				expect(t, c, metadata(source), req, "200 ")
				want := method == "GET" || method == "HEAD" || mayWrite && !strings.HasPrefix(strings.ToUpper(method), "TRAC")
				if got := <-seen; (got != "") != want || got == "the viewer's" {
					t.Errorf("%s, may write %v: the origin saw %q", method, mayWrite, got)
				}
			}
		}
	}
}

func TestViewersFieldsCannotSteerARequestWithCredentials(t *testing.T) {
	address, c := mirror(t), newClient(t)
	sent := func(source *cdni.Source, req *Request) string {
		for _, name := range []string{"x-amz-acl", "X-Amz-Copy-Source", "X_Amz_Tagging", "X-Goog-Acl", "X-HTTP-Method-Override"} {
			req.Fields = append(req.Fields, message.Field{Name: name, Value: "viewer"})
		}
		req.Fields = append(req.Fields, message.Field{Name: "X-Amz-Request-Payer", Value: "rule"})
		req.Ruled = func(name string) bool { return name == "X-Amz-Request-Payer" }
		head, err := outcome(c, metadata(source), req)
		testkit.Must(t, err)
		return strings.ToLower(head)
	}
	if head := sent(withAWSAuth(sourceAt(address)), get("/a")); strings.Contains(head, "viewer") || !strings.Contains(head, ";x-amz-request-payer,") {
		t.Errorf("want the rule's field signed and none of the viewer's, got %s", head)
	}
	put := fromViewer(http.MethodPut, "/a")
	put.MayWrite = true
	if head := sent(withAWSAuth(sourceAt(address)), put); strings.Contains(head, "acl") || strings.Contains(head, "copy-source") {
		t.Errorf("a write took the viewer's fields along: %s", head)
	}
	if head := sent(withHeaderAuth(sourceAt(address)), get("/a")); strings.Contains(head, "override") {
		t.Errorf("a GET may pass for a write: %s", head)
	}
	if head := sent(sourceAt(address), get("/a")); strings.Count(head, "viewer") != 5 {
		t.Errorf("a source without credentials lost fields: %s", head)
	}
	expectError(t, c, metadata(withHeaderAuth(sourceAt(address))), fromViewer("GET", "/a?_method=DELETE"), ErrRefused)
}

func TestViewerCannotChooseAnS3Operation(t *testing.T) {
	c, m := newClient(t), metadata(withAWSAuth(sourceAt(saysURI(t))))
	for uri := range strings.FieldsSeq(`/ // /%2F /?v=1 /?list-type=2 /?prefix=a /?location /bucket/ /bucket%2f /bucket?list-type=2 /a/.. /./ /a/%2e%2e/b /a/..%5cb
		/a?acl /a?ACL= /a?%61cl /a?%2561cl /a?v=1&tagging /a?versionId=1 /a?partNumber=2 /a?uploadId=x /a?attributes /a?torrent
		/a?response-content-type=text/html /a?Response-Cache-Control=x /a?X-Amz-Signature=0 /a?v=1;x-amz-acl=a /a?x-goog-acl=a`) {
		expectError(t, c, m, fromViewer("GET", uri), ErrRefused)
	}
	for uri, want := range map[string]string{
		"/a": "/a", "/a/b/": "/a/b/", "/a?v=3&_=17&1712&utm_source=x&version=2": "/a?v=3&_=17&1712&utm_source=x&version=2",
		"/a?session=7&t=1&next-years-operation": "/a?t=1", "/a?v=1;acl": "/a", "/a?v;acl": "/a", "/a?;acl": "/a", "/a?policy": "/a", "/a?&&": "/a",
	} {
		expect(t, c, m, fromViewer("GET", uri), "200 "+want)
	}
	for uri, allowed := range map[string]bool{"/a?v=1": true, "/a?acl": false, "/a?next-years-operation": false, "/": false} {
		req := fromViewer("PUT", uri)
		req.MayWrite = true
		if got, err := outcome(c, m, req); (err == nil) != allowed {
			t.Errorf("PUT %s: got %q, %v", uri, got, err)
		}
	}
}

func TestRuleMayChooseAnS3Operation(t *testing.T) {
	c, m := newClient(t), metadata(withAWSAuth(sourceAt(saysURI(t))))
	ruled := func(uri, viewerQuery string) *Request {
		req := get(uri)
		req.ViewerQuery = viewerQuery
		return req
	}
	expect(t, c, m, ruled("/a?session=1&versionId=7", "session=1"), "200 /a?versionId=7")
	expect(t, c, m, ruled("/a", "acl"), "200 /a")
	expect(t, c, m, ruled("/?list-type=2&prefix=free/", ""), "200 /?list-type=2&prefix=free/")
	expectError(t, c, m, ruled("/?list-type=2&prefix=free/", "prefix=free/"), ErrRefused)
	expectError(t, c, m, ruled("/?v=1", ""), ErrRefused)
	expectError(t, c, m, ruled("/a?acl", "%41CL"), ErrRefused)
}

func TestOtherAWSServicesKeepTheViewersQuery(t *testing.T) {
	source := withAWSAuth(sourceAt(saysURI(t)))
	source.AWSAuth.Service = "mediapackagev2"
	c, m := newClient(t), metadata(source)
	expect(t, c, m, fromViewer("GET", "/?start=1&_HLS_msn=7"), "200 /?start=1&_HLS_msn=7")
	expectError(t, c, m, fromViewer("GET", "/a?X-Amz-Date=1"), ErrRefused)
}

func TestBucketInThePathIsNotListed(t *testing.T) {
	const feed = `<?xml version="1.0"?><rss/>`
	source := withAWSAuth(sourceAt(serve(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/films" {
			fmt.Fprint(w, `<?xml version="1.0" encoding="UTF-8"?>`+"\n"+`<ListBucketResult xmlns="x"><Name>films</Name></ListBucketResult>`)
		} else {
			fmt.Fprint(w, feed)
		}
	})))
	c, m := newClient(t), metadata(source)
	expectError(t, c, m, fromViewer("GET", "/films?v=1"), ErrRefused)
	expect(t, c, m, get("/feed.xml"), "200 "+feed)
	source.OriginHost = "s3.eu-west-1.storage.test"
	expectError(t, c, m, get("/another-bucket"), ErrRefused)
	source.Webroot = "/films"
	expectError(t, c, m, get("/"), ErrRefused)
	expect(t, c, m, get("/feed.xml"), "200 "+feed)
}

func TestCredentialsAreNotEchoed(t *testing.T) {
	address := serve(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Authorization", r.Header.Get("Authorization"))
		w.Header().Set("X-Debug", "you sent "+r.Header.Get("Authorization"))
		w.Header().Set("Location", "/login?as="+r.Header.Get("Authorization"))
		w.WriteHeader(http.StatusForbidden)
		fmt.Fprintf(w, "<Error>%s</Error>", r.Header.Get("Authorization"))
	})
	secret := regexp.MustCompile(testSecret + "|[0-9a-f]{64}")
	for want, source := range map[string]*cdni.Source{
		"<Error>Bearer ***********</Error>":                 withHeaderAuth(sourceAt(address)),
		"Signature=" + strings.Repeat("*", 64) + "</Error>": withAWSAuth(sourceAt(address)),
	} {
		resp, err := newClient(t).Fetch(metadata(source), *get("/a"))
		testkit.Must(t, err)
		body, err := io.ReadAll(resp.Body)
		testkit.Must(t, err)
		all := fmt.Sprint(resp.Fields, string(body))
		if !strings.HasSuffix(all, want) || int64(len(body)) != resp.Length || secret.MatchString(all) {
			t.Errorf("the viewer gets %s", all)
		}
	}
}

func TestMaskerAgreesWithReplacingInTheWholeText(t *testing.T) {
	random, pieces := rand.New(rand.NewPCG(7, 8)), []string{testSecret, "open-", "sesame", "x", " "}
	for range 500 {
		var text strings.Builder
		for range random.IntN(12) {
			text.WriteString(pieces[random.IntN(len(pieces))])
		}
		want := strings.ReplaceAll(text.String(), testSecret, "***********")
		from := []func(io.Reader) io.Reader{iotest.OneByteReader, iotest.HalfReader, iotest.DataErrReader}[random.IntN(3)](strings.NewReader(text.String()))
		testkit.Must(t, iotest.TestReader(&masker{from: from, secret: []byte(testSecret), mask: []byte("***********")}, []byte(want)))
	}
}
