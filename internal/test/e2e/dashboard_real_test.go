//go:build real

package e2e

import (
	"fmt"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"fingerpost/internal/test/natstest"
	"fingerpost/internal/test/testkit"
)

const markup = "<img src=x onerror=alert(1)>"

func cardOf(dcdn string) string { return fmt.Sprintf("article[data-key=%q]", dcdn) }

func TestRealDashboardOnTheDemo(t *testing.T) {
	b := newBrowser(t)
	demo := newSite(t)
	demo.Process = testkit.Start(t, demo.dir, testkit.Binary(t), "demo")
	demo.Await("Ctrl-C")
	printed := func(pattern string) string { return regexp.MustCompile(pattern).FindStringSubmatch(demo.Output())[1] }
	demo.admin = printed(`Dashboard: http://(\S+)/`)

	b.do(chromedp.Navigate("http://" + demo.admin))
	b.sees(cardOf("east"), "Healthy", "Advertisement", "soft 20 Mbit/s", "hard 25 Mbit/s")
	b.sees("#traffic", "No viewer has been routed")
	b.sees("#documents", "No rejected documents")
	b.photograph("idle")

	explainsAClient(b)
	drainsByKeyboard(b, demo)
	evaluatesExpressions(b)

	demo.request("POST", printed(`(http://\S+/overload)`), "").want(http.StatusOK)
	watchesTheOverload(b)
	showsMarkupAsText(b, demo)
	fitsEveryScreen(b, "router")

	east := regexp.MustCompile(`admin: \{listen: (\S+)\}`).FindStringSubmatch(testkit.ReadFile(t, printed(`files are in (\S+)`)+"/east.yaml"))[1]
	b.do(chromedp.Navigate("http://" + east))
	showsACacheNode(b)

	equal(t, "the demo's exit code", demo.Stop(syscall.SIGTERM), 0)
	b.sees("#outage", "does not answer", "The figures below are from")
	b.photograph("offline")
}

func explain(b *browser, client, url string) {
	b.t.Helper()
	b.enter("#explain [name=client]", client)
	b.enter("#explain [name=url]", url+kb.Enter)
}

func explainsAClient(b *browser) {
	explain(b, "nowhere", videoHost)
	b.sees("#explain-result", "must be an IP address")
	explain(b, "192.0.2.7", videoHost+"/a.m3u8")
	b.sees("#explain-result", "Sent to east", "/cache/1/"+videoHost+"/a.m3u8", "east has a more specific footprint", "Outside footprint")
	b.do(chromedp.KeyEvent(kb.Tab + "D" + kb.Tab + kb.Enter))
	b.sees("#explain-result", "east.dcdn.example.com", "ECS scope")
}

func drainsByKeyboard(b *browser, demo *site) {
	drained := func() bool {
		return strings.Contains(demo.api("GET /v1/dcdns", "").want(http.StatusOK).body, `"drained": true`)
	}
	b.do(chromedp.Focus(chromedp.CSS(cardOf("isp")+" button")), chromedp.KeyEvent(kb.Enter))
	b.sees("#drain", "Drain isp?")
	b.photograph("dialog")
	b.do(chromedp.KeyEvent(kb.Escape))
	equal(b.t, "drained after Escape", drained(), false)

	b.do(chromedp.KeyEvent(kb.Enter + kb.Tab + kb.Enter))
	b.sees(cardOf("isp"), "Drained", "out of service")
	equal(b.t, "drained", drained(), true)
	equal(b.t, "the focus, after refreshes,", inPage[string](b, "document.activeElement.ariaLabel"), "Restore isp")
	explain(b, "198.51.100.200", videoHost)
	b.sees("#explain-result", "Sent to west: the first choice is drained")

	b.do(chromedp.Click(chromedp.CSS(cardOf("isp")+" button")), chromedp.Click(chromedp.CSS("#drain-confirm")))
	b.sees(cardOf("isp"), "Healthy")
	equal(b.t, "drained after restoring", drained(), false)
}

func evaluatesExpressions(b *browser) {
	b.enter("#mel [name=expression]", "path_element(req.uri, -1) . ' ' . resp.h.content-type")
	b.sees("#mel-result", "string", "42.ts video/mp2t")
	b.enter("#mel [name=expression]", "'é' . req.h.age > 5")
	b.sees("#mel-result", "convert the string with integer()")
	equal(b.t, "the marked character", b.text("#mel-result mark"), ">")
}

func watchesTheOverload(b *browser) {
	b.sees(cardOf("east"), "Shedding")
	b.sees("#traffic", "First choice was full", "west")
	share := regexp.MustCompile(`Admitted share\s+(\d+)%`)
	testkit.Eventually(b.t, "a share well under the whole", func() bool {
		match := share.FindStringSubmatch(b.text(cardOf("east")))
		if match == nil {
			return false
		}
		percent, _ := strconv.Atoi(match[1])
		return percent > 0 && percent < 80
	})
	drawn := fmt.Sprintf(`[...document.querySelectorAll('%s .trace')].filter(line => line.getBBox().height > 5).length`, cardOf("east"))
	equal(b.t, "the number of plots that moved", inPage[int](b, drawn), 2)
	b.sees(cardOf("west"), "Healthy")
}

func showsMarkupAsText(b *browser, demo *site) {
	demo.api("PUT /v1/metadata", hostIndex("127.0.0.1:9", markup)).want(http.StatusInternalServerError)
	b.sees("#documents", "push failed", ":1:21", markup, "hosts[0].host")
	explain(b, "192.0.2.7", markup)
	b.sees("#explain-result", markup)
	b.enter("#mel [name=expression]", "'"+markup+"'")
	b.sees("#mel-result", markup)
	equal(b.t, "the number of images", inPage[int](b, "document.querySelectorAll('main img').length"), 0)
	explain(b, "198.18.7.1", videoHost)
	b.sees("#explain-result", "Sent to")
}

func fitsEveryScreen(b *browser, name string) {
	backgrounds := map[string]bool{}
	for _, scheme := range []string{"dark", "light"} {
		b.prefer(scheme)
		backgrounds[inPage[string](b, "getComputedStyle(document.body).backgroundColor")] = true
		for _, width := range []int64{360, 1280} {
			b.resize(width, 900)
			equal(b.t, "the page's width", inPage[int64](b, "document.documentElement.scrollWidth"), width)
			b.photograph(fmt.Sprintf("%s-%s-%d", name, scheme, width))
		}
	}
	equal(b.t, "the number of colour schemes", len(backgrounds), 2)
}

func showsACacheNode(b *browser) {
	b.sees("#cache", "Hit ratio", "Mbit/s", "of 64 MiB", "Serving")
	equal(b.t, "the router's section", b.text("#dcdns"), "")
	fitsEveryScreen(b, "cache")
	b.do(chromedp.Click(chromedp.CSS("#cache button")), chromedp.Click(chromedp.CSS("#drain-confirm")))
	b.sees("#connection", "Draining")
}

func TestRealDashboardWithAToken(t *testing.T) {
	b := newBrowser(t)
	config := strings.Replace(routerConfig, "$ADMIN", "$ADMIN, token: sésame-0123456789", 1)
	for i := range 30 {
		config += fmt.Sprintf("    - {name: cdn%d, advertisement: east.json}\n", i)
	}
	config += "    - {name: late, token: the-dcdns-own-secret}\n"
	s := newSite(t, routerFiles, map[string]string{"fingerpost.yaml": config}).start()

	b.do(chromedp.Navigate("http://" + s.admin))
	b.sees("#sign-in", "admin.token")
	for _, wrong := range []string{"wrong", "the-dcdns-own-secret"} {
		b.do(chromedp.Reload())
		b.sees("#sign-in", "admin.token")
		b.do(chromedp.KeyEvent(wrong + kb.Enter))
		b.sees("#sign-in", "That is not the admin token")
	}
	b.photograph("sign-in")
	b.do(chromedp.KeyEvent("sésame-0123456789" + kb.Enter))
	b.sees("#summary", "30 of 31")
	b.sees(cardOf("late"), "No advertisement")
	b.sees("#dcdns", "7 more")
	b.enter("#dcdn-filter", "cdn29")
	b.sees(cardOf("cdn29"), "In service", "no capacity limit")
	explain(b, "203.0.113.1", videoHost)
	b.sees("#explain-result", "Sent to the fallback")

	s.Stop(syscall.SIGTERM)
	b.sees("#connection", "Offline")
	s.start()
	b.sees("#connection", "Live")
	b.do(chromedp.Click(chromedp.CSS("#sign-out")))
	b.sees("#sign-in", "admin.token")
}

// The modules that compute are tried in the page, with readings that a demo cannot give on demand.
func TestRealDashboardArithmetic(t *testing.T) {
	b := newBrowser(t)
	b.do(chromedp.Navigate("http://" + newSite(t, routerFiles).start().admin))
	equal(t, "the rates through a restart and a silence", inPage[string](b, `import("./assets/history.js").then(({History}) => {
		const history = new History();
		for (const [second, total] of [[1, 0], [2, 10], [3, 4], [4, 9], [60, 500], [62, 502]]) {
			history.advance(1000 * second);
			history.counter("n", total);
		}
		return JSON.stringify(history.points("n").map(({value}) => value));
	})`), "[null,10,null,5,null,null,1]")
	equal(t, "the formats", inPage[string](b, `import("./assets/format.js").then((f) =>
		[f.percent(0), f.percent(0.001), f.percent(0.999), f.percent(1), f.count(999.9), f.bytes(3 << 29), f.bitRate(8e9), f.ago(7300)].join())`),
		"0%,<1%,>99%,100%,1k,1.5 GiB,8 Gbit/s,2 h ago")
}

func TestRealDashboardOfACluster(t *testing.T) {
	b := newBrowser(t)
	server := natstest.Start(t, natstest.Options{})[0]
	one, other := fleetRouter(t, "ns1", server.URL()).start(), fleetRouter(t, "<b>ns2</b>", server.URL()).start()
	inStep(one, other)
	other.change(drainWest, "")
	inStep(one, other)

	b.do(chromedp.Navigate("http://" + one.admin))
	b.sees("#cluster", "ns1 (this one)", "<b>ns2</b>")
	b.sees("#summary", "2 of 2", fmt.Sprintf("at state version %d", one.fleet().StateVersion))
	b.sees(cardOf("west"), "Drained")
	other.Stop(syscall.SIGTERM)
	b.sees("#cluster", "Stopped")

	server.Kill()
	b.sees("#cluster", "NATS is out of reach")
	fitsEveryScreen(b, "cluster")
	b.do(chromedp.Click(chromedp.CSS(cardOf("east")+" button")), chromedp.Click(chromedp.CSS("#drain-confirm")))
	b.sees("#drain-error", "That failed")
}
