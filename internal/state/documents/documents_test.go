package documents

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/mcptt/mcptt/internal/runtime/bus"
	"github.com/mcptt/mcptt/internal/runtime/bus/embedded"
	"github.com/mcptt/mcptt/internal/wire/ident"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

// fakeAdapter stands for the connection, so that tests run on invented time.
// The gms-adapter's tests use the cache over real sockets.
type fakeAdapter struct {
	grpc.ClientConnInterface

	mu       sync.Mutex
	answer   answer
	requests int
	revision string
}

// answer is a group with a display name, or an error code, after a delay.
type answer struct {
	name  string
	code  codes.Code
	delay time.Duration
}

func (a *fakeAdapter) set(answer answer) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.answer = answer
}

func (a *fakeAdapter) Invoke(ctx context.Context, _ string, _, reply any, _ ...grpc.CallOption) error {
	if listed, ok := reply.(*mcpttv1.ListChangesResponse); ok {
		listed.Revision = a.revision
		return nil
	}
	a.mu.Lock()
	answer := a.answer
	a.requests++
	a.mu.Unlock()
	select {
	case <-time.After(answer.delay):
	case <-ctx.Done():
		return status.FromContextError(ctx.Err()).Err()
	}
	reply.(*mcpttv1.GetGroupResponse).Group = &mcpttv1.Group{DisplayName: answer.name}
	return status.Error(answer.code, "no")
}

type fixture struct {
	*testing.T
	*fakeAdapter
	cache *Cache
}

func run(t *testing.T, test func(f fixture)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		lookups, err := registerLookups(prometheus.NewRegistry())
		if err != nil {
			t.Fatal(err)
		}
		adapter := &fakeAdapter{answer: answer{name: "old"}}
		cache := newCache(mcpttv1.NewDocumentServiceClient(adapter), lookups)
		defer cache.source.close()
		test(fixture{t, adapter, cache})
	})
}

// expect checks a lookup's result, "not found", "unavailable" or the group's name, and how long it took.
func (f fixture) expect(id ident.Group, want string, wait time.Duration) {
	f.Helper()
	start := time.Now()
	group, err := f.cache.Group(f.Context(), id)
	var got string
	switch {
	case errors.Is(err, ErrNotFound):
		got = "not found"
	case errors.Is(err, ErrUnavailable):
		got = "unavailable"
	default:
		got = group.GetDisplayName()
	}
	if took := time.Since(start); got != want || took != wait {
		f.Errorf("%s is %.20q after %v, want %.20q after %v", id, got, took, want, wait)
	}
}

func (f fixture) expectRequests(want int) {
	f.Helper()
	synctest.Wait()
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.requests != want {
		f.Errorf("%d requests, want %d", f.requests, want)
	}
}

func TestOneFetchForManyAskers(t *testing.T) {
	run(t, func(f fixture) {
		f.set(answer{name: "old", delay: time.Second})
		// The asker who began the fetch gives up; the others must not notice.
		ctx, cancel := context.WithCancel(f.Context())
		cancel()
		if _, err := f.cache.Group(ctx, "g"); !errors.Is(err, ErrUnavailable) || !errors.Is(err, context.Canceled) {
			f.Errorf("got %v", err)
		}
		var askers sync.WaitGroup
		for range 50 {
			askers.Go(func() { f.expect("g", "old", time.Second) })
		}
		askers.Wait()
		f.expect("g", "old", 0)
		f.expectRequests(1)
	})
}

func TestAnswersGoStale(t *testing.T) {
	for name, expire := range map[string]func(fixture){
		"by age":    func(fixture) { time.Sleep(time.Nanosecond) },
		"by notice": func(f fixture) { f.cache.source.changed() },
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(f fixture) {
				last := "old"
				f.expect("g", last, 0)
				for _, next := range []answer{{name: "new"}, {name: "not found", code: codes.NotFound}, {name: "back"}} {
					f.set(next)
					time.Sleep(maxAge - time.Nanosecond)
					f.expect("g", last, 0)
					expire(f)
					f.expect("g", next.name, 0)
					last = next.name
				}
				f.expectRequests(4)
			})
		})
	}
}

func TestFetchFromBeforeAChangeIsNeitherJoinedNorKept(t *testing.T) {
	run(t, func(f fixture) {
		f.set(answer{name: "old", delay: time.Second})
		var early sync.WaitGroup
		early.Go(func() { f.expect("g", "old", time.Second) })
		synctest.Wait()
		f.set(answer{name: "new"})
		f.cache.source.changed()
		f.expect("g", "new", 0)
		early.Wait()
		f.expect("g", "new", 0)
		f.expectRequests(2)
	})
}

func TestSilentAdapter(t *testing.T) {
	run(t, func(f fixture) {
		f.expect("g", "old", 0)
		f.expect("h", "old", 0)
		f.set(answer{delay: time.Hour})
		f.cache.source.changed()
		f.expect("g", "old", patience)
		f.expect("g", "old", 0)
		f.expect("never fetched", "unavailable", fetchTimeout)
		f.expect("h", "old", 0)

		time.Sleep(fetchTimeout)
		synctest.Wait()
		f.set(answer{name: "new", delay: time.Millisecond})
		f.expect("g", "old", 0)
		time.Sleep(2 * time.Millisecond)
		f.expect("g", "new", 0)
		f.expect("h", "new", time.Millisecond)
	})
}

func TestOutageIsForgotten(t *testing.T) {
	for name, forget := range map[string]func(fixture){
		"in time":   func(fixture) { time.Sleep(outageMemory) },
		"by notice": func(f fixture) { f.cache.source.changed() },
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(f fixture) {
				f.expect("g", "old", 0)
				f.set(answer{code: codes.Unavailable})
				time.Sleep(time.Hour)
				f.expect("g", "old", 0)
				f.set(answer{name: "new"})
				forget(f)
				f.expect("g", "new", 0)
			})
		})
	}
}

func TestDeletedDocumentDoesNotReturnInAnOutage(t *testing.T) {
	run(t, func(f fixture) {
		f.expect("g", "old", 0)
		f.set(answer{code: codes.NotFound})
		f.cache.source.changed()
		f.expect("g", "not found", 0)
		f.set(answer{code: codes.Unavailable})
		f.cache.source.changed()
		f.expect("g", "unavailable", 0)
	})
}

func TestUnknownIdentitiesAreBoundedAndPushOutNoCopy(t *testing.T) {
	run(t, func(f fixture) {
		f.expect("g", "old", 0)
		f.set(answer{code: codes.NotFound})
		for i := range maxMissing + 1 {
			f.expect(ident.Group(fmt.Sprint(i)), "not found", 0)
		}
		f.expect("g", "old", 0)
		f.expect("1", "not found", 0)
		f.expectRequests(maxMissing + 2)
		f.expect("0", "not found", 0)
		f.expectRequests(maxMissing + 3)
	})
}

func TestCopiesAreBoundedBySize(t *testing.T) {
	run(t, func(f fixture) {
		large := strings.Repeat("n", maxBytes/3)
		f.set(answer{name: large})
		for range 3 { // Replacing a copy takes no more room.
			f.cache.source.changed()
			f.expect("a", large, 0)
		}
		for _, id := range []ident.Group{"b", "a", "c", "a"} {
			f.expect(id, large, 0)
		}
		f.expectRequests(5)
		f.expect("b", large, 0)
		f.expectRequests(6)
	})
}

func TestCloseEndsFetches(t *testing.T) {
	run(t, func(f fixture) {
		f.set(answer{delay: time.Hour})
		var asker sync.WaitGroup
		asker.Go(func() { f.expect("g", "unavailable", 0) })
		synctest.Wait()
		f.cache.source.close()
		asker.Wait()
		f.expect("g", "unavailable", 0)
		f.expectRequests(1)
	})
}

func TestNoticeOnTheBusMakesCopiesStale(t *testing.T) {
	quiet := slog.New(slog.DiscardHandler)
	server, err := embedded.Start(quiet)
	if err != nil {
		t.Fatal(err)
	}
	defer server.Close()
	b, err := bus.Connect(server.URL(), quiet)
	if err != nil {
		t.Fatal(err)
	}
	defer b.Close()
	adapter := &fakeAdapter{answer: answer{name: "old"}}
	cache, err := New(adapter, b, prometheus.NewRegistry())
	if err != nil {
		t.Fatal(err)
	}
	defer cache.Close()
	name := func() string {
		group, err := cache.Group(t.Context(), "g")
		if err != nil {
			t.Fatal(err)
		}
		return group.GetDisplayName()
	}

	tooOld := time.Now().Add(maxAge / 2)
	if got := name(); got != "old" {
		t.Fatalf("got %q", got)
	}
	adapter.set(answer{name: "new"})
	b.Publish(bus.DocumentsChanged, "")
	for name() != "new" {
		if time.Now().After(tooOld) {
			t.Fatal("the old copy is still served")
		}
		runtime.Gosched()
	}
}
