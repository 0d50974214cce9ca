package focus

import (
	"context"
	"errors"
	"hash/maphash"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"

	"github.com/mcptt/mcptt/internal/runtime/link"
	"github.com/mcptt/mcptt/internal/runtime/replicapb"
	"github.com/mcptt/mcptt/internal/runtime/work"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/state/calls"
	"github.com/mcptt/mcptt/internal/state/roster"
	"github.com/mcptt/mcptt/internal/state/store"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// Hosted is a call as its Host sees it. All methods but Base are called on the call's queue.
type Hosted interface {
	Base() *Call
	// Started reports whether its first INVITE has been answered.
	Started() bool
	// Save checkpoints what its legs have in common.
	Save()
	// End releases it.
	End(reason Ending)
	// GiveUp leaves it to its next owner.
	GiveUp(why string, linger time.Duration)
	// Remove ends one member's part in it.
	Remove(leg *Leg, reason string)
}

// Chores is what a service adds to its Host's work.
type Chores struct {
	// Adopt begins a call from its checkpoint. The group's lock is held.
	Adopt func(ctx context.Context, held *calls.Held, checkpoint calls.Checkpoint, from string) error
	// Doubt is called when a replica of the service has gone, or the store may have changed unseen.
	Doubt func(lapsed bool)
	// Audit, if set, follows each audit of the calls.
	Audit func(ctx context.Context, withCalls []ident.Group)
}

// Host is the calls of one replica: who owns which, and their adoption when a replica is gone.
type Host[C Hosted] struct {
	Records calls.Records
	// Life outlasts Stop's wait for the last checkpoints.
	Life context.Context
	// Live counts the calls that have legs, BYEs under way, or a record to erase.
	Live      sync.WaitGroup
	SettingUp sync.WaitGroup
	Auditor   *work.Loop

	link    *link.Link
	roster  *roster.Roster
	log     *slog.Logger
	metrics *Metrics
	chores  Chores
	end     context.CancelFunc
	sweeper *work.Loop
	wipes   uint64 // the roster's count at the last audit

	// Groups share the locks, to bound their number.
	seed  maphash.Seed
	locks [1024]chan struct{}

	mu    sync.Mutex
	calls map[ident.Group]C
	// ending holds the calls whose records have yet to be erased.
	ending map[string]bool
}

// NewHost returns a host without calls, which serves the link's CallService. It adopts none before Watch.
func NewHost[C Hosted](l *link.Link, s store.Store, log *slog.Logger, metrics *Metrics, chores Chores) *Host[C] {
	h := &Host[C]{link: l, roster: l.Roster, log: log, metrics: metrics, chores: chores, seed: maphash.MakeSeed(), calls: map[ident.Group]C{}, ending: map[string]bool{}}
	for i := range h.locks {
		h.locks[i] = make(chan struct{}, 1)
	}
	h.Life, h.end = context.WithCancel(context.Background())
	h.Records = calls.Records{Store: s, Life: h.Life}
	replicapb.RegisterCallServiceServer(l.RPC, callService[C]{host: h})
	l.Tap.OnChange(func() { h.each(func(c C) { c.Base().survey() }) })
	return h
}

// ErrChanged means that the group's call began, ended or changed hands meanwhile, so the request starts over.
var ErrChanged = errors.New("the group's call has changed")

// StoreDown is the refusal for a request that needs the store.
func StoreDown(err error) error {
	return refusal.Later("10.1.1.4.2 step 1", "the store is unavailable", err)
}

// Stopping is refused with 503, on which the sender tries another replica.
func Stopping() *refusal.Error {
	return refusal.New(sipmsg.ServiceUnavailable, "RFC 3261 21.5.4", "this replica is stopping").With(sipmsg.RetryAfter, "1")
}

// Locked lets one goroutine at a time decide about a group. f must not take another group's lock.
func (h *Host[C]) Locked(ctx context.Context, group ident.Group, f func() error) error {
	turn := h.locks[maphash.String(h.seed, string(group))%uint64(len(h.locks))]
	select {
	case turn <- struct{}{}:
		defer func() { <-turn }()
		return f()
	case <-ctx.Done():
		return StoreDown(ctx.Err())
	}
}

// Of returns the group's call at this replica, or the zero C.
func (h *Host[C]) Of(group ident.Group) C {
	c, _ := h.find(group)
	return c
}

func (h *Host[C]) find(group ident.Group) (C, bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	c, found := h.calls[group]
	return c, found
}

// Owned returns every call.
func (h *Host[C]) Owned() []C {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Collect(maps.Values(h.calls))
}

func (h *Host[C]) each(f func(C)) {
	for _, c := range h.Owned() {
		c.Base().Queue.Do(func() { f(c) })
	}
}

// Begin gives the group its call, and runs first on the call's queue before anything else can.
func (h *Host[C]) Begin(c C, first func(C)) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.calls[c.Base().Group] = c
	h.Live.Add(1)
	h.metrics.calls.Inc()
	c.Base().Queue.Do(func() { first(c) })
}

// Ended takes a call that is being released from its group, and erases its record.
func (h *Host[C]) Ended(c *Call, reason Ending) {
	h.Erase(c.Held())
	h.forget(c)
	h.metrics.ended.WithLabelValues(string(reason)).Inc()
	c.Log.Info("call ends", "reason", string(reason))
	c.Report(mcpttv1.CallAction_CALL_ACTION_ENDED, "", string(reason))
}

// GiveUp takes a call from its group without a word to its members, and leaves its record.
func (h *Host[C]) GiveUp(c *Call, why string, linger time.Duration) {
	h.forget(c)
	c.Log.Info("call given up", "reason", why)
	c.surrender(linger, h.Live.Done)
}

func (h *Host[C]) forget(c *Call) {
	h.mu.Lock()
	defer h.mu.Unlock()
	delete(h.calls, c.Group)
	h.metrics.calls.Dec()
}

// Erase deletes a call's record in the background.
func (h *Host[C]) Erase(held *calls.Held) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.ending[held.GetCallId()] = true
	held.Erase()
	h.Live.Go(func() {
		held.Flush(h.Life)
		// A claim that was read before now may still be looked at, under the group's lock.
		_ = h.Locked(h.Life, held.Group, func() error {
			h.mu.Lock()
			defer h.mu.Unlock()
			delete(h.ending, held.GetCallId())
			return nil
		})
	})
}

// Vacant reports whether a claim is empty, or that of a call which this replica has ended.
func (h *Host[C]) Vacant(claim calls.Claim) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return claim.Claim == nil || h.ending[claim.GetCallId()]
}

// Stop hands over or releases every call, and waits for that until ctx ends. finish stops the service's own work first.
func (h *Host[C]) Stop(ctx context.Context, handOver bool, finish func()) {
	defer h.end()
	_ = h.roster.Drain(ctx) // without the store, the others go by the 503
	h.sweeper.Stop()
	h.Auditor.Stop()
	finish()
	if handOver {
		h.handOver(ctx)
	} else {
		h.each(func(c C) { c.End(EndShutdown) })
		work.Wait(ctx, &h.Live)
	}
	h.roster.Leave(ctx)
	work.Wait(ctx, &h.Live)
}
