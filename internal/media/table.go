package media

import "sync"

// Table is a map that the packet path reads without a lock or an allocation.
type Table[K comparable, V any] struct {
	entries sync.Map
}

// Get returns the value for a key, or nil.
func (t *Table[K, V]) Get(key K) *V {
	entry, _ := t.entries.Load(key)
	value, _ := entry.(*V)
	return value
}

// Put sets the value for a key.
func (t *Table[K, V]) Put(key K, value *V) { t.entries.Store(key, value) }

// Remove deletes a key if it has this value.
func (t *Table[K, V]) Remove(key K, value *V) { t.entries.CompareAndDelete(key, value) }
