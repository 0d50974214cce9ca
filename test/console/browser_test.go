package console

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/go-rod/rod"
	"github.com/go-rod/rod/lib/input"
	"github.com/go-rod/rod/lib/proto"

	"github.com/mcptt/mcptt/internal/testkit"
	"github.com/mcptt/mcptt/test/rig"
)

// launch runs Chromium until the test ends. It can resolve no name, so it stays on loopback.
func launch(t testing.TB) *rod.Browser {
	program, profile := testkit.Program(t, "chromium"), testkit.MemoryDir(t)
	args := []string{
		"--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking", "--disable-component-update",
		"--disable-sync", "--no-startup-window", "--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
		"--remote-debugging-port=0", "--user-data-dir=" + profile,
	}
	if os.Geteuid() == 0 {
		args = append(args, "--no-sandbox") // it will not start as root otherwise
	}
	process := rig.Run(t, exec.Command(program, args...))
	var address []string
	rig.Eventually(t, func() error {
		written, err := os.ReadFile(filepath.Join(profile, "DevToolsActivePort"))
		if address = strings.Fields(string(written)); len(address) != 2 {
			return errors.Join(errors.New("the browser has no debugging port"), err)
		}
		return nil
	})
	browser := rod.New().NoDefaultDevice().ControlURL("ws://127.0.0.1:" + address[0] + address[1])
	rig.Must(t, browser.Connect())
	t.Cleanup(func() {
		_ = browser.Close() // it may exit before it answers
		process.Wait(t)
	})
	return browser
}

// tab is a page with cookies of its own.
type tab struct {
	t    testing.TB
	page *rod.Page
}

// open loads an address. The test fails on a script error, a breach of the content security policy, or a request to another origin.
func open(t testing.TB, browser *rod.Browser, origin, path string) tab {
	private, err := browser.Incognito()
	rig.Must(t, err)
	page, err := private.Page(proto.TargetCreateTarget{})
	rig.Must(t, err)
	var mu sync.Mutex
	var faults []string
	fault := func(is bool, text string) {
		mu.Lock()
		defer mu.Unlock()
		if is {
			faults = append(faults, text)
		}
	}
	go page.EachEvent(
		func(e *proto.RuntimeExceptionThrown) { fault(true, e.ExceptionDetails.Exception.Description) },
		func(e *proto.LogEntryAdded) { // a refused or broken request is logged too, and some tests cause those
			fault(e.Entry.Level == proto.LogLogEntryLevelError && e.Entry.Source != proto.LogLogEntrySourceNetwork, e.Entry.Text)
		},
		func(e *proto.NetworkRequestWillBeSent) {
			fault(!strings.HasPrefix(e.Request.URL, origin+"/"), "a request for "+e.Request.URL)
		},
	)()
	t.Cleanup(func() {
		rig.Must(t, private.Close())
		mu.Lock()
		defer mu.Unlock()
		for _, text := range faults {
			t.Error("the page:", text)
		}
	})
	rig.Must(t, page.SetViewport(&proto.EmulationSetDeviceMetricsOverride{Width: 1366, Height: 768}))
	rig.Must(t, proto.EmulationSetFocusEmulationEnabled{Enabled: true}.Call(page))
	rig.Must(t, proto.EmulationSetEmulatedMedia{Features: []*proto.EmulationMediaFeature{{Name: "prefers-reduced-motion", Value: "reduce"}}}.Call(page))
	rig.Must(t, page.Navigate(origin+path))
	return tab{t, page}
}

// eval calls a function in the page, and returns its result as text.
func (b tab) eval(function string, args ...any) string {
	b.t.Helper()
	result, err := b.page.Context(rig.Context(b.t)).Eval(function, args...)
	rig.Must(b.t, err)
	return result.Value.String()
}

// text is that of every element that matches, with the labels that only a screen reader gets.
func (b tab) text(selector string) string {
	b.t.Helper()
	return b.eval(`s => [...document.querySelectorAll(s)].map(e => (e.ariaLabel ?? '') + ' ' + e.innerText).join(' ').replace(/\s+/g, ' ')`, selector)
}

func (b tab) await(selector string, want bool, parts []string) {
	b.t.Helper()
	rig.Eventually(b.t, func() error {
		text := b.text(selector)
		for _, part := range parts {
			if strings.Contains(text, part) != want {
				return fmt.Errorf("%s holds %q: %v. It has %q, in %q", selector, part, !want, text, b.text("body"))
			}
		}
		return nil
	})
}

func (b tab) shows(selector string, parts ...string) { b.t.Helper(); b.await(selector, true, parts) }
func (b tab) loses(selector string, parts ...string) { b.t.Helper(); b.await(selector, false, parts) }

// click uses the mouse on the first element that matches and whose label or text holds the words. Nothing may cover it.
func (b tab) click(selector, words string) {
	b.t.Helper()
	var at proto.Point
	rig.Eventually(b.t, func() error {
		found := b.eval(`(s, words) => {
			const e = [...document.querySelectorAll(s)].find(e => (e.ariaLabel ?? e.innerText).includes(words));
			if (!e) return 'missing';
			e.scrollIntoView({block: 'nearest'});
			const box = e.getBoundingClientRect(), x = box.x + box.width / 2, y = box.y + box.height / 2;
			return e.contains(document.elementFromPoint(x, y)) ? x + ' ' + y : 'covered';
		}`, selector, words)
		if _, err := fmt.Sscan(found, &at.X, &at.Y); err != nil {
			return fmt.Errorf("%s with %q is %s in %q", selector, words, found, b.text("body"))
		}
		return nil
	})
	rig.Must(b.t, b.page.Mouse.MoveTo(at))
	rig.Must(b.t, b.page.Mouse.Click(proto.InputMouseButtonLeft, 1))
}

func (b tab) press(keys ...input.Key) {
	b.t.Helper()
	rig.Must(b.t, b.page.Keyboard.Type(keys...))
}

func (b tab) write(text string) {
	b.t.Helper()
	rig.Must(b.t, b.page.InsertText(text))
}

// tabTo presses Tab until the focus is on something that holds the words.
func (b tab) tabTo(words string) {
	b.t.Helper()
	for range 40 {
		if b.press(input.Tab); strings.Contains(b.text(":focus:not(main)"), words) {
			return
		}
	}
	b.t.Fatalf("Tab never reaches %q in %q", words, b.text("body"))
}
