package focus

import (
	"context"
	"errors"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/mcptt/mcptt/internal/runtime/work"
	"github.com/mcptt/mcptt/internal/state/calls"
	"github.com/mcptt/mcptt/internal/state/roster"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

const (
	// sweepInterval only catches what no news of a replica has led to.
	sweepInterval = time.Minute
	auditInterval = 500 * time.Millisecond
	// handoverLinger is how long a call's last owner goes on forwarding voice, so that none is lost before the next one does.
	handoverLinger = time.Second
	// setupGrace is how long a handover waits for a call that is being set up.
	setupGrace = time.Second
)

// Watch begins to audit the calls, and to adopt those of replicas that are gone.
func (h *Host[C]) Watch() {
	h.sweeper, h.Auditor = work.NewLoop(sweepInterval, h.sweep), work.NewLoop(auditInterval, h.audit)
	h.roster.Watch(roster.Watcher{
		Lost: func(m roster.Member) {
			h.link.Abandon(m)
			h.each(func(c C) { c.Base().Doubt(m.SIP) })
			if m.Service != roster.Participating {
				h.sweeper.Wake()
				h.chores.Doubt(false)
			}
		},
		Lapsed: func() {
			h.Auditor.Wake()
			h.sweeper.Wake()
			h.chores.Doubt(true)
		},
	})
	h.sweeper.Wake()
}

// sweep adopts this replica's share of the calls that have no owner. It runs again
// soon while any is left, since replicas may differ for a moment about whose share it is.
func (h *Host[C]) sweep(ctx context.Context) (again bool) {
	claims, err := h.Records.All(ctx)
	if err != nil {
		h.log.Debug("the calls cannot be listed for adoption", "error", err) // the roster warns of a store that is down
	}
	if err != nil || len(claims) > 0 && h.roster.Sync(ctx) != nil {
		return true
	}
	adoptions := work.Parallel()
	for _, claim := range claims {
		if claim.Unreadable != nil {
			h.log.Error("a call cannot be adopted", "error", claim.Unreadable)
		}
		own := claim.GetInstance() == h.roster.Self().Instance
		if _, alive := h.liveOwner(claim); alive || claim.Claim == nil || !h.Inherits(claim) || own && !h.orphaned(claim) {
			continue
		}
		if again = true; own || h.roster.Mine(string(claim.Group)) {
			adoptions.Go(func() error {
				return h.Locked(ctx, claim.Group, func() error { return h.adoptIfOrphaned(ctx, claim) })
			})
		}
	}
	if err := adoptions.Wait(); err != nil && !errors.Is(err, ErrChanged) && ctx.Err() == nil {
		h.log.Warn("a call could not be adopted yet", "error", err)
	}
	return again
}

func (h *Host[C]) adoptIfOrphaned(ctx context.Context, claim calls.Claim) error {
	if _, here := h.find(claim.Group); here || !h.orphaned(claim) {
		return nil
	}
	return h.Adopt(ctx, claim)
}

// audit compares this replica's calls with the store. The relays do the fencing; this only stops wasted work, and mends a store that has lost data.
func (h *Host[C]) audit(ctx context.Context) (again bool) {
	owned := h.Owned()
	var groups []ident.Group
	var held []*calls.Held
	for _, c := range owned {
		groups, held = append(groups, c.Base().Group), append(held, c.Base().Held())
	}
	if h.chores.Audit != nil {
		defer h.chores.Audit(ctx, groups)
	}
	wipes := h.roster.Wipes()
	claims, err := h.Records.Survey(ctx, groups...)
	if err != nil {
		return false
	}
	for i, c := range owned {
		if claims[i].Unreadable == nil && (!held[i].Is(claims[i]) || wipes != h.wipes) {
			c.Base().Queue.Do(func() { h.audited(c, held[i], claims[i]) })
		}
	}
	h.wipes = wipes
	return false
}

// audited acts on what the store had when the call was under that claim.
func (h *Host[C]) audited(c C, held *calls.Held, stored calls.Claim) {
	base, same := c.Base(), stored.GetCallId() == held.GetCallId()
	switch {
	case base.Ended || base.Held() != held || base.reclaiming:
	case held.Is(stored):
		base.rewrite(held)
		c.Save()
	case same && stored.GetFence() > held.GetFence():
		h.metrics.fenced.Inc()
		held.Stop()
		c.GiveUp("another replica has adopted it", 0)
	case stored.Claim != nil && !same:
		held.Stop()
		c.End(EndSuperseded)
	case !c.Started():
		h.reclaim(c, stored)
	default:
		// Either the store has lost the claim, or the call was adopted and has ended. The legs know which.
		base.reclaiming = true
		base.probe(func() { h.reclaim(c, stored) })
	}
}

// reclaim stores the call's claim again, with the fencing number that the relays know.
func (h *Host[C]) reclaim(c C, stored calls.Claim) {
	base := c.Base()
	base.reclaiming = true
	claim := proto.CloneOf(base.Held().Claim.Claim)
	go func() {
		ctx, cancel := context.WithTimeout(h.Life, work.Timeout)
		defer cancel()
		held, err := h.Records.Take(ctx, stored, claim, &statepb.Call{Version: statepb.Version})
		base.Queue.Do(func() {
			switch base.reclaiming = false; {
			case err != nil: // the next audit tries again
			case base.Ended:
				h.Erase(held)
			default:
				base.rewrite(held)
				c.Save()
			}
		})
	}()
}

// handOver leaves every call, with a complete checkpoint, to the other replicas or to this one's successor.
func (h *Host[C]) handOver(ctx context.Context) {
	grace, cancel := context.WithTimeout(ctx, setupGrace)
	defer cancel()
	work.Wait(grace, &h.SettingUp)
	owned := h.Owned()
	for _, c := range owned {
		letGo(c, "this replica is stopping")
	}
	for _, c := range owned {
		c.Base().Held().Flush(ctx)
	}
}

func letGo[C Hosted](c C, why string) {
	c.Base().Queue.Wait(func() {
		if c.Started() {
			c.GiveUp(why, handoverLinger)
		} else {
			c.End(EndShutdown)
		}
	})
}
