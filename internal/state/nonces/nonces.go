// Package nonces gives each replica SRTCP nonces that no other has had, before or after a failover.
//
// Of the 63 bits of SSRC and index, one marks a server, 32 are a lease from the store, 16 count that lease's ranges, and 14 the packets.
// Partners share a key but no store, so each system shifts the middle 48 bits by a hash of its name.
package nonces

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"sync"
	"time"

	"github.com/mcptt/mcptt/internal/keys/srtcp"
	"github.com/mcptt/mcptt/internal/runtime/work"
	"github.com/mcptt/mcptt/internal/state/record"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/store"
)

const (
	key        store.Key = "nonces"
	perLease             = 1 << 16
	indexShift           = 14
)

// A lease is a count of ticks since the epoch, and is not used until the clock has reached it. Leases
// therefore keep rising after the store has lost its count, or gone back to an older one.
const (
	// epoch is the start of 2026, in Unix seconds.
	epoch = 1_767_225_600
	tick  = time.Second / 4
	// maxWait is the turn of the 60th replica to start at once. A lease further off shows a wrong clock, for which waiting is no cure.
	maxWait = 60 * tick
)

// Source is one replica's supply.
type Source struct {
	store store.Store
	shift uint64
	loop  *work.Loop

	mu sync.Mutex
	// leases has the one in use, and the next once half of that is used.
	leases []uint32
	used   uint32
}

// Open takes the first lease for a replica of the system with a domain, which takes up to a quarter of a
// second. The next is taken in the background, long before it is needed.
func Open(ctx context.Context, s store.Store, domain string) (*Source, error) {
	hash := sha256.Sum256([]byte(domain))
	source := &Source{store: s, shift: binary.BigEndian.Uint64(hash[:])}
	if err := source.lease(ctx); err != nil {
		return nil, err
	}
	source.loop = work.NewLoop(time.Hour, func(ctx context.Context) (again bool) {
		source.mu.Lock()
		short := source.short()
		source.mu.Unlock()
		return short && source.lease(ctx) != nil
	})
	return source, nil
}

// Close ends the taking of leases.
func (s *Source) Close() { s.loop.Stop() }

func (s *Source) short() bool {
	return len(s.leases) == 0 || len(s.leases) == 1 && s.used >= perLease/2
}

func (s *Source) lease(ctx context.Context) error {
	count, err := record.Update(ctx, s.store, key, func(count *statepb.Nonces) (bool, error) {
		lease := max(int64(count.GetLease()), int64(time.Since(time.Unix(epoch, 0))/tick)) + 1
		if lease > math.MaxUint32 {
			return false, errors.New("the leases are used up, or a clock is decades ahead")
		}
		count.Version, count.Lease = statepb.Version, uint32(lease)
		return true, nil
	})
	if err == nil {
		err = await(ctx, count.GetLease())
	}
	if err != nil {
		return fmt.Errorf("take a lease of SRTCP nonces: %w", err)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.leases = append(s.leases, count.GetLease())
	return nil
}

func await(ctx context.Context, lease uint32) error {
	wait := time.Until(time.Unix(epoch, 0).Add(time.Duration(lease) * tick))
	if wait > maxWait {
		return nil
	}
	select {
	case <-time.After(wait):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Next implements srtcp.Ranges.
func (s *Source) Next() (srtcp.Range, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.leases) == 0 {
		return srtcp.Range{}, false
	}
	n := (uint64(s.leases[0])*perLease + uint64(s.used) + s.shift) % (1 << 48)
	r := srtcp.Range{SSRC: 1<<31 | uint32(n), Index: uint32(n>>31) << indexShift}
	if s.used++; s.used == perLease {
		s.leases, s.used = s.leases[1:], 0
	}
	if s.short() {
		s.loop.Wake()
	}
	return r, true
}
