package controlling

import (
	"cmp"
	"context"
	"errors"
	"hash/maphash"
	"net/url"
	"time"

	"github.com/mcptt/mcptt/internal/runtime/link"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/state/calls"
	"github.com/mcptt/mcptt/internal/state/roster"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/store"
	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// errChanged means that the group's call began, ended or changed hands meanwhile, so the request starts over.
var errChanged = errors.New("the group's call has changed")

func storeDown(err error) error {
	return refusal.Later("10.1.1.4.2 step 1", "the store is unavailable", err)
}

// stopping is refused with 503, on which a participating function tries another replica.
func stopping() *refusal.Error {
	return refusal.New(sipmsg.ServiceUnavailable, "RFC 3261 21.5.4", "this replica is stopping").With(sipmsg.RetryAfter, "1")
}

// groupLocks lets one goroutine at a time decide who owns a group's call. Groups share them, to bound their number.
type groupLocks struct {
	seed  maphash.Seed
	turns [1024]chan struct{}
}

func newGroupLocks() *groupLocks {
	l := &groupLocks{seed: maphash.MakeSeed()}
	for i := range l.turns {
		l.turns[i] = make(chan struct{}, 1)
	}
	return l
}

func (l *groupLocks) with(ctx context.Context, group ident.Group, f func() error) error {
	turn := l.turns[maphash.String(l.seed, string(group))%uint64(len(l.turns))]
	select {
	case turn <- struct{}{}:
		defer func() { <-turn }()
		return f()
	case <-ctx.Done():
		return storeDown(ctx.Err())
	}
}

// locate serves a request for a group that has no call on this replica (10.1.1.4.2 step 9).
func (s *Service) locate(ctx context.Context, r *request) error {
	if s.callOf(r.groupID) != nil {
		return errChanged
	}
	claims, err := s.records.Claims(ctx, r.groupID)
	if err != nil {
		return storeDown(err)
	}
	claim := claims[0]
	if claim.Claim == nil || s.isEnding(claim) {
		return s.initiate(ctx, r, claim)
	}
	if _, known := s.liveOwner(claim); !known {
		if err := s.roster.Sync(ctx); err != nil {
			return storeDown(err)
		}
	}
	if owner, known := s.liveOwner(claim); known {
		return s.redirect(r, owner)
	}
	if !s.orphaned(claim) {
		return refusal.Later("10.1.1.4.2 step 1", "the owner of the group's call has not been heard from yet", nil)
	}
	if err := s.adopt(ctx, claim); err != nil {
		return err
	}
	return errChanged
}

// confirm keeps a caller out of a call that was adopted while this replica stood still. No relay could fence that leg.
func (s *Service) confirm(ctx context.Context, c *call) error {
	held := c.claim.Load()
	claims, err := s.records.Claims(ctx, c.Group)
	if err != nil {
		return storeDown(err)
	}
	if held.Is(claims[0]) {
		return nil
	}
	c.Queue.Wait(func() { c.audited(held, claims[0]) })
	if s.callOf(c.Group) != c || c.claim.Load() != held {
		return errChanged
	}
	return refusal.Later("10.1.1.4.2 step 1", "the group's call may have changed hands", nil)
}

func (s *Service) liveOwner(claim calls.Claim) (roster.Member, bool) {
	owner, ok := s.roster.Named(roster.Controlling, claim.GetReplica())
	return owner, ok && owner.Instance == claim.GetInstance() && owner.Instance != s.roster.Self().Instance
}

// orphaned also holds for a claim of this replica's that has no call, as after a write whose answer was lost.
func (s *Service) orphaned(claim calls.Claim) bool {
	if claim.GetInstance() == s.roster.Self().Instance {
		return s.callOf(claim.Group) == nil && !s.isEnding(claim)
	}
	return claim.Claim != nil && s.roster.Gone(claim.GetReplica(), claim.GetInstance())
}

// redirect sends our own participating function, which offers the trunk, to the
// owner. Another vendor's may not follow a 302, so its request is passed on.
func (s *Service) redirect(r *request, owner roster.Member) error {
	if r.offer.Trunk == nil {
		return s.forward(r, owner)
	}
	target := "sip:controlling@" + owner.SIP.String() + ";transport=tcp"
	if r.session != "" {
		target += ";gr=" + url.QueryEscape(r.session)
	}
	r.tx.Respond(sipmsg.NewResponse(sipmsg.MovedTemporarily).Add(sipmsg.Contact, "<"+target+">"))
	return nil
}

// take makes this replica the owner of a call: a new one if fresh is set, else the claim's.
func (s *Service) take(ctx context.Context, old calls.Claim, fresh *statepb.Call) (*calls.Held, error) {
	self := s.roster.Self()
	claim := &statepb.Claim{CallId: old.GetCallId(), Adoptions: old.GetAdoptions() + 1, Replica: self.Name, Instance: self.Instance, Fence: old.NextFence(time.Now())}
	if fresh != nil {
		claim.CallId, claim.Adoptions = stack.NewToken(), 0
	}
	held, err := s.records.Take(ctx, old, claim, fresh)
	switch {
	case errors.Is(err, store.ErrConflict):
		return nil, errChanged
	case err != nil:
		return nil, storeDown(err)
	}
	return held, nil
}

// passOn has the owner of the group's call serve a request, and returns noCall if there is none.
func (s *Service) passOn(ctx context.Context, r *request, noCall error) error {
	claims, err := s.records.Claims(ctx, r.groupID)
	if err != nil {
		return storeDown(err)
	}
	if claims[0].Claim == nil || s.isEnding(claims[0]) {
		return noCall
	}
	owner, _ := s.liveOwner(claims[0])
	return s.forward(r, owner)
}

func (s *Service) forward(r *request, owner roster.Member) error {
	moving := refusal.Later("10.1.1.4.2 step 1", "the group's call is changing hands", nil)
	if forwarded, _ := r.tx.Forwarded(); forwarded || !owner.SIP.IsValid() {
		return moving
	}
	s.config.Link.SIP.Forward(r.tx, []transport.Flow{link.FlowTo(owner)}, func(bool) error { return moving })
	return nil
}

// adopt takes over a call whose owner is gone. The caller holds the group's lock.
func (s *Service) adopt(ctx context.Context, claim calls.Claim) error {
	held, err := s.take(ctx, claim, nil)
	if err != nil {
		return err
	}
	// Read after the claim, which ends the old owner's writing.
	checkpoint, err := s.records.Checkpoint(ctx, claim.Group)
	var state *statepb.Emergency
	if err == nil {
		state, _, err = s.changeState(ctx, claim.Group, nil)
	}
	var affiliates []users.Affiliate
	if private := checkpoint.Call.GetPrivate(); private != nil {
		state = cmp.Or(private.GetEmergency(), state)
	} else if err == nil {
		affiliates, err = s.users.Affiliates(ctx, claim.Group, time.Now())
	}
	if err != nil {
		s.sweeper.Wake()
		return storeDown(err)
	}
	s.begin(newCall(s, held, checkpoint.Call, state), func(c *call) { c.resume(claim.GetReplica(), checkpoint, affiliates) })
	return nil
}
