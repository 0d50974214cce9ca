package documents

import (
	"context"
	"fmt"
	"math"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// entryOverhead is about what a copy costs besides its content.
const entryOverhead = 256

// table caches one kind of document.
type table[V any] struct {
	source *source
	count  counters
	fetch  func(ctx context.Context, id string) (V, error)
	size   func(V) int

	copies *simplelru.LRU[string, entry[V]]
	room   int // bytes left for copies
	// missing is kept apart, so that requests for made-up identities push out no copy.
	missing *simplelru.LRU[string, stamp]
	// flights holds the newest fetch of each document, while it is under way.
	flights map[string]*flight[V]
}

type entry[V any] struct {
	value V
	stamp stamp
	size  int
}

// flight is one fetch. Its value and err are set before done is closed.
type flight[V any] struct {
	stamp stamp
	done  chan struct{}
	value V
	err   error
}

func newTable[V any](s *source, count counters, fetch func(context.Context, string) (V, error), size func(V) int) *table[V] {
	t := &table[V]{source: s, count: count, fetch: fetch, size: size, room: maxBytes, flights: map[string]*flight[V]{}}
	// NewLRU fails only for a size below 1.
	t.copies, _ = simplelru.NewLRU(math.MaxInt, func(_ string, e entry[V]) { t.room += e.size })
	t.missing, _ = simplelru.NewLRU[string, stamp](maxMissing, nil)
	return t
}

func (t *table[V]) get(ctx context.Context, id string) (V, error) {
	var none V
	t.source.mu.Lock()
	now := t.source.now()
	last, held := t.copies.Get(id)
	if held && last.stamp.freshAt(now) {
		t.source.mu.Unlock()
		t.count.cached.Inc()
		return last.value, nil
	}
	if missed, ok := t.missing.Get(id); ok && missed.freshAt(now) {
		t.source.mu.Unlock()
		t.count.cached.Inc()
		return none, notFound(id)
	}
	f := t.join(id, now)
	down := now.time.Before(t.source.downUntil)
	t.source.mu.Unlock()

	if held {
		if down {
			t.count.stale.Inc()
			t.source.staleServed.Add(1)
			return last.value, nil
		}
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadline(ctx, f.stamp.time.Add(patience))
		defer cancel()
	}
	switch err := f.wait(ctx); {
	case err == nil:
		t.count.fetched.Inc()
		return f.value, nil
	case isMissing(err):
		t.count.fetched.Inc()
		return none, notFound(id)
	case held:
		t.count.stale.Inc()
		t.source.staleServed.Add(1)
		return last.value, nil
	default:
		t.count.unavailable.Inc()
		return none, fmt.Errorf("%w: %w", ErrUnavailable, err)
	}
}

func (f *flight[V]) wait(ctx context.Context) error {
	select {
	case <-f.done:
		return f.err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// join returns the fetch that is under way, unless it began before the last
// change and so may bring the old document; then it starts another.
func (t *table[V]) join(id string, now stamp) *flight[V] {
	if f := t.flights[id]; f != nil && f.stamp.generation == now.generation {
		return f
	}
	f := &flight[V]{stamp: now, done: make(chan struct{})}
	if f.err = t.source.ctx.Err(); f.err != nil {
		close(f.done)
		return f
	}
	t.flights[id] = f
	t.source.fetches.Go(func() { t.fly(id, f) })
	return f
}

func (t *table[V]) fly(id string, f *flight[V]) {
	defer close(f.done)
	ctx, cancel := context.WithTimeout(t.source.ctx, fetchTimeout)
	defer cancel()
	f.value, f.err = t.fetch(ctx, id)
	size := entryOverhead
	if f.err == nil {
		size += t.size(f.value)
	}

	t.source.mu.Lock()
	defer t.source.mu.Unlock()
	if t.flights[id] != f {
		return // A newer fetch has the last word.
	}
	delete(t.flights, id)
	switch code := status.Code(f.err); {
	case f.err == nil:
		t.source.downUntil = time.Time{}
		t.missing.Remove(id)
		t.keep(id, entry[V]{f.value, f.stamp, size})
	case isMissing(f.err):
		t.source.downUntil = time.Time{}
		t.copies.Remove(id)
		t.missing.Add(id, f.stamp)
	case code == codes.Unavailable || code == codes.DeadlineExceeded:
		t.source.downUntil = time.Now().Add(outageMemory)
	}
}

func (t *table[V]) keep(id string, e entry[V]) {
	t.copies.Remove(id) // Add would replace it without giving back its room.
	t.copies.Add(id, e)
	for t.room -= e.size; t.room < 0; {
		t.copies.RemoveOldest()
	}
}

// isMissing counts an identity that the adapter refuses as one without a document.
func isMissing(err error) bool {
	code := status.Code(err)
	return code == codes.NotFound || code == codes.InvalidArgument
}

func notFound(id string) error {
	return fmt.Errorf("%w: %s", ErrNotFound, id)
}
