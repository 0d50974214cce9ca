package feed

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/prometheus/client_golang/prometheus"
	"pgregory.net/rapid"

	"github.com/mcptt/mcptt/internal/runtime/bus"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

const patience = 30 * time.Second

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for limit, poll := time.After(patience), time.Tick(2*time.Millisecond); !holds(); {
		select {
		case <-poll:
		case <-limit:
			t.Fatal("never: " + what)
		}
	}
}

// site is a feed, and a NATS server that can come back on its port.
type site struct {
	*Feed
	t        testing.TB
	nats     *server.Server
	port     int
	registry *prometheus.Registry
}

func start(t testing.TB, dir string) *site {
	s := &site{t: t, port: server.RANDOM_PORT, registry: prometheus.NewRegistry()}
	s.up(dir)
	t.Cleanup(s.down)
	log := slog.New(slog.DiscardHandler)
	b, err := bus.Connect(s.nats.ClientURL(), log)
	must(t, err)
	t.Cleanup(b.Close)
	s.Feed = New(Config{Bus: b, Service: "controlling", Log: log, Metrics: s.registry})
	s.Start("c-1")
	t.Cleanup(s.Close)
	return s
}

func (s *site) up(dir string) {
	var err error
	s.nats, err = server.NewServer(&server.Options{Host: "127.0.0.1", Port: s.port, NoSigs: true, JetStream: dir != "", StoreDir: dir})
	must(s.t, err)
	if s.nats.Start(); !s.nats.ReadyForConnections(patience) {
		s.t.Fatal("NATS did not start")
	}
	s.port = s.nats.Addr().(*net.TCPAddr).Port
}

func (s *site) down() {
	s.nats.Shutdown()
	s.nats.WaitForShutdown()
}

func (s *site) count(name string) (sum int) {
	families, err := s.registry.Gather()
	must(s.t, err)
	for _, family := range families {
		for _, metric := range family.GetMetric() {
			if family.GetName() == name {
				sum += int(metric.GetCounter().GetValue())
			}
		}
	}
	return sum
}

func (s *site) awaitStored(n int) {
	s.t.Helper()
	eventually(s.t, strconv.Itoa(n)+" events stored", func() bool { return s.count("mcptt_events_stored_total") == n })
}

func call(id string) *mcpttv1.Event {
	return &mcpttv1.Event{Kind: &mcpttv1.Event_Call{Call: &mcpttv1.CallEvent{CallId: id}}}
}

func refused() *mcpttv1.Event {
	return &mcpttv1.Event{Kind: &mcpttv1.Event_Refusal{Refusal: &mcpttv1.RefusalEvent{}}}
}

var errEnough = errors.New("enough")

// read returns the responses up to that with the call ID, and their outline: "." has no event, and "!" marks a gap.
func (s *site) read(request *mcpttv1.WatchEventsRequest, last string) (all []*mcpttv1.WatchEventsResponse, outline string) {
	s.t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	err := s.Watch(ctx, request, func(r *mcpttv1.WatchEventsResponse) error {
		if all = append(all, r); r.GetGap() {
			outline += "!"
		}
		if outline += r.GetEvent().GetCall().GetCallId(); r.GetEvent() == nil {
			outline += "."
		} else if r.GetEvent().GetCall().GetCallId() == last {
			return errEnough
		}
		return nil
	})
	if !errors.Is(err, errEnough) {
		s.t.Fatalf("after %q: %v", outline, err)
	}
	return all, outline
}

func (s *site) expect(request *mcpttv1.WatchEventsRequest, want string) []*mcpttv1.WatchEventsResponse {
	s.t.Helper()
	all, got := s.read(request, want[len(want)-1:])
	if got != want {
		s.t.Fatalf("got %q, want %q", got, want)
	}
	return all
}

func TestEventsAreStampedAndKeptInOrder(t *testing.T) {
	t.Parallel()
	s, before := start(t, t.TempDir()), time.Now()
	for _, id := range []string{"a", "\xff is no text", strings.Repeat("large", 1<<20), "b", "c"} {
		s.Publish(call(id))
	}
	all := s.expect(&mcpttv1.WatchEventsRequest{FromOldest: true}, ".abc")
	if e := all[1].GetEvent(); e.GetService() != "controlling" || e.GetReplica() != "c-1" || e.GetTime().AsTime().Before(before) {
		t.Errorf("got %v", e)
	}
	s.expect(&mcpttv1.WatchEventsRequest{Cursor: all[1].GetCursor()}, ".bc")
	s.awaitStored(3) // a reader can be ahead of the sender's counts
	if n := s.count("mcptt_events_dropped_total"); n != 2 {
		t.Errorf("%d dropped", n)
	}
	(*Feed)(nil).Publish(call("nowhere"))
}

func TestOutage(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		keeps bool
		want  string
	}{"NATS keeps its folder": {true, ".bc"}, "NATS comes back empty": {false, "!.c"}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dir := t.TempDir()
			next := map[bool]string{true: dir, false: t.TempDir()}[c.keeps]
			s := start(t, dir)
			s.Publish(call("a"))
			s.Publish(call("b"))
			s.awaitStored(2)
			cursor := s.expect(&mcpttv1.WatchEventsRequest{FromOldest: true}, ".ab")[1].GetCursor()
			err := s.Watch(t.Context(), &mcpttv1.WatchEventsRequest{}, func(*mcpttv1.WatchEventsResponse) error {
				s.down()
				return nil
			})
			if !errors.Is(err, ErrUnavailable) {
				t.Fatalf("the watch ended with %v", err)
			}
			const flood = 3 * queueLength
			for range flood {
				s.Publish(refused())
			}
			s.Publish(call("c"))
			dropped := s.count("mcptt_events_dropped_total")
			if dropped < flood-queueLength-batchSize {
				t.Errorf("only %d were dropped", dropped)
			}
			s.up(next)
			s.awaitStored(3 + flood - dropped)
			s.expect(&mcpttv1.WatchEventsRequest{Cursor: cursor}, c.want)
		})
	}
}

func TestAFloodOfRefusalsDisplacesOnlyRefusals(t *testing.T) {
	t.Parallel()
	s := start(t, t.TempDir())
	opened, err := s.stream.open(t.Context())
	must(t, err)
	config := opened.CachedInfo().Config
	if config.MaxMsgsPerSubject != keptOfEachKind || config.MaxBytes != maxBytes || config.MaxAge != maxAge {
		t.Errorf("the limits are %+v", config)
	}
	config.MaxMsgsPerSubject = 10 // as an operator may
	_, err = s.stream.js.UpdateStream(t.Context(), config)
	must(t, err)
	s.Publish(call("a"))
	for range 100 {
		s.Publish(refused())
	}
	s.Publish(call("b"))
	s.awaitStored(102)
	all := s.expect(&mcpttv1.WatchEventsRequest{FromOldest: true}, ".ab")
	if len(all) != 13 {
		t.Errorf("%d responses", len(all))
	}
	calls := []mcpttv1.EventKind{mcpttv1.EventKind_EVENT_KIND_CALL}
	if all = s.expect(&mcpttv1.WatchEventsRequest{Cursor: all[1].GetCursor(), Kinds: calls}, ".!b"); len(all) != 2 {
		t.Errorf("%d responses with a filter", len(all))
	}
}

func TestWithoutJetStream(t *testing.T) {
	t.Parallel()
	s := start(t, "")
	s.Publish(call("a"))
	if err := s.Watch(t.Context(), &mcpttv1.WatchEventsRequest{}, nil); !errors.Is(err, ErrNoJetStream) {
		t.Errorf("got %v", err)
	}
}

func TestCloseSendsWhatIsQueued(t *testing.T) {
	t.Parallel()
	s := start(t, t.TempDir())
	s.Publish(call("a"))
	s.Close()
	if n := s.count("mcptt_events_stored_total"); n != 1 {
		t.Errorf("%d stored", n)
	}
}

func TestResume(t *testing.T) {
	kept := extent{cursor{7, 10}, cursor{7, 20}}
	for _, c := range []struct {
		from, want cursor
		gap        bool
	}{
		{cursor{7, 10}, cursor{7, 10}, false}, {cursor{7, 20}, cursor{7, 20}, false},
		{cursor{7, 9}, cursor{7, 10}, true}, {cursor{7, 21}, cursor{7, 20}, true}, {cursor{6, 15}, cursor{7, 10}, true},
	} {
		if got, gap := kept.resume(c.from); got != c.want || gap != c.gap {
			t.Errorf("from %v: got %v, %v", c.from, got, gap)
		}
	}
}

func TestCursorRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := cursor{rapid.Uint64().Draw(t, "epoch"), rapid.Uint64().Draw(t, "sequence")}
		if got, err := parseCursor(want.String()); err != nil || got != want {
			t.Fatalf("got %v, %v", got, err)
		}
	})
}

func FuzzCursor(f *testing.F) {
	for _, seed := range []string{"", "-", "hb3k2-17", "a-01", "a-99999999999999999999"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if c, err := parseCursor(text); err == nil && c.String() != text {
			t.Fatalf("%q became %q", text, c)
		}
	})
}

// BenchmarkPublish is what a call's goroutine pays for an event that is not dropped.
func BenchmarkPublish(b *testing.B) {
	s := start(b, b.TempDir())
	s.Close()
	for n := 0; b.Loop(); n++ {
		if s.Publish(call("a")); n%batchSize == 0 {
			s.take(queueLength)
		}
	}
}
