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

func read[T any, P Pointer[T]](ctx context.Context, s store.Store, keys []store.Key) ([]P, [][]byte, error) {
	refs, records := make([]store.Ref, len(keys)), make([]P, len(keys))
	for i, key := range keys {
		refs[i], records[i] = store.Ref{Key: key, Field: field}, new(T)
	}
	stored, err := s.Read(ctx, refs)
	for i := 0; i < len(stored) && err == nil; i++ {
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
