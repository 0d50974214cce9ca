package media

import (
	"hash/maphash"
	"sync"
	"sync/atomic"
)

// Table is a map that the packet path reads without a lock or an allocation. It has
// several lookups for each packet, and a sync.Map's miss the cache at every level of its trie.
type Table[K comparable, V any] struct {
	buckets atomic.Pointer[buckets[K, V]]

	mu    sync.Mutex // for writers
	count int
}

type buckets[K comparable, V any] struct {
	seed  maphash.Seed
	heads []atomic.Pointer[entry[K, V]] // a power of two of them
}

// entry never changes once a reader can see it.
type entry[K comparable, V any] struct {
	key   K
	value *V
	next  *entry[K, V]
}

func (b *buckets[K, V]) head(key K) *atomic.Pointer[entry[K, V]] {
	return &b.heads[maphash.Comparable(b.seed, key)&uint64(len(b.heads)-1)]
}

func (e *entry[K, V]) without(key K) *entry[K, V] {
	switch {
	case e == nil:
		return nil
	case e.key == key:
		return e.next
	}
	return &entry[K, V]{e.key, e.value, e.next.without(key)}
}

// Get returns the value for a key, or nil.
func (t *Table[K, V]) Get(key K) *V {
	if b := t.buckets.Load(); b != nil {
		for e := b.head(key).Load(); e != nil; e = e.next {
			if e.key == key {
				return e.value
			}
		}
	}
	return nil
}

// Put sets the value for a key. It must not be nil.
func (t *Table[K, V]) Put(key K, value *V) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.Get(key) == nil {
		t.count++
		t.grow()
	}
	head := t.buckets.Load().head(key)
	head.Store(&entry[K, V]{key, value, head.Load().without(key)})
}

func (t *Table[K, V]) grow() {
	var old []atomic.Pointer[entry[K, V]]
	if b := t.buckets.Load(); b != nil {
		old = b.heads
	}
	if t.count <= len(old) {
		return
	}
	larger := &buckets[K, V]{maphash.MakeSeed(), make([]atomic.Pointer[entry[K, V]], max(8, 2*len(old)))}
	for i := range old {
		for e := old[i].Load(); e != nil; e = e.next {
			head := larger.head(e.key)
			head.Store(&entry[K, V]{e.key, e.value, head.Load()})
		}
	}
	t.buckets.Store(larger)
}

// Remove deletes a key if it has this value.
func (t *Table[K, V]) Remove(key K, value *V) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if value != nil && t.Get(key) == value {
		t.count--
		head := t.buckets.Load().head(key)
		head.Store(head.Load().without(key))
	}
}
