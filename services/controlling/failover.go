package controlling

import (
	"context"
	"errors"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/mcptt/mcptt/internal/runtime/work"
	"github.com/mcptt/mcptt/internal/state/calls"
	"github.com/mcptt/mcptt/internal/state/roster"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/services/controlling/emergency"
)

const (
	// sweepInterval only catches what no news of a replica has led to.
	sweepInterval = time.Minute
	auditInterval = 500 * time.Millisecond
	// handoverLinger is how long a stopping replica goes on forwarding voice, so that none is lost before the next owner does.
	handoverLinger = time.Second
	// setupGrace is how long a stopping replica waits for the calls that are being set up.
	setupGrace = time.Second
)

func (s *Service) watch() {
	s.roster.Watch(roster.Watcher{
		Lost: func(m roster.Member) {
			s.config.Link.Abandon(m)
			if m.Service == roster.Controlling {
				s.sweeper.Wake()
				return
			}
			s.eachCall(func(c *call) { c.Doubt(m.SIP) })
		},
		Lapsed: func() {
			s.auditor.Wake()
			s.arrivals.note("")
			s.sweeper.Wake()
		},
	})
	s.sweeper.Wake()
}

// sweep adopts this replica's share of the calls that have no owner. It runs again
// soon while any is left, since replicas may differ for a moment about whose share it is.
func (s *Service) sweep(ctx context.Context) (again bool) {
	standing, err := s.emergencies.records.Groups(ctx)
	if err != nil {
		return true
	}
	s.emergencies.hear(standing...)
	claims, err := s.records.All(ctx)
	if err != nil || len(claims) > 0 && s.roster.Sync(ctx) != nil {
		return true
	}
	adoptions := work.Parallel()
	for _, claim := range claims {
		if claim.Unreadable != nil {
			s.config.Log.Error("a call cannot be adopted", "error", claim.Unreadable)
		}
		if _, alive := s.liveOwner(claim); alive || claim.Claim == nil || claim.GetInstance() == s.roster.Self().Instance && !s.orphaned(claim) {
			continue
		}
		if again = true; s.roster.Mine(string(claim.Group)) {
			adoptions.Go(func() error {
				return s.locks.with(ctx, claim.Group, func() error { return s.adoptIfOrphaned(ctx, claim) })
			})
		}
	}
	if err := adoptions.Wait(); err != nil && !errors.Is(err, errChanged) && ctx.Err() == nil {
		s.config.Log.Warn("a call could not be adopted yet", "error", err)
	}
	return again
}

func (s *Service) adoptIfOrphaned(ctx context.Context, claim calls.Claim) error {
	if s.callOf(claim.Group) != nil || !s.orphaned(claim) {
		return nil
	}
	return s.adopt(ctx, claim)
}

// audit compares this replica's calls with the store. The relays do the fencing; this only stops wasted work, and mends a store that has lost data.
func (s *Service) audit(ctx context.Context) (again bool) {
	var owned []*call
	var groups []ident.Group
	var held []*calls.Held
	for _, c := range s.ownedCalls() {
		owned, groups, held = append(owned, c), append(groups, c.Group), append(held, c.claim.Load())
	}
	defer s.auditEmergencies(ctx, groups)
	wipes := s.roster.Wipes()
	claims, err := s.records.Survey(ctx, groups...)
	if err != nil {
		return false
	}
	for i, c := range owned {
		if claims[i].Unreadable == nil && (!held[i].Is(claims[i]) || wipes != s.wipes) {
			c.Queue.Do(func() { c.audited(held[i], claims[i]) })
		}
	}
	s.wipes = wipes
	return false
}

// audited acts on what the store had when the call was under that claim.
func (c *call) audited(held *calls.Held, stored calls.Claim) {
	same := stored.GetCallId() == held.GetCallId()
	switch {
	case c.ended || c.Held() != held || c.reclaiming:
	case held.Is(stored):
		c.rewrite(held)
	case same && stored.GetFence() > held.GetFence():
		c.service.metrics.fenced.Inc()
		held.Stop()
		c.surrender("another replica has adopted it", 0)
	case stored.Claim != nil && !same:
		held.Stop()
		c.release(endSuperseded, nil)
	case c.setup != nil:
		c.reclaim(stored)
	default:
		// Either the store has lost the claim, or the call was adopted and has ended. The legs know which.
		c.reclaiming = true
		c.Probe(func() { c.reclaim(stored) })
	}
}

// reclaim stores the call's claim again, with the fencing number that the relays know.
func (c *call) reclaim(stored calls.Claim) {
	c.reclaiming = true
	claim := proto.CloneOf(c.Held().Claim.Claim)
	go func() {
		ctx, cancel := context.WithTimeout(c.service.life, work.Timeout)
		defer cancel()
		held, err := c.service.records.Take(ctx, stored, claim, &statepb.Call{Version: statepb.Version})
		c.Queue.Do(func() {
			switch c.reclaiming = false; {
			case err != nil: // the next audit tries again
			case c.ended:
				c.service.erase(held)
			default:
				c.rewrite(held)
			}
		})
	}()
}

func (c *call) rewrite(held *calls.Held) {
	if old := c.claim.Swap(held); old != held {
		old.Stop()
	}
	c.Rewrite(held)
	c.save()
}

func (c *call) save() {
	if !c.ended {
		c.record.Started, c.record.Floor = c.setup == nil, c.arbiter.checkpoint()
		if c.private != nil {
			c.private.terms.Emergency = c.state
		}
		c.Held().SaveCall(c.record)
	}
}

// resume goes on with a call from its checkpoint. Affiliated members who are not in it are taken to have left, unless they have arrived since.
func (c *call) resume(from string, checkpoint calls.Checkpoint, affiliates []users.Affiliate) {
	c.Adopt(checkpoint)
	c.service.metrics.adopted.Inc()
	c.Log.Info("call adopted", "from", from, "legs", c.Connected())
	switch {
	case !c.record.GetStarted(): // its caller's participating function places it again
		c.release(endUnanswered, nil)
		return
	case c.Connected() == 0 || c.Connected() == 1 && !c.rules.GetChat():
		c.release(endAlone, nil)
		return
	}
	if c.private != nil {
		c.private.resume()
		return
	}
	for _, a := range affiliates {
		if arrived := a.Client.GetArrived()[string(c.Group)]; arrived <= c.record.GetLatestArrival() {
			c.invitations.seen[clientKey{a.User, ident.Client(a.Client.GetId())}] = arrived
		} else {
			c.service.arrivals.note(a.User)
		}
	}
	// The group's state may have changed while the call had no owner.
	wasEmergency := c.record.GetFloor().GetClass() == emergency.Emergency
	c.arbiter.resume(c.record.GetFloor())
	if c.runTNG3(); wasEmergency != (c.state.GetClass() == emergency.Emergency) {
		c.restartTNG3()
	}
	for leg := range c.Legs {
		c.tell(leg)
	}
}

func (c *call) surrender(why string, linger time.Duration) {
	if c.stop() {
		c.service.forget(c, nil)
		c.Log.Info("call given up", "reason", why)
		c.rejectCallers(endShutdown)
		c.Surrender(linger, c.service.live.Done)
	}
}

// handOver leaves every call, with a complete checkpoint, to the other replicas or to this one's successor.
func (s *Service) handOver(ctx context.Context) {
	grace, cancel := context.WithTimeout(ctx, setupGrace)
	defer cancel()
	work.Wait(grace, &s.settingUp)
	owned := s.ownedCalls()
	for _, c := range owned {
		c.Queue.Wait(func() {
			if c.setup != nil {
				c.release(endShutdown, nil)
			} else {
				c.surrender("this replica is stopping", handoverLinger)
			}
		})
	}
	for _, c := range owned {
		c.claim.Load().Flush(ctx)
	}
}
