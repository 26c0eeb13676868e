package origin

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
	"testing"
	"time"

	"fingerpost/cachenode/internal/message"
	"fingerpost/internal/model/cdni"
	"fingerpost/internal/test/testkit"
)

func fieldOf(resp Response, name string) string {
	var h message.Header
	h.Share(resp.Fields)
	return h.Get(name)
}

func viewedOver(scheme, uri string, fields ...message.Field) *Request {
	req := get(uri)
	req.Fields = append([]message.Field{{Name: "X-Forwarded-Proto", Value: scheme}}, fields...)
	return req
}

func TestOriginsOwnURLsAreTranslatedForTheViewer(t *testing.T) {
	address := serve(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Location", r.Header.Get("Say"))
		w.WriteHeader(http.StatusMovedPermanently)
	})
	inner, plain := sourceAt(address), sourceAt(address)
	inner.OriginHost, inner.Webroot = "inner.example", "/prod"
	const same = ""
	c := newClient(t)
	for _, test := range []struct {
		source             *cdni.Source
		viewer, said, want string
	}{
		{inner, "http", "http://inner.example/prod/dir/", "/dir/"},
		{inner, "https", "http://inner.example/prod/dir/", "/dir/"},
		{inner, "http", "HTTP://Inner.Example.:80/pr%6Fd/a%2Fb?q=%zz|#top", "/a%2Fb?q=%zz|#top"},
		{inner, "http", "http://inner.example:PORT/prod/dir/", "/dir/"},
		{inner, "http", "http://127.0.0.1:PORT/prod/dir/", "/dir/"},
		{inner, "http", "//inner.example/prod?a", "/?a"},
		{inner, "http", "/prod/dir/", "/dir/"},
		{inner, "http", "/prod", "/"},
		{inner, "http", "http://video.example.test/prod/dir/", "/dir/"},
		{inner, "http", "/prod//elsewhere.example/", "/.//elsewhere.example/"},
		{inner, "http", `http://inner.example/prod/\elsewhere.example/`, `/./\elsewhere.example/`},
		{inner, "http", "https://inner.example/prod/login", "https://video.example.test/login"},
		{inner, "https", "https://inner.example/prod/login", "/login"},
		{inner, "https", "http://inner.example/prod/dir", "http://video.example.test/dir"},
		{inner, "http", "http://inner.example/prod/dir", "/dir"},
		{inner, "https", "https://inner.example/prod/dir", same},
		{inner, "http", "/production/dir/", same},
		{inner, "http", "http://inner.example/other/", same},
		{inner, "http", "http://inner.example:1/prod/dir/", same},
		{inner, "http", "http://inner.example.org/prod/dir/", same},
		{inner, "http", "http://inner.example@elsewhere.example/prod/", same},
		{inner, "http", "dir/?next=//inner.example/prod/", same},
		{inner, "http", "app://inner.example/prod/", same},
		{plain, "http", "http://video.example.test:PORT/dir/", "/dir/"},
		{plain, "https", "http://video.example.test/dir/", "/dir/"},
		{plain, "http", "http://video.example.test/dir/", same},
		{plain, "http", "https://video.example.test/dir/", same},
		{plain, "http", "/dir/", same},
	} {
		said := strings.Replace(test.said, "PORT", fmt.Sprint(netip.MustParseAddrPort(address).Port()), 1)
		if test.want == same {
			test.want = said
		}
		resp, err := c.Fetch(metadata(test.source), *viewedOver(test.viewer, "/dir", message.Field{Name: "Say", Value: said}))
		testkit.Must(t, err)
		discard(resp)
		if got := fieldOf(resp, "Location"); got != test.want {
			t.Errorf("%s, for an %s viewer: got %s, want %s", said, test.viewer, got, test.want)
		}
	}
}

func TestURLOfTheSameResourceKeepsTheViewersSchemeUnlessTheRequestIsSentAgain(t *testing.T) {
	source := sourceAt(serve(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Location", "http://inner.example/prod/a")
		w.Header().Set("Content-Location", "http://inner.example/prod/a")
		status, _ := strconv.Atoi(r.Header.Get("Say"))
		w.WriteHeader(status)
	}))
	source.OriginHost, source.Webroot = "inner.example", "/prod"
	for exchange, want := range map[string]string{
		"GET 200": "/a", "PUT 201": "/a", "POST 303": "/a", "POST 307": "http://video.example.test/a", "GET 302": "http://video.example.test/a",
	} {
		method, status, _ := strings.Cut(exchange, " ")
		req := viewedOver("https", "/a", message.Field{Name: "Say", Value: status})
		req.Method = method
		resp, err := newClient(t).Fetch(metadata(source), *req)
		testkit.Must(t, err)
		discard(resp)
		if location, content := fieldOf(resp, "Location"), fieldOf(resp, "Content-Location"); location != want || content != "/a" {
			t.Errorf("%s: got %s and %s", exchange, location, content)
		}
	}
}

func TestRedirectToAnotherSchemeIsLeftToTheViewer(t *testing.T) {
	source := sourceAt(serve(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/prod/old" {
			http.Redirect(w, r, "/prod/a?b", http.StatusFound)
		} else {
			http.Redirect(w, r, r.Header.Get("Say"), http.StatusMovedPermanently)
		}
	}))
	source.OriginHost, source.Webroot, source.FollowRedirects = "inner.example", "/prod", true
	c := newClient(t)
	useFakeDNS(c) // No name leads anywhere.
	for viewer, other := range map[string]string{"http": "https", "https": "http"} {
		for _, said := range []string{"://inner.example/prod/a?b", "://video.example.test/prod/a?b", "://video.example.test/a?b"} {
			for hops, uri := range []string{"/a?b", "/old"} {
				resp, err := c.Fetch(metadata(source), *viewedOver(viewer, uri, message.Field{Name: "Say", Value: other + said}))
				testkit.Must(t, err)
				discard(resp)
				if got := fieldOf(resp, "Location"); got != other+"://video.example.test/a?b" || len(resp.Hops) != hops {
					t.Errorf("%s said for %s: got %s after %d hops", other+said, uri, got, len(resp.Hops))
				}
			}
		}
	}
}

func TestRedirectInTheViewersSchemeIsFollowedInTheSources(t *testing.T) {
	honoursForwardedProto := func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/dir" {
			http.Redirect(w, r, r.Header.Get("X-Forwarded-Proto")+"://"+r.Host+"/dir/", http.StatusMovedPermanently)
		} else {
			fmt.Fprint(w, "index, for ", r.Header.Get("Authorization"))
		}
	}
	overBothProtocols(t, honoursForwardedProto, func(t *testing.T, c *Client, source *cdni.Source, _ *httptest.Server) {
		useFakeDNS(c) // No name leads anywhere.
		source.FollowRedirects = true
		for _, scheme := range []string{"http", "https"} {
			expect(t, c, metadata(withHeaderAuth(source)), viewedOver(scheme, "/dir"), "200 index, for Bearer "+testSecret)
		}
	})
}

func TestFollowedRedirectsAreReported(t *testing.T) {
	source := sourceAt(serve(t, hopper("home")))
	source.FollowRedirects = true
	resp, err := newClient(t).Fetch(metadata(source), *get("/go?/go?/end"))
	testkit.Must(t, err)
	discard(resp)
	var got []string
	for _, hop := range resp.Hops {
		got = append(got, fmt.Sprint(hop.Status, " ", fieldOf(Response{Fields: hop.Fields}, "Location")))
	}
	if fmt.Sprint(got) != "[302 /go?/end 302 /end]" {
		t.Errorf("the hops are %q", got)
	}
}

func TestRedirectToTheBucketsRegionIsSignedAgain(t *testing.T) {
	address := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if strings.HasPrefix(r.Host, "films.s3.storage.test") {
			http.Redirect(w, r, r.Header.Get("Say"), http.StatusTemporaryRedirect)
		} else {
			fmt.Fprint(w, r.RequestURI, " ", r.Header.Get("Authorization"))
		}
	})
	source := withAWSAuth(sourceAt(address))
	source.AWSAuth.AccessKeyID, source.AWSAuth.HostName, source.FollowRedirects = "KEY", "films.s3.storage.test", true
	c, port := newClient(t), address[strings.LastIndexByte(address, ':'):]
	c.now = func() time.Time { return time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC) }
	useFakeDNS(c, first)
	redirectedTo := func(host, uri string) *Request {
		return viewedOver("http", "/a?v=1", message.Field{Name: "Say", Value: "http://" + host + port + uri})
	}
	empty := fmt.Sprintf("%x", sha256.Sum256(nil))
	for host, path := range map[string]string{
		"films.s3.us-west-1.storage.test": "/a", "films.s3-us-west-1.storage.test": "/a",
		"films.s3.dualstack.us-west-1.storage.test": "/a", "s3.us-west-1.storage.test": "/films/a",
	} {
		expect(t, c, metadata(source), redirectedTo(host, path+"?acl"), "200 "+path+"?v=1 "+signature("s3",
			"GET\n"+path+"\nv=1\nhost:"+host+port+"\nx-amz-content-sha256:"+empty+"\nx-amz-date:20260102T030405Z\n\nhost;x-amz-content-sha256;x-amz-date\n"+empty))
	}
	for _, test := range [][2]string{
		{"other.s3.us-west-1.storage.test", "/a"},
		{"films.s3.us-west-1.storage.test", "/another-object"},
		{"s3.us-west-1.storage.test", "/other/a"},
		{"films.s3.us-west-1.storage.test.elsewhere.test", "/a"},
		{"films.s3.us-west-1.elb.storage.test", "/a"},
		{"films.s3.us-west-1.s3.storage.test", "/a"},
		{"films.s3-website-us-west-1.storage.test", "/a"},
		{"films.elsewhere.test", "/a"},
	} {
		expect(t, c, metadata(source), redirectedTo(test[0], test[1]), "200 "+test[1]+" ")
	}
}

func TestBucketIsKnownInEveryWayThatASourceNamesIt(t *testing.T) {
	next := &url.URL{Scheme: "https", Host: "video.example.test.s3.eu-west-1.storage.test", Path: "/a"}
	for _, test := range []struct{ endpoint, host, path string }{
		{"192.0.2.1:443", "video.example.test.s3.storage.test", "/a"},
		{"192.0.2.1:443", "s3.us-east-1.storage.test", "/video.example.test/a"},
		{"s3.storage.test:443", "video.example.test", "/a"},
	} {
		source := withAWSAuth(&cdni.Source{OriginHost: test.host})
		chain := trail{from: candidate{source: source, address: test.endpoint}, req: get("/a"), at: &url.URL{Host: test.host, Path: test.path}}
		if regional := chain.regionalSource(next); regional == nil || regional.AWSAuth.Region != "eu-west-1" || source.AWSAuth.Region != "us-east-1" {
			t.Errorf("%+v: not signed for the new region alone", test)
		}
		chain.left = true
		if chain.regionalSource(next) != nil {
			t.Errorf("%+v: signed on another host's word", test)
		}
	}
}
