package handset

import (
	"slices"
	"sync"
	"testing"
	"time"
)

// patience is how long anything is waited for before the test fails.
const patience = 30 * time.Second

// mailbox keeps what has arrived until a test takes it.
type mailbox[T any] struct {
	mu      sync.Mutex
	items   []T
	changed chan struct{}
}

func (b *mailbox[T]) put(item T) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.items = append(b.items, item)
	if b.changed != nil {
		close(b.changed)
		b.changed = nil
	}
}

func (b *mailbox[T]) all() []T {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Clone(b.items)
}

// poll takes the oldest item that matches, and waits for one until the limit.
func (b *mailbox[T]) poll(limit time.Duration, matches func(T) bool) (item T, found bool) {
	for timeout := time.After(limit); ; {
		b.mu.Lock()
		if i := slices.IndexFunc(b.items, matches); i >= 0 {
			item, found = b.items[i], true
			b.items = slices.Delete(b.items, i, i+1)
		} else if b.changed == nil {
			b.changed = make(chan struct{})
		}
		changed := b.changed
		b.mu.Unlock()
		if found {
			return item, true
		}
		select {
		case <-changed:
		case <-timeout:
			return item, false
		}
	}
}

func (b *mailbox[T]) take(t testing.TB, what string, matches func(T) bool) T {
	t.Helper()
	item, found := b.poll(patience, matches)
	if !found {
		t.Fatalf("%s did not arrive; there is only:\n%.3000v", what, b.all())
	}
	return item
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
