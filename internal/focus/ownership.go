package focus

import (
	"context"
	"errors"
	"time"

	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/state/calls"
	"github.com/mcptt/mcptt/internal/state/roster"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/store"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

func serviceOf(claim calls.Claim) roster.Service {
	if claim.GetNonControlling() {
		return roster.NonControlling
	}
	return roster.Controlling
}

// Claim reads who owns a group's call.
func (h *Host[C]) Claim(ctx context.Context, group ident.Group) (calls.Claim, error) {
	claims, err := h.Records.Claims(ctx, group)
	if err != nil {
		return calls.Claim{}, StoreDown(err)
	}
	return claims[0], nil
}

// liveOwner returns the other replica that has the claim's call.
func (h *Host[C]) liveOwner(claim calls.Claim) (roster.Member, bool) {
	owner, ok := h.roster.Named(serviceOf(claim), claim.GetReplica())
	return owner, ok && owner.Instance == claim.GetInstance() && owner.Instance != h.roster.Self().Instance
}

// orphaned also holds for a claim of this replica's that has no call, as after a write whose answer was lost.
func (h *Host[C]) orphaned(claim calls.Claim) bool {
	if claim.GetInstance() == h.roster.Self().Instance {
		_, here := h.find(claim.Group)
		return !here && !h.Vacant(claim)
	}
	return claim.Claim != nil && h.roster.GoneFrom(serviceOf(claim), claim.GetReplica(), claim.GetInstance())
}

// Inherits reports whether it is for this service to adopt the claim's call. A constituent group's
// falls to the controlling service once no non-controlling replica is left, or the group would be stuck.
func (h *Host[C]) Inherits(claim calls.Claim) bool {
	return serviceOf(claim) == h.roster.Self().Service || claim.GetNonControlling() && len(h.roster.Live(roster.NonControlling)) == 0
}

// Owner returns the replica that has the call of a claim which is not vacant, or reports that it has none.
func (h *Host[C]) Owner(ctx context.Context, claim calls.Claim) (owner roster.Member, orphaned bool, err error) {
	if _, known := h.liveOwner(claim); !known {
		if err := h.roster.Sync(ctx); err != nil {
			return owner, false, StoreDown(err)
		}
	}
	if owner, known := h.liveOwner(claim); known {
		return owner, false, nil
	}
	if !h.orphaned(claim) {
		return owner, false, refusal.Later("10.1.1.4.2 step 1", "the owner of the group's call has not been heard from yet", nil)
	}
	return roster.Member{}, true, nil
}

// Confirm keeps a caller out of a call that was adopted while this replica stood still. No relay could fence that leg.
func (h *Host[C]) Confirm(ctx context.Context, c C) error {
	base := c.Base()
	held := base.Held()
	claim, err := h.Claim(ctx, base.Group)
	if err != nil || held.Is(claim) {
		return err
	}
	base.Queue.Wait(func() { h.audited(c, held, claim) })
	if now, here := h.find(base.Group); !here || now.Base() != base || base.Held() != held {
		return ErrChanged
	}
	return refusal.Later("10.1.1.4.2 step 1", "the group's call may have changed hands", nil)
}

// Take makes this replica the owner of a call: a new one if fresh is set, else the claim's.
func (h *Host[C]) Take(ctx context.Context, old calls.Claim, fresh *statepb.Call) (*calls.Held, error) {
	self := h.roster.Self()
	claim := &statepb.Claim{
		CallId: old.GetCallId(), Adoptions: old.GetAdoptions() + 1, Fence: old.NextFence(time.Now()),
		Replica: self.Name, Instance: self.Instance, NonControlling: self.Service == roster.NonControlling,
	}
	if fresh != nil {
		claim.CallId, claim.Adoptions = stack.NewToken(), 0
	}
	held, err := h.Records.Take(ctx, old, claim, fresh)
	switch {
	case errors.Is(err, store.ErrConflict):
		return nil, ErrChanged
	case err != nil:
		return nil, StoreDown(err)
	}
	return held, nil
}

// PassOn has the owner of the group's call serve a request, and returns noCall if there is none.
func (h *Host[C]) PassOn(ctx context.Context, tx *stack.ServerTx, group ident.Group, noCall error) error {
	claim, err := h.Claim(ctx, group)
	if err != nil {
		return err
	}
	if h.Vacant(claim) {
		return noCall
	}
	owner, _ := h.liveOwner(claim)
	return h.Forward(tx, owner)
}

// Moving is the refusal for a request about a call that has no owner just now.
func Moving() error {
	return refusal.Later("10.1.1.4.2 step 1", "the group's call is changing hands", nil)
}

// Forward passes a request to a call's owner, once.
func (h *Host[C]) Forward(tx *stack.ServerTx, owner roster.Member) error {
	if forwarded, _ := tx.Forwarded(); forwarded || !owner.SIP.IsValid() {
		return Moving()
	}
	h.link.SIP.Forward(tx, []transport.Flow{h.link.FlowTo(owner)}, func(bool) error { return Moving() })
	return nil
}

// Inherit takes the claim of a call that its owner has lost or let go, and reads its checkpoint.
func (h *Host[C]) Inherit(ctx context.Context, claim calls.Claim, begin func(*calls.Held, calls.Checkpoint) error) error {
	held, err := h.Take(ctx, claim, nil)
	if err != nil {
		return err
	}
	// Read after the claim, which ends the old owner's writing.
	checkpoint, err := h.Records.Checkpoint(ctx, claim.Group)
	if err == nil {
		err = begin(held, checkpoint)
	}
	if err != nil {
		h.sweeper.Wake()
		return StoreDown(err)
	}
	return nil
}

// Adopt takes over a call whose owner is gone. The caller holds the group's lock.
func (h *Host[C]) Adopt(ctx context.Context, claim calls.Claim) error {
	return h.Inherit(ctx, claim, func(held *calls.Held, checkpoint calls.Checkpoint) error {
		err := h.chores.Adopt(ctx, held, checkpoint, claim.GetReplica())
		if err == nil {
			h.metrics.adopted.Inc()
		}
		return err
	})
}

// HandBack leaves a call that was merged here under its former claim's replica, which adopts it at
// its next Sweep, or else counts as gone. The caller holds the group's lock.
func (h *Host[C]) HandBack(ctx context.Context, c C, former calls.Claim) error {
	base, ended := c.Base(), false
	base.Queue.Wait(func() {
		ended = base.Ended
		c.GiveUp("it is its group's own again", handoverLinger)
	})
	base.Held().Flush(ctx)
	old, err := h.Claim(ctx, base.Group)
	if ended || err == nil && !base.Held().Is(old) {
		return err
	}
	var held *calls.Held
	if err == nil {
		claim := &statepb.Claim{CallId: old.GetCallId(), Adoptions: old.GetAdoptions(), Fence: old.GetFence(), Replica: former.GetReplica(), Instance: former.GetInstance()}
		held, err = h.Records.Take(ctx, old, claim, nil)
	}
	if err != nil {
		h.sweeper.Wake()
		return err
	}
	held.Stop()
	return nil
}

// Sweep has the calls adopted that have no owner.
func (h *Host[C]) Sweep() { h.sweeper.Wake() }
