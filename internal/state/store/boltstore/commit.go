package boltstore

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/mcptt/mcptt/internal/state/store"
)

// maxBatch bounds how long the first writer of a batch waits for the others.
const maxBatch = 1024

// unhurriedInterval is the least time from one commit to a next that nobody is waiting for. Each turn on each floor is checkpointed.
const unhurriedInterval = 25 * time.Millisecond

type write struct {
	key      store.Key
	change   store.Change
	conflict bool
	done     chan error
}

// Apply implements store.Store. It returns once the change is synced to disk.
func (s *Store) Apply(ctx context.Context, key store.Key, change store.Change) error {
	// Checked here, since a failure within the transaction would fail the whole batch.
	if err := store.CheckNames(key, change); err != nil {
		return err
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	w := &write{key: key, change: change, done: make(chan error, 1)}
	select {
	case s.writes <- w:
		return <-w.done // even if ctx ends: the commit is reading the caller's maps
	case <-s.closing:
		return errors.New("the store is closed")
	case <-ctx.Done():
		return ctx.Err()
	}
}

// commitBatches shares one sync between the writers that arrived during the
// last. Unlike bbolt's Batch, it makes no request wait for company.
func (s *Store) commitBatches() {
	var last time.Time
	for {
		select {
		case first := <-s.writes:
			batch := s.gather(first, last.Add(unhurriedInterval))
			err := s.commit(batch)
			last = time.Now()
			for _, w := range batch {
				switch {
				case err != nil: // a conflict may have been with a change that is now undone
					w.done <- fmt.Errorf("write the store: %w", err)
				case w.conflict:
					w.done <- store.ErrConflict
				default:
					w.done <- nil
				}
			}
		case <-s.closing:
			return
		}
	}
}

func (s *Store) gather(first *write, due time.Time) []*write {
	batch, waited := []*write{first}, time.After(time.Until(due))
	for w := first; w != nil && w.change.Unhurried && len(batch) < maxBatch; {
		select {
		case w = <-s.writes:
			batch = append(batch, w)
		case <-waited:
			w = nil
		}
	}
	for len(batch) < maxBatch {
		select {
		case w := <-s.writes:
			batch = append(batch, w)
		default:
			return batch
		}
	}
	return batch
}

func (s *Store) commit(batch []*write) error {
	tx, err := s.db.Begin(true)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }() // does nothing after Commit
	changed := false
	for _, w := range batch {
		if w.conflict = !holds(tx.Bucket(name(w.key)), w.change.Expect); w.conflict {
			continue
		}
		changed = true
		if err := apply(tx, w.key, w.change); err != nil {
			return err
		}
	}
	if !changed {
		return nil
	}
	return tx.Commit()
}

func holds(record *bolt.Bucket, expect map[store.Field][]byte) bool {
	for field, want := range expect {
		got := get(record, name(field))
		if (got == nil) != (want == nil) || !bytes.Equal(got, want) {
			return false
		}
	}
	return true
}

func apply(tx *bolt.Tx, key store.Key, change store.Change) error {
	record, err := tx.CreateBucketIfNotExists(name(key))
	if err != nil {
		return err
	}
	for _, field := range change.Delete {
		if err := record.Delete(name(field)); err != nil {
			return err
		}
	}
	// In order, since bbolt takes quadratic time to insert many fields otherwise.
	for _, field := range slices.Sorted(maps.Keys(change.Set)) {
		value := change.Set[field]
		if value == nil {
			value = []byte{} // or it would look absent to the rest of the batch
		}
		if err := record.Put(name(field), value); err != nil {
			return err
		}
	}
	if first, _ := record.Cursor().First(); first == nil {
		return tx.DeleteBucket(name(key))
	}
	return nil
}
