// Package journal writes checkpoints behind their owner's back, so that a call never waits for the store.
package journal

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/mcptt/mcptt/internal/state/store"
)

const (
	maxBatch     = 500
	writeTimeout = 2 * time.Second
	retryDelay   = 200 * time.Millisecond
	// After a burst, writes are so far apart. While thousands join a call, each then takes many of their fields.
	writeBurst, writeInterval = 16, 50 * time.Millisecond
)

// Journal keeps the fields of one key up to date. Changes that come while a write
// is under way leave together in the next, and of two to one field only the later.
// It tries until the store takes them, its guard fails, or its context ends.
type Journal struct {
	ctx   context.Context
	store store.Store
	key   store.Key
	guard map[store.Field][]byte
	pace  *rate.Limiter
	// flushing counts those who wait in Flush.
	flushing atomic.Int32

	mu      sync.Mutex
	dirty   map[store.Field][]byte // nil deletes
	erase   bool
	stopped bool
	idle    chan struct{} // nil unless a goroutine writes
}

// New returns a journal whose writes are made on condition of the guard, which may be nil.
func New(ctx context.Context, s store.Store, key store.Key, guard map[store.Field][]byte) *Journal {
	return &Journal{ctx: ctx, store: s, key: key, guard: guard, pace: rate.NewLimiter(rate.Every(writeInterval), writeBurst)}
}

// Put sets a field, or deletes it if data is nil.
func (j *Journal) Put(field store.Field, data []byte) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.stopped || j.erase {
		return
	}
	if j.dirty == nil {
		j.dirty = map[store.Field][]byte{}
	}
	j.dirty[field] = data
	j.wake()
}

// Erase deletes the whole key. Nothing is written after it.
func (j *Journal) Erase() {
	j.mu.Lock()
	defer j.mu.Unlock()
	if !j.stopped {
		j.erase, j.dirty = true, nil
		j.wake()
	}
}

// Stop drops what has not been written.
func (j *Journal) Stop() {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.stopped, j.dirty = true, nil
}

// Flush waits until nothing is left to write, or ctx ends.
func (j *Journal) Flush(ctx context.Context) {
	j.flushing.Add(1)
	defer j.flushing.Add(-1)
	j.mu.Lock()
	idle := j.idle
	j.mu.Unlock()
	if idle != nil {
		select {
		case <-idle:
		case <-ctx.Done():
		}
	}
}

func (j *Journal) wake() {
	if j.idle == nil {
		j.idle = make(chan struct{})
		go j.run()
	}
}

func (j *Journal) run() {
	for {
		batch, erase, more := j.take()
		if !more {
			return
		}
		switch err := j.write(batch, erase); {
		case errors.Is(err, store.ErrConflict) || j.ctx.Err() != nil || erase && err == nil:
			j.Stop()
		case err != nil:
			j.putBack(batch)
			time.Sleep(retryDelay)
		case len(batch) < maxBatch && j.flushing.Load() == 0: // a busy journal would never fall idle between its pauses
			time.Sleep(j.pace.Reserve().Delay())
		}
	}
}

func (j *Journal) take() (batch map[store.Field][]byte, erase, more bool) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.stopped || len(j.dirty) == 0 && !j.erase {
		close(j.idle)
		j.idle, j.dirty = nil, nil
		return nil, false, false
	}
	batch = map[store.Field][]byte{}
	for field, data := range j.dirty {
		batch[field] = data
		if delete(j.dirty, field); len(batch) == maxBatch {
			break
		}
	}
	return batch, j.erase, true
}

func (j *Journal) putBack(batch map[store.Field][]byte) {
	j.mu.Lock()
	defer j.mu.Unlock()
	for field, data := range batch {
		if _, newer := j.dirty[field]; !newer && j.dirty != nil {
			j.dirty[field] = data
		}
	}
}

func (j *Journal) write(batch map[store.Field][]byte, erase bool) error {
	ctx, cancel := context.WithTimeout(j.ctx, writeTimeout)
	defer cancel()
	change := store.Change{Expect: j.guard, Set: map[store.Field][]byte{}, Unhurried: !erase && j.flushing.Load() == 0}
	if erase {
		fields, err := j.store.List(ctx, j.key)
		if err != nil {
			return err
		}
		change.Delete = slices.Collect(maps.Keys(fields))
	}
	for field, data := range batch {
		if data == nil {
			change.Delete = append(change.Delete, field)
		} else {
			change.Set[field] = data
		}
	}
	return j.store.Apply(ctx, j.key, change)
}
