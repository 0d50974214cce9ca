package documents

import (
	"context"
	"sync"
	"sync/atomic"
	"time"
)

// source is what the tables know in common about the adapter.
type source struct {
	// ctx ends with the cache, since a fetch serves many askers.
	ctx     context.Context
	cancel  context.CancelFunc
	fetches sync.WaitGroup

	// staleServed counts the lookups that got an old copy.
	staleServed atomic.Uint64

	// mu also guards the tables.
	mu sync.Mutex
	// generation counts the DocumentsChanged messages.
	generation uint64
	// downUntil is when the last failure to reach the adapter is forgotten.
	downUntil time.Time
}

func newSource() *source {
	ctx, cancel := context.WithCancel(context.Background())
	return &source{ctx: ctx, cancel: cancel}
}

// changed makes every copy stale. An adapter also announces its start in this
// way, so it is worth waiting for again.
func (s *source) changed() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.generation++
	s.downUntil = time.Time{}
}

func (s *source) close() {
	s.mu.Lock()
	s.cancel()
	s.mu.Unlock()
	s.fetches.Wait()
}

// stamp tells when a fetch began.
type stamp struct {
	generation uint64
	time       time.Time
}

func (s *source) now() stamp {
	return stamp{s.generation, time.Now()}
}

func (s stamp) freshAt(now stamp) bool {
	return s.generation == now.generation && now.time.Sub(s.time) < maxAge
}
