// The browser's library is slow to compile, and the race detector cannot see into Chromium.
//go:build !race

package admin

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"github.com/fnsrelay/fnsrelay/internal/test/statustest"
	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
	"github.com/fnsrelay/fnsrelay/internal/tool/loopback"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
)

var screenshots = flag.String("screenshots", "", "save pictures of the page in this `directory`")

// browser is a tab of headless Chromium.
type browser struct {
	*testing.T
	ctx context.Context
}

func openBrowser(t *testing.T) browser {
	options := []chromedp.ExecAllocatorOption{
		chromedp.ExecPath(testenv.Program(t, "chromium")),
		chromedp.Headless, chromedp.DisableGPU, chromedp.NoFirstRun,
		chromedp.Flag("disable-quic", true),
		chromedp.Flag("disable-background-networking", true),
		chromedp.Flag("disable-component-update", true),
		chromedp.Flag("disable-sync", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0),
		chromedp.WSURLReadTimeout(2 * time.Minute),
	}
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Minute)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, options...)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	t.Cleanup(cancel)
	return browser{t, ctx}
}

func run[T any](b browser, action chromedp.Action[T]) T {
	b.Helper()
	result, err := chromedp.Run(b.ctx, action)
	if err != nil {
		b.Fatal(err)
	}
	return result
}

// texts returns what is shown of each element that matches.
func (b browser) texts(selector string) []string {
	b.Helper()
	return run(b, chromedp.Evaluate[[]string](fmt.Sprintf(
		`[...document.querySelectorAll(%q)].filter(e => e.getBoundingClientRect().height > 0 || e.closest("a")?.getBoundingClientRect().height > 0)
			.map(e => e.innerText ?? e.textContent)`, selector)))
}

func (b browser) waitFor(selector, text string) {
	b.Helper()
	testenv.Eventually(b, selector+" shows "+text, func() bool {
		return strings.Contains(strings.Join(b.texts(selector), "\n"), text)
	})
}

func (b browser) expect(selector string, want ...string) {
	b.Helper()
	if got := b.texts(selector); !slices.Equal(got, want) {
		b.Errorf("%s shows %q, want %q", selector, got, want)
	}
}

func (b browser) screenshot(name string) {
	if *screenshots != "" {
		if err := os.WriteFile(filepath.Join(*screenshots, name+".png"), run(b, chromedp.FullScreenshot(100)), 0o644); err != nil {
			b.Fatal(err)
		}
	}
}

func TestPage(t *testing.T) {
	ctx := openBrowser(t).ctx
	for name, test := range map[string]func(browser){
		"content": pageShowsTheReport,
		"sets":    pageShowsReleases,
		"report":  pageOpensAReport,
		"layout":  pageFitsTheScreen,
		"escapes": pageKeepsTextAsText,
		"refresh": pageFollowsTheNode,
	} {
		t.Run(name, func(t *testing.T) { test(browser{t, ctx}) })
	}
}

func pageShowsTheReport(b browser) {
	run(b, chromedp.Navigate(startNode(b.T, statustest.Troubled(5)).url))
	b.expect("h1", "1:100/1: the network is not in step")
	b.expect("#itself", "This node itself: in step")
	b.expect("header li", "link 1:100/3 is down with 1200 changes unsent",
		"mirror /mnt/b is stalled: no space left on device", "Warning: 4 records expire within 30 days")
	b.expect(".label", "Zone 1", "Zone 2", "Zone 3")
	b.expect(".node .address", "1:100/1", "1:100/2", "1:100/3", "1:100/5", "2:100/4", "3:100/6")
	b.expect(".node .word", "in step", "in step", "unknown", "in step", "behind", "in step")
	b.expect(".node .lag", "0s", "0s", "", "0s", "1m35s", "0s")
	b.expect(".heading .verdict", "4 in step", "1 behind", "1 unknown")
	b.expect("#amiss tbody th", "1:100/3", "2:100/4")
	b.expect("#links [data-label=State]", "connected", "down", "connected, TLS", "idle", "connected")
	b.expect("#mirrors tbody th", "/srv/fns", "/mnt/b")
	b.expect("#records [data-label=lookup]", "10000", "52")
	b.expect("#changes b", "demo.lookup.shop.fnsl", "demo.lookup.news.fnsl")
	b.expect("#refusals .fault", "the signature does not match")
}

func pageShowsReleases(b browser) {
	run(b, chromedp.EmulateViewport(1280, 700))
	run(b, chromedp.Navigate(startNode(b.T, statustest.Site()).url))
	b.expect("h1", "1:100/1 (origin): the network is not known to be in step")
	b.expect("#releases [data-label=Made]", "2026-12-18 11:59:00 UTC", "2026-12-17 12:00:00 UTC")
	b.expect("#releases [data-label=Note]", "winter sale", "new prices")
	b.expect("#releases a", "origin", "1:100/2", "1:100/3 (when last heard)")
	b.expect("#links [data-label=State]", "connected", "down")
	b.expect("#records")
	if got := len(b.texts(".wide .wire.down")); got != 1 {
		b.Errorf("the map shows %d links as down, want 1", got)
	}
	b.screenshot("sets")
}

func pageOpensAReport(b browser) {
	n := startNode(b.T, statustest.Gated())
	run(b, chromedp.EmulateViewport(1280, 700))
	run(b, chromedp.Navigate(n.url))
	b.expect("#report")
	run(b, chromedp.Evaluate[bool](`
		window.node = document.querySelector(".wide .node.behind");
		node.focus();
		node.dispatchEvent(new MouseEvent("click", {bubbles: true, cancelable: true}))`))
	b.waitFor("#report h2", "1:100/16 (lookup-6)")
	b.expect("#report .problem", "mirror /srv/fns is stalled: no space left on device")
	b.expect("#report li a", "1:100/10 (paris)")
	if got := run(b, chromedp.Evaluate[string](`document.activeElement.getAttribute("href")`)); got != "?node=1%3a100%2f16" {
		b.Errorf("the keyboard focus has moved to %q", got)
	}
	b.screenshot("report")

	run(b, chromedp.Evaluate[bool](`dispatchEvent(new KeyboardEvent("keydown", {key: "Escape"}))`))
	testenv.Eventually(b, "the report closes", func() bool { return len(b.texts("#report")) == 0 })
}

func pageFitsTheScreen(b browser) {
	testenv.Slow(b, "it lays out large pages in the browser")
	for name, report := range map[string]status.Report{
		"1": statustest.InStep(0), "3": statustest.InStep(2), "6": statustest.Troubled(5), "40": statustest.Gated(),
		"long": statustest.Tainted(strings.Repeat("x", 300)),
	} {
		run(b, chromedp.Navigate(startNode(b.T, report).url))
		backgrounds := map[string]bool{}
		for scheme, width := range map[string]int64{"light": 1280, "dark": 375} {
			run(b, chromedp.EmulateViewport(width, 700))
			if _, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
				Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
			}); err != nil {
				b.Fatal(err)
			}
			if got := run(b, chromedp.Evaluate[int64](`document.documentElement.scrollWidth`)); got > width {
				b.Errorf("%s: the page is %d pixels wide on a screen of %d", name, got, width)
			}
			if got := len(b.texts(".node:not(.relay)")); got != len(report.Nodes) {
				b.Errorf("%s: %d nodes are drawn, want %d", name, got, len(report.Nodes))
			}
			backgrounds[run(b, chromedp.Evaluate[string](`getComputedStyle(document.body).backgroundColor`))] = true
			b.screenshot(name + "-" + scheme)
		}
		if len(backgrounds) != 2 {
			b.Errorf("%s: light and dark look the same", name)
		}
	}
}

func pageKeepsTextAsText(b browser) {
	testenv.Slow(b, "it waits for the page to refresh")
	const markup = `"></title></svg></td><em onclick="document.title='ran'">&amp;</em><script>document.title='ran'</script>`
	n := startNode(b.T, statustest.Tainted("harmless"))
	n.url += "/?node=2:100/4"
	run(b, chromedp.Navigate(n.url))
	// The map cuts names short, and has them whole in its tooltips.
	whole := func() string {
		return run(b, chromedp.Evaluate[string](`{
			const main = document.querySelector("main").cloneNode(true);
			main.querySelectorAll(".node .name").forEach(e => e.remove());
			main.textContent
		}`))
	}
	places := strings.Count(whole(), "harmless")
	b.expect(".names li:first-child", "Blocked:", "Outdated:", "Withdrawn:", "In subfolders, and not read:")
	b.expect("#sets [data-label=Next]", "8 is 0% here")

	// Once through a refresh and once through a load.
	n.set(statustest.Tainted(markup+"\u202e"), nil)
	b.waitFor("header", markup)
	for range 2 {
		if got := strings.Count(whole(), markup+`\u202e`); got != places {
			b.Errorf("the text shows whole in %d of %d places", got, places)
		}
		b.expect("main em")
		run(b, chromedp.Navigate(n.url))
	}
	n.set(status.Report{}, errors.New(markup))
	b.waitFor("#silence", markup)

	if run(b, chromedp.Evaluate[bool](`
		document.body.append(Object.assign(document.createElement("script"), {text: "window.ran = true"}));
		window.ran === true`)) {
		b.Error("the content security policy lets an inline script run")
	}
}

func pageFollowsTheNode(b browser) {
	testenv.Slow(b, "it waits for the page to refresh")
	address, err := loopback.FreeAddress()
	if err != nil {
		b.Fatal(err)
	}
	n := &node{report: statustest.InStep(5)}
	start := func() {
		listener, err := net.Listen("tcp", address)
		if err != nil {
			b.Fatal(err)
		}
		n.serve(b.T, listener)
	}
	start()
	run(b, chromedp.Navigate(n.url))
	b.expect("h1", "1:100/1 is in step")

	run(b, chromedp.Evaluate[bool](`getSelection().selectAllChildren(document.querySelector("h1")), true`))
	n.set(statustest.Troubled(5), nil)
	b.waitFor("h1", "not in step")
	b.expect("#silence")

	n.stop()
	b.waitFor("#silence", "The node is not answering. Below is its report of 2026-12-18 12:00:00 UTC.")
	b.screenshot("silent")

	n.set(statustest.InStep(5), nil)
	start()
	b.waitFor("h1", "is in step")
	b.expect("#silence")
}
