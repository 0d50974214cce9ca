package nonces

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mcptt/mcptt/internal/keys/srtcp"
	"github.com/mcptt/mcptt/internal/state/store"
)

// memory is a store of one key, which works on invented time.
type memory struct {
	store.Store
	down   atomic.Bool
	mu     sync.Mutex
	fields map[store.Field][]byte
}

func (m *memory) Read(_ context.Context, refs []store.Ref) (values [][]byte, _ error) {
	if m.down.Load() {
		return nil, errors.New("down")
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, ref := range refs {
		values = append(values, m.fields[ref.Field])
	}
	return values, nil
}

func (m *memory) Apply(_ context.Context, _ store.Key, change store.Change) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	for field, value := range change.Expect {
		if !bytes.Equal(m.fields[field], value) {
			return store.ErrConflict
		}
	}
	m.fields = maps.Clone(change.Set)
	return nil
}

// ledger fails the test when two ranges share a nonce.
type ledger struct {
	t     *testing.T
	mu    sync.Mutex
	given map[srtcp.Range]bool
}

func simulate(t *testing.T, f func(*ledger)) {
	synctest.Test(t, func(t *testing.T) {
		time.Sleep(time.Until(time.Unix(epoch, 0).AddDate(3, 0, 0)))
		f(&ledger{t: t, given: map[srtcp.Range]bool{}})
	})
}

func (l *ledger) start(s store.Store, domain string) *Source {
	source, err := Open(l.t.Context(), s, domain)
	if err != nil {
		l.t.Error(err)
		return nil
	}
	l.t.Cleanup(source.Close)
	l.take(source, 10)
	return source
}

func (l *ledger) take(s *Source, n int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for range n {
		r, ok := s.Next()
		if !ok || l.given[r] || r.SSRC < 1<<31 || r.Index%(srtcp.RangeSize+1) != 0 || r.Index >= 1<<31 {
			l.t.Errorf("got %v, %v; given before: %v", r, ok, l.given[r])
			return
		}
		l.given[r] = true
	}
}

func TestReplicasRestartsAndLostCounts(t *testing.T) {
	simulate(t, func(l *ledger) {
		s := new(memory)
		for round := range 9 {
			before := s.fields
			var replicas sync.WaitGroup
			for range 20 {
				replicas.Go(func() { l.start(s, "mc.example") })
			}
			replicas.Wait()
			switch round % 3 {
			case 0:
				s.fields = nil
			case 1: // a failover loses the last writes
				s.fields = before
			}
		}
	})
}

func TestPartnersThatStartTogether(t *testing.T) {
	simulate(t, func(l *ledger) {
		var systems sync.WaitGroup
		for _, domain := range []string{"a.example", "b.example", "c.example"} {
			systems.Go(func() { l.start(new(memory), domain) })
		}
		systems.Wait()
	})
}

func TestSupplyIsRenewedAndOutlastsAnOutage(t *testing.T) {
	simulate(t, func(l *ledger) {
		s := new(memory)
		source := l.start(s, "mc.example")
		l.take(source, perLease/2)
		time.Sleep(time.Second)
		s.down.Store(true)
		l.take(source, perLease+perLease/2-10)
		time.Sleep(time.Second)
		if r, ok := source.Next(); ok {
			l.t.Errorf("got %v without a lease", r)
		}
		if _, err := Open(l.t.Context(), s, "mc.example"); err == nil {
			l.t.Error("opened without a store")
		}
		s.down.Store(false)
		time.Sleep(5 * time.Second)
		l.take(source, 10)
	})
}

func TestAnotherClockFarAheadDelaysNobody(t *testing.T) {
	s := new(memory)
	var given map[srtcp.Range]bool
	simulate(t, func(l *ledger) {
		time.Sleep(time.Hour)
		l.start(s, "mc.example")
		given = l.given
	})
	simulate(t, func(l *ledger) {
		l.given = given
		start := time.Now()
		if l.start(s, "mc.example"); time.Since(start) > 0 {
			l.t.Errorf("waited %s", time.Since(start))
		}
	})
}
