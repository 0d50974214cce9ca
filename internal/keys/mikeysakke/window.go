package mikeysakke

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/mcptt/mcptt/internal/wire/mikey"
)

// Window refuses a message that is too old, too far ahead, or repeated (RFC 3830 5.4).
type Window struct {
	tolerance time.Duration
	capacity  int

	mu sync.Mutex
	// seen is in order of time. Only verified messages enter it.
	seen []sighting
	// forgotten is the time of the latest message to have left seen.
	forgotten int64
}

type sighting struct {
	sent int64
	// digest leaves out the signature, since anybody can make a second valid one from the first.
	digest [16]byte
}

// NewWindow admits times within tolerance of now, and remembers up to capacity messages in 24 octets
// each. When that is full the window narrows, so that nothing is ever admitted twice.
func NewWindow(tolerance time.Duration, capacity int) *Window {
	return &Window{tolerance: tolerance, capacity: max(capacity, 1)}
}

func (w *Window) check(m *mikey.Signed, now time.Time, remember bool) error {
	if w == nil {
		return nil
	}
	sent := m.Time.Time()
	if age := now.Sub(sent); age.Abs() > w.tolerance {
		return fmt.Errorf("%w: its age is %s, and the limit %s", ErrStale, age.Round(time.Second), w.tolerance)
	}
	digest := sha256.Sum256(m.Covered)
	this := sighting{sent.UnixNano(), [16]byte(digest[:])}
	w.mu.Lock()
	defer w.mu.Unlock()
	at, found := slices.BinarySearchFunc(w.seen, this, func(a, b sighting) int {
		return cmp.Or(cmp.Compare(a.sent, b.sent), bytes.Compare(a.digest[:], b.digest[:]))
	})
	switch {
	case found:
		return ErrReplayed
	case this.sent <= w.forgotten:
		return fmt.Errorf("%w: it is older than all that are remembered", ErrStale)
	case remember:
		w.seen = slices.Insert(w.seen, at, this)
		for oldest := now.Add(-w.tolerance).UnixNano(); len(w.seen) > w.capacity || w.seen[0].sent < oldest; {
			w.forgotten, w.seen = w.seen[0].sent, w.seen[1:]
		}
	}
	return nil
}
