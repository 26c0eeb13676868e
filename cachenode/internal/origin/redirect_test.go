package origin

import (
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"

	"fingerpost/cachenode/internal/message"
	"fingerpost/internal/model/cdni"
)

// hopper redirects /go?URL to URL, and otherwise reports what it was sent.
func hopper(name string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/go":
			w.Header().Set("Location", r.URL.RawQuery)
			w.WriteHeader(http.StatusFound)
		case "/loop":
			w.Header().Set("Location", "/loop")
			w.WriteHeader(http.StatusMovedPermanently)
		default:
			fmt.Fprintf(w, "%s %s", name, r.RequestURI)
			for _, field := range []string{"Range", "X-Key", "Cookie", "Authorization", "X-Stage"} {
				if r.Header.Get(field) != "" {
					fmt.Fprint(w, " ", field)
				}
			}
		}
	}
}

func TestRedirectsKeepCredentialsAtHome(t *testing.T) {
	home, other := serve(t, hopper("home")), serve(t, hopper("other"))
	source := sourceAt(home)
	source.FollowRedirects, source.HeaderAuth = true, &cdni.HeaderAuth{Name: "X-Key", Value: "secret"}
	c, m := newClient(t), metadata(source)
	const everything = " Range X-Key Cookie Authorization X-Stage"
	for location, want := range map[string]string{
		"/a%2Fb?c=%20":          "home /a%2Fb?c=%20" + everything,
		"b":                     "home /b" + everything,
		"http://" + home + "/b": "home /b" + everything,
		"http://" + other:       "other / Range",
		"http://" + other + "/go?http://" + home + "/back": "home /back Range",
	} {
		req := get("/go?" + location)
		req.Fields = message.FromHTTP(http.Header{"Range": {"bytes=0-"}, "Cookie": {"a=b"}, "Authorization": {"Basic eA=="}, "X-Stage": {"secret"}})
		expect(t, c, m, req, "200 "+want)
	}
	expectError(t, c, m, get("/loop"), ErrRedirect)
	expectError(t, c, m, get("/go?ftp://"+other), ErrRedirect)
	expect(t, c, m, &Request{Method: http.MethodPost, Host: "a.test", URI: "/go?/b"}, "302 ")
	source.FollowRedirects = false
	expect(t, c, m, get("/go?/b"), "302 ")
}

func TestRedirectToTheHostThatWasAskedForStaysOnTheEndpoint(t *testing.T) {
	from := candidate{source: &cdni.Source{}, address: "192.0.2.1:8080"}
	for location, want := range map[string]bool{
		"http://Video.example.test/a": true, "http://video.example.test:8080/a": true, "http://192.0.2.1:8080/a": true,
		"https://video.example.test/a": false, "http://video.example.test:81/a": false, "http://192.0.2.1/a": false,
		"http://sub.video.example.test/a": false,
	} {
		if u, _ := url.Parse(location); from.isNamedBy(u, "video.example.test") != want {
			t.Errorf("%s is the same endpoint: got %v", location, !want)
		}
	}
}

func TestRedirectNeverDropsTLS(t *testing.T) {
	_, err := nextURL(&url.URL{Scheme: "https", Host: "a.test"}, "http://a.test/?signature=secret", 0)
	if err == nil || strings.Contains(err.Error(), "secret") {
		t.Errorf("got %v; want a refusal that does not show the URL", err)
	}
}

func TestPublicSourceCannotRedirectInward(t *testing.T) {
	var reached atomic.Int32
	inner := serve(t, func(http.ResponseWriter, *http.Request) { reached.Add(1) })
	source := sourceAt(serve(t, hopper("source")))
	source.FollowRedirects = true
	c, m := newClient(t), metadata(source)
	// An internal source may, and leaves an idle connection that the public one must not get.
	expect(t, c, m, get("/go?http://"+inner), "200 ")

	// Both servers are on loopback, so only the first address judged, the source's, passes for public.
	var judged atomic.Int32
	c.transport.public = func(addr netip.Addr) bool { return judged.Add(1) == 1 || isPublic(addr) }
	expectError(t, c, m, get("/go?http://"+inner), ErrRedirect)
	if reached.Load() != 1 {
		t.Error("the internal server was reached")
	}
}

func TestIsPublic(t *testing.T) {
	for want, addresses := range map[bool]string{
		true: "192.0.2.1 172.32.0.1 100.128.0.1 2001:db8::1 ::ffff:192.0.2.1 64:ff9b::c000:201",
		false: "127.0.0.1 127.9.9.9 0.0.0.0 0.1.2.3 10.0.0.1 172.16.0.1 192.168.1.1 169.254.1.1 100.64.0.1 224.0.0.1 255.255.255.255 " +
			":: ::1 fe80::1%eth0 fd00::1 fec0::1 ff02::1 ::ffff:127.0.0.1 ::127.0.0.1 64:ff9b::a00:1 2002:c0a8:101::1",
	} {
		for address := range strings.FieldsSeq(addresses) {
			if isPublic(netip.MustParseAddr(address)) != want {
				t.Errorf("isPublic(%s) = %v", address, !want)
			}
		}
	}
}
