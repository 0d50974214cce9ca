package ops

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/spf13/pflag"
)

func TestHandler(t *testing.T) {
	down := errors.New("the store is down")
	for _, c := range []struct {
		path   string
		ready  error
		status int
		body   string
	}{
		{"/healthz", down, 200, "ok"},
		{"/readyz", nil, 200, "ok"},
		{"/readyz", down, 503, "the store is down"},
		{"/metrics", down, 200, `,version="` + Version() + `"} 1`},
		{"/metrics", nil, 200, "\nmcptt_build_info{"},
		{"/metrics", nil, 200, "\ngo_goroutines "},
		{"/metrics", nil, 200, "\nprocess_cpu_seconds_total "},
	} {
		w := httptest.NewRecorder()
		Handler(NewRegistry(), func(context.Context) error { return c.ready }).ServeHTTP(w, httptest.NewRequest(http.MethodGet, c.path, nil))
		if w.Code != c.status || !strings.Contains(w.Body.String(), c.body) {
			t.Errorf("%s: got %d %q, want %d %q", c.path, w.Code, w.Body, c.status, c.body)
		}
	}
}

func TestLogFlags(t *testing.T) {
	var (
		level  Level
		format Format
	)
	for _, c := range []struct {
		value       pflag.Value
		text, reads string
	}{{&level, "DEBUG", "debug"}, {&level, "warning", "warn"}, {&format, "JSON", "json"}, {&format, "text", "text"}} {
		if err := c.value.Set(c.text); err != nil || c.value.Set("loud") == nil || c.value.String() != c.reads {
			t.Errorf("%s: got %s, %v", c.text, c.value, err)
		}
	}
	var out bytes.Buffer
	log, flush := NewLogger(&out, level, format)
	log.Info("hidden")
	log.Warn("shown", "user", "a\nb")
	flush()
	log.Error("late")
	if _, got, _ := strings.Cut(out.String(), " "); got != `level=WARN msg=shown user="a\nb"`+"\n" {
		t.Errorf("got %q", got)
	}
}

func TestStuckOutputBlocksNobodyAndDropsAreCounted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const total = 3000
		r, w := io.Pipe()
		log, flush := NewLogger(w, 0, JSON)
		for range total {
			log.Info(strings.Repeat("x", 1000))
		}
		flush() // gives up, on invented time
		var written, dropped int
		for decoder := json.NewDecoder(r); written+dropped < total; {
			var record struct{ Dropped int }
			if err := decoder.Decode(&record); err != nil {
				t.Fatalf("after %d written and %d dropped: %v", written, dropped, err)
			}
			if dropped += record.Dropped; record.Dropped == 0 {
				written++
			}
		}
		if dropped == 0 || written < 900 || written+dropped != total {
			t.Errorf("%d written, %d dropped", written, dropped)
		}
	})
}

func BenchmarkLog(b *testing.B) {
	log, flush := NewLogger(io.Discard, 0, Text)
	defer flush()
	for b.Loop() {
		log.Info("floor granted", "user", "sip:ann@mc.example", "group", "sip:north@mc.example")
	}
}

func TestASmallHeapGetsHeadroomAndALargeOneGosRule(t *testing.T) {
	for live, want := range map[uint64]int{0: 1600, 16 << 20: 400, 64 << 20: 100, 1 << 30: 100} {
		if got := gcPercent(live); got != want {
			t.Errorf("%d%% for %d bytes, want %d%%", got, live, want)
		}
	}
}
