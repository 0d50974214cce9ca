// Package nonces gives each replica SRTCP nonces that no other has had, before or after a failover.
//
// Of the 63 bits of SSRC and index, one marks a server, 30 are a lease from the store, 18 count that lease's ranges, and 14 the packets.
package nonces

import (
	"context"
	"errors"
	"fmt"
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
	rangeBits            = 18
	leaseBits            = 30
	lowBits              = 31 - rangeBits
	perLease             = 1 << rangeBits
	indexShift           = 14
)

// epoch is the start of 2026. A lease is at least the seconds since, so that leases keep rising after the store has lost its count.
const epoch = 1_767_225_600

// Source is one replica's supply.
type Source struct {
	store store.Store
	loop  *work.Loop

	mu sync.Mutex
	// leases has the one in use, and the next once half of that is used.
	leases []uint32
	used   uint32
}

// Open takes the first lease. The next is taken in the background, long before it is needed.
func Open(ctx context.Context, s store.Store) (*Source, error) {
	source := &Source{store: s}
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
		count.Version, count.Lease = statepb.Version, max(count.GetLease()+1, uint32(max(time.Now().Unix()-epoch, 0)))
		if count.GetLease() >= 1<<leaseBits {
			return false, errors.New("the leases are used up, or a clock is decades ahead")
		}
		return true, nil
	})
	if err != nil {
		return fmt.Errorf("take a lease of SRTCP nonces: %w", err)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.leases = append(s.leases, count.GetLease())
	return nil
}

// Next implements srtcp.Ranges.
func (s *Source) Next() (srtcp.Range, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.leases) == 0 {
		return srtcp.Range{}, false
	}
	lease := s.leases[0]
	r := srtcp.Range{SSRC: 1<<31 | lease%(1<<lowBits)<<rangeBits | s.used, Index: lease >> lowBits << indexShift}
	if s.used++; s.used == perLease {
		s.leases, s.used = s.leases[1:], 0
	}
	if s.short() {
		s.loop.Wake()
	}
	return r, true
}
