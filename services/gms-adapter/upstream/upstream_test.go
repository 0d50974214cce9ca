package upstream

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/mcptt/mcptt/internal/wire/xcap"
)

const groupText = "<group><list-service uri='sip:g@x'/></group>"

var group = xcap.GroupSelector("sip:g@x")

// start returns a Server that polls only when told to. A secret makes it use /token.
func start(t *testing.T, timeout time.Duration, secret string, handler http.HandlerFunc) *Server {
	t.Helper()
	gms := httptest.NewServer(handler)
	t.Cleanup(gms.Close)
	config := Config{Root: gms.URL, Timeout: timeout}
	if secret != "" {
		config.OAuth = &OAuth{TokenURL: gms.URL + "/token", ClientID: "id", Secret: func() (string, error) { return secret, nil }}
	}
	s, err := New(t.Context(), config, func(...xcap.Selector) {}, slog.New(slog.DiscardHandler), prometheus.NewRegistry())
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func TestOneFetchServesManyAskers(t *testing.T) {
	var fetches atomic.Int32
	release := make(chan struct{})
	s := start(t, time.Minute, "", func(w http.ResponseWriter, _ *http.Request) {
		fetches.Add(1)
		<-release
		fmt.Fprint(w, groupText)
	})
	impatient, cancel := context.WithCancel(t.Context())
	cancel()
	var askers sync.WaitGroup
	for range 50 {
		askers.Go(func() { _, _, _ = s.Get(impatient, group) }) // each leaves before the answer
	}
	askers.Wait()
	last := s.refresh(group)
	close(release)
	<-last
	if version, _, err := s.Get(t.Context(), group); version == nil || fetches.Load() != 1 {
		t.Errorf("got %v, %v after %d fetches", version, err, fetches.Load())
	}
}

func TestSilentServerTimesOut(t *testing.T) {
	s := start(t, 10*time.Millisecond, "", func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	if _, _, err := s.Get(t.Context(), group); err == nil || !strings.Contains(err.Error(), "deadline exceeded") {
		t.Errorf("got %v", err)
	}
}

func TestWhatEachAnswerDoesToACopy(t *testing.T) {
	type reply struct {
		status int
		text   string
	}
	good := reply{200, groupText}
	for name, c := range map[string]struct {
		then        []reply
		kept, stale bool
	}{
		"unchanged":            {[]reply{{304, ""}}, true, false},
		"failing":              {[]reply{{500, ""}}, true, true},
		"redirected":           {[]reply{{302, ""}}, true, true},
		"half written":         {[]reply{{200, groupText[:20]}}, true, true},
		"another group":        {[]reply{{200, strings.ReplaceAll(groupText, "g@", "h@")}}, true, true},
		"away for an instant":  {[]reply{{404, ""}, good}, true, false},
		"removed":              {[]reply{{404, ""}, {404, ""}}, false, false},
		"no longer for speech": {[]reply{{200, strings.Replace(groupText, "/>", "><supported-services><service enabler='x'/></supported-services></list-service>", 1)}}, false, false},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var asked atomic.Int32
			s := start(t, time.Minute, "", func(w http.ResponseWriter, r *http.Request) {
				n := asked.Add(1)
				if n > 1 && r.Header.Get("If-None-Match") != `"1"` {
					t.Error("the request is not conditional")
				}
				reply := append([]reply{good}, c.then...)[n-1]
				w.Header().Set("ETag", `"1"`)
				w.Header().Set("Location", "/elsewhere")
				w.WriteHeader(reply.status)
				fmt.Fprint(w, reply.text)
			})
			<-s.refresh(group)
			<-s.refresh(group)
			if version, stale, err := s.Get(t.Context(), group); (version != nil) != c.kept || stale != c.stale || err != nil {
				t.Errorf("got %v, stale %v, %v", version, stale, err)
			}
		})
	}
}

func TestRevokedTokenIsReplaced(t *testing.T) {
	var issued atomic.Int32
	s := start(t, time.Minute, "secret", func(w http.ResponseWriter, r *http.Request) {
		switch {
		case r.URL.Path == "/token":
			w.Header().Set("Content-Type", "application/json")
			fmt.Fprintf(w, `{"access_token":"t%d","expires_in":3600}`, issued.Add(1))
		case r.Header.Get("Authorization") == "Bearer t2":
			fmt.Fprint(w, groupText)
		default:
			w.WriteHeader(http.StatusUnauthorized)
		}
	})
	if _, err := s.fetcher.bearer(t.Context(), ""); err != nil {
		t.Fatal(err)
	}
	s.fetcher.asked = time.Time{}
	if version, _, err := s.Get(t.Context(), group); version == nil {
		t.Errorf("got %v after %d tokens", err, issued.Load())
	}
}

func TestRefusalDoesNotRepeatTheSecret(t *testing.T) {
	s := start(t, time.Minute, "hunter2", func(w http.ResponseWriter, _ *http.Request) {
		http.Error(w, "hunter2 is wrong", http.StatusUnauthorized)
	})
	if _, _, err := s.Get(t.Context(), group); err == nil || strings.Contains(err.Error(), "hunter2") || !strings.Contains(err.Error(), "answered 401") {
		t.Errorf("got %v", err)
	}
}

func TestOnlyTheDocumentAskedForIsServed(t *testing.T) {
	const ann, anybody = "<mcptt-UE-configuration XUI-URI='sip:ann@x'/>", "<mcptt-UE-configuration/>"
	for _, c := range []struct {
		id, sent string
		served   bool
	}{
		{"sip:ann@x", ann, true}, {"sip:ann@x", anybody, true}, {"urn:uuid:1", anybody, true},
		{"sip:ben@x", ann, false}, {"ann@x", ann, false},
		{"./sip:ann@x", anybody, false}, {`.\sip:ann@x`, anybody, false}, {"..", anybody, false}, {"sip:ben@x/../sip:ann@x", anybody, false},
	} {
		s := start(t, time.Minute, "", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, c.sent) })
		if version, _, err := s.Get(t.Context(), xcap.Selector{Kind: xcap.UEConfiguration, ID: c.id}); (version != nil) != c.served {
			t.Errorf("%s for %s: got %v, %v", c.sent, c.id, version, err)
		}
	}
}

func TestCopiesForDevicesAreCappedAndForgotten(t *testing.T) {
	s := start(t, time.Minute, "", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "<mcptt-UE-configuration/>") })
	for i := range maxUnvouched + 2 {
		if version, _, err := s.Get(t.Context(), xcap.Selector{Kind: xcap.UEConfiguration, ID: fmt.Sprint(i)}); version == nil {
			t.Fatalf("device %d: %v", i, err)
		}
	}
	<-s.refresh(xcap.Selector{Kind: xcap.UEConfiguration, ID: "sip:ann@x"})
	if n := len(s.due(time.Now())); n != maxUnvouched+1 {
		t.Errorf("%d documents are polled", n)
	}
	if left := s.due(time.Now().Add(2 * unvouchedMemory)); len(left) != 1 || left[0].User() == "" || s.devices != 0 {
		t.Errorf("%d documents are still polled, and %d devices counted", len(left), s.devices)
	}
}

func TestNotifyDuringAFetchLeadsToAnother(t *testing.T) {
	var fetches atomic.Int32
	release, changed := make(chan struct{}), make(chan struct{})
	s := start(t, time.Minute, "", func(w http.ResponseWriter, _ *http.Request) {
		n := fetches.Add(1)
		if n == 2 {
			<-release
		}
		w.Header().Set("ETag", fmt.Sprintf(`"%d"`, n/3))
		fmt.Fprintf(w, "<group><list-service uri='sip:g@x'><display-name>%d</display-name></list-service></group>", n/3)
	})
	s.changed = func(...xcap.Selector) { close(changed) }
	<-s.refresh(group)
	s.refresh(group)
	s.notified(group, "1")
	close(release)
	select {
	case <-changed:
	case <-time.After(20 * time.Second):
		t.Errorf("no change after %d fetches", fetches.Load())
	}
}
