// Package store is the narrow interface to the state that services share: keys
// that hold fields that hold bytes. Nothing is atomic across keys.
package store

import (
	"context"
	"errors"
	"fmt"
)

// Key names a record. It may hold any bytes.
type Key string

// Field names a value within a record. It may hold any bytes.
type Field string

// MaxNameLength is the longest key or field that can be written, in bytes.
const MaxNameLength = 8 << 10

var (
	// ErrConflict means that an expectation did not hold, and nothing was changed.
	ErrConflict = errors.New("the stored record has changed")
	// ErrNameTooLong means that a key or field is over MaxNameLength, and nothing was changed.
	ErrNameTooLong = errors.New("name too long for the store")
)

// Ref names one value.
type Ref struct {
	Key   Key
	Field Field
}

// Change is an atomic change to one key.
type Change struct {
	// Expect holds the values that fields must have; nil means absent, which is not the same as empty.
	Expect map[Field][]byte
	// Set holds the values to write; nil is written as empty.
	Set map[Field][]byte
	// Delete is applied before Set. Absent fields are ignored.
	Delete []Field
	// Unhurried says that no request waits for the change, so a store may hold it back for a moment to share a write.
	Unhurried bool
}

// Store is safe for concurrent use. It shares no bytes with its callers after a call returns.
type Store interface {
	// Read returns a value for each ref, nil where it is absent, in one round
	// trip. The fields of one key are read at one instant.
	Read(ctx context.Context, refs []Ref) ([][]byte, error)
	// List returns every field of a key: an empty map where the key is absent.
	List(ctx context.Context, key Key) (map[Field][]byte, error)
	// Apply makes the whole change or none of it, and returns nil only once it
	// is stored. A key left without fields vanishes. After an error that is not
	// one of this package's, the change may or may not have been made.
	Apply(ctx context.Context, key Key, change Change) error
	// Keys returns, in order, the keys that start with the literal prefix. It
	// may visit the whole store, so it is for sweeps and not for requests.
	Keys(ctx context.Context, prefix Key) ([]Key, error)
	// Ping reports whether the store can be reached.
	Ping(ctx context.Context) error
	// Close releases the store. Later calls fail.
	Close() error
}

// CheckNames is for adapters, so that all refuse the same changes.
func CheckNames(key Key, change Change) error {
	longest := len(key)
	for field := range change.Set {
		longest = max(longest, len(field))
	}
	if longest > MaxNameLength {
		return fmt.Errorf("%w: %d bytes, and the limit is %d", ErrNameTooLong, longest, MaxNameLength)
	}
	return nil
}
