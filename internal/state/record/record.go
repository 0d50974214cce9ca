// Package record changes a record that is the only field of its key.
package record

import (
	"context"
	"errors"
	"fmt"

	"google.golang.org/protobuf/proto"

	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/store"
)

const field store.Field = "record"

// Pointer is a pointer to a record type.
type Pointer[T any] interface {
	*T
	statepb.Record
}

// Read returns the records under the keys. An absent one is empty.
func Read[T any, P Pointer[T]](ctx context.Context, s store.Store, keys ...store.Key) ([]P, error) {
	records, _, err := read[T, P](ctx, s, keys)
	return records, err
}

// Survey is Read for work on many records, which an unreadable one must not stop. That one is nil.
func Survey[T any, P Pointer[T]](ctx context.Context, s store.Store, keys ...store.Key) ([]P, error) {
	stored, err := s.Read(ctx, refsOf(keys))
	records := make([]P, len(stored))
	for i, value := range stored {
		if found := P(new(T)); statepb.Decode(value, found) == nil {
			records[i] = found
		}
	}
	return records, err
}

func refsOf(keys []store.Key) []store.Ref {
	refs := make([]store.Ref, len(keys))
	for i, key := range keys {
		refs[i] = store.Ref{Key: key, Field: field}
	}
	return refs
}

func read[T any, P Pointer[T]](ctx context.Context, s store.Store, keys []store.Key) ([]P, [][]byte, error) {
	stored, err := s.Read(ctx, refsOf(keys))
	records := make([]P, len(keys))
	for i := 0; i < len(stored) && err == nil; i++ {
		records[i] = new(T)
		if err = statepb.Decode(stored[i], records[i]); err != nil {
			err = fmt.Errorf("%s: %w", keys[i], err)
		}
	}
	return records, stored, err
}

// Update lets edit change a record, and stores it, or deletes it if edit says not
// to keep it. edit is run again if another replica wrote in between.
func Update[T any, P Pointer[T]](ctx context.Context, s store.Store, key store.Key, edit func(P) (keep bool, err error)) (P, error) {
	for {
		records, stored, err := read[T, P](ctx, s, []store.Key{key})
		if err != nil {
			return nil, err
		}
		record, before := records[0], proto.Clone(records[0])
		keep, err := edit(record)
		if err != nil || proto.Equal(before, record) || !keep && stored[0] == nil {
			return record, err
		}
		change := store.Change{Expect: map[store.Field][]byte{field: stored[0]}, Delete: []store.Field{field}}
		if keep {
			change.Set = map[store.Field][]byte{field: statepb.Encode(record)}
		}
		if err := s.Apply(ctx, key, change); !errors.Is(err, store.ErrConflict) {
			return record, err
		}
	}
}
