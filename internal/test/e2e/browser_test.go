//go:build real

package e2e

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"fingerpost/internal/test/testkit"
)

// browser is one tab of a real Chromium, which can reach only loopback.
type browser struct {
	t   *testing.T
	ctx context.Context
}

// newBrowser fails the test at its end if a script threw or the page broke its own security policy.
// Errors that start with one of expected do not count.
func newBrowser(t *testing.T, expected ...string) *browser {
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(testkit.Need(t, "chromium")), chromedp.NoSandbox,
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	ctx, expire := context.WithTimeout(context.Background(), 10*time.Minute)
	ctx, quit := chromedp.NewExecAllocator(ctx, options...)
	ctx, closeTab := chromedp.NewContext(ctx)
	b, watched := &browser{t, ctx}, make(chan struct{})
	messages := chromedp.Console(ctx)
	go func() {
		defer close(watched)
		for message, err := range messages {
			if err != nil {
				return
			}
			if slices.ContainsFunc(expected, func(start string) bool { return strings.HasPrefix(message.Text, start) }) {
				continue
			}
			// The tests provoke refusals and outages, which the browser logs too.
			if message.IsException() || message.Type == "error" && !strings.HasPrefix(message.Text, "Failed to load resource") {
				t.Errorf("in the console: %s", message.Text)
			}
		}
	}()
	t.Cleanup(func() {
		closeTab()
		quit()
		expire()
		<-watched
	})
	b.resize(1280, 900)
	return b
}

func (b *browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	testkit.Must(b.t, chromedp.Do(b.ctx, steps...))
}

func inPage[T any](b *browser, script string) T {
	b.t.Helper()
	value, err := chromedp.Run(b.ctx, chromedp.Evaluate[T](script, chromedp.EvalAwaitPromise))
	testkit.Must(b.t, err)
	return value
}

func (b *browser) resize(width, height int64) {
	b.t.Helper()
	b.do(chromedp.EmulateViewport(width, height))
}

// prefer sets the colour scheme, "light" or "dark".
func (b *browser) prefer(scheme string) {
	b.t.Helper()
	_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
		Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
	})
	testkit.Must(b.t, err)
}

// text returns what a person can read in an element.
func (b *browser) text(selector string) string {
	b.t.Helper()
	return inPage[string](b, fmt.Sprintf(`(e => e?.checkVisibility() ? e.innerText : "")(document.querySelector(%q))`, selector))
}

// sees waits until an element shows each of the texts.
func (b *browser) sees(selector string, texts ...string) {
	b.t.Helper()
	var shown string
	seen := false
	defer func() {
		if !seen {
			b.t.Logf("%s shows %q", selector, shown)
		}
	}()
	for _, text := range texts {
		testkit.Eventually(b.t, fmt.Sprintf("%q in %s", text, selector), func() bool {
			shown = b.text(selector)
			return strings.Contains(shown, text)
		})
	}
	seen = true
}

// enter replaces the text of a field, from the keyboard.
func (b *browser) enter(selector, keys string) {
	b.t.Helper()
	b.do(chromedp.Focus(chromedp.CSS(selector)))
	inPage[bool](b, "document.activeElement.select(), true")
	b.do(chromedp.KeyEvent(keys))
}

// photograph saves the whole page in the directory that SCREENSHOTS names, if it is set.
func (b *browser) photograph(name string) {
	b.t.Helper()
	if dir := os.Getenv("SCREENSHOTS"); dir != "" {
		inPage[bool](b, "scrollTo(0, 0), true")
		png, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
		testkit.Must(b.t, err)
		testkit.WriteFile(b.t, filepath.Join(dir, name+".png"), string(png))
	}
}
