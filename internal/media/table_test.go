package media

import (
	"net/netip"
	"sync"
	"testing"

	"pgregory.net/rapid"
)

func TestTableIsAMap(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var table Table[int, int]
		model := map[int]*int{}
		for _, key := range rapid.SliceOfN(rapid.IntRange(-40, 40), 50, 200).Draw(t, "puts, and removals if negative") {
			if key >= 0 {
				model[key] = new(key)
				table.Put(key, model[key])
				table.Remove(key, new(key)) // another's value
			} else {
				table.Remove(-key, model[-key])
				delete(model, -key)
			}
			for key := range 41 {
				if table.Get(key) != model[key] || table.count != len(model) {
					t.Fatalf("key %d or the count differs", key)
				}
			}
		}
	})
}

func TestTableKeepsAKeyVisibleWhileOthersChange(t *testing.T) {
	var table Table[int, int]
	var writer sync.WaitGroup
	table.Put(0, new(0))
	writer.Go(func() {
		for key := 1; key <= 2000; key++ {
			table.Put(key, new(key))
			table.Remove(key/2+1, table.Get(key/2+1))
		}
	})
	defer writer.Wait()
	for table.Get(2000) == nil {
		if table.Get(0) == nil {
			t.Fatal("a reader missed a key")
		}
	}
}

func BenchmarkLookup(b *testing.B) {
	const flows = 10_000
	var table Table[netip.AddrPort, int]
	var standard sync.Map
	key := func(n int) netip.AddrPort { return netip.AddrPortFrom(loopback, uint16(n%flows)) }
	for n := range flows {
		table.Put(key(n), &n)
		standard.Store(key(n), &n)
	}
	b.Run("Table", func(b *testing.B) {
		for n := 0; b.Loop(); n++ {
			table.Get(key(n))
		}
	})
	b.Run("sync.Map", func(b *testing.B) {
		for n := 0; b.Loop(); n++ {
			standard.Load(key(n))
		}
	})
}
