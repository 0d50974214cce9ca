package noncontrolling

import (
	"context"
	"errors"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/mcptt/mcptt/internal/floor"
	"github.com/mcptt/mcptt/internal/focus"
	"github.com/mcptt/mcptt/internal/rights"
	"github.com/mcptt/mcptt/internal/runtime/partners"
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/state/calls"
	"github.com/mcptt/mcptt/internal/state/documents"
	"github.com/mcptt/mcptt/internal/state/roster"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

// admit runs 10.1.1.5.2.2, 10.1.1.5.2.3, 10.1.2.5.1.2 and 10.1.2.5.1.3 up to where a call takes over. Their first steps are the same.
func (s *Service) admit(ctx context.Context, r *request) (err error) {
	if err := r.nameGroup(); err != nil {
		return err
	}
	if r.offer, err = content.Description(r.parts, "10.1.1.5.2.2 step 2"); err != nil {
		return err
	}
	switch req := r.tx.Request; {
	case r.offer.Floor == nil:
		return refusal.New(sipmsg.NotAcceptableHere, "10.1.1.5.2.2 step 2", "a group call needs floor control: m=application ... udp MCPTT")
	case !req.AcceptsMCPTT():
		return refusal.New(sipmsg.Forbidden, "10.1.1.5.2.2 step 3", "Accept-Contact lacks the g.3gpp.mcptt or the g.3gpp.icsi-ref feature tag")
	case !req.IsFocus():
		return s.admitMember(ctx, r)
	}
	if err := s.checkAid(r, r.info.CallingGroup, "10.1.1.5.2.2 step 4"); err != nil {
		return err
	}
	if r.info.CallingGroup == "" || r.info.CallingGroup == r.groupID {
		return refusal.Malformed(errors.New("mcptt-info with the temporary group in mcptt-calling-group-id is missing"))
	}
	if err := s.gather(ctx, r, r.info.CallingGroup); err != nil {
		if s.aid(r) == partners.Trusted && refusal.From(err).Status == sipmsg.NotFound {
			return refusal.Warn(sipmsg.Forbidden, refusal.IsfocusAssigned, "10.1.1.5.2.2 step 5 d", "the members cannot be retrieved: "+refusal.From(err).Reason)
		}
		return err
	}
	if refused := focus.CheckProtection(r.group, r.offer, r.partner == nil || r.partner.SPK != nil); refused != nil && !s.config.AllowPlain {
		return refused
	}
	if user := r.info.CallingUser; rights.Asserted(s.partners, r.partner, user) != nil && r.group.Member(user) == nil {
		r.info.CallingUser, r.info.FunctionalAlias = "", "" // a partner can assert only its own users, and those whom we have authorised for it
	}
	return s.host.Admit(ctx, r.groupID, focus.Admission[*call]{
		Join: func(c *call) (err error) {
			if err = s.host.Confirm(ctx, c); err == nil {
				c.Queue.Wait(func() { err = c.reattach(r) })
			}
			return err
		},
		Initiate: func(old calls.Claim) error { return s.initiate(ctx, r, old) },
		Elsewhere: func(claim calls.Claim, owner roster.Member, orphaned bool) error {
			if claim.GetNonControlling() {
				return s.host.Forward(r.tx, owner)
			}
			return s.merge(ctx, r, claim, orphaned)
		},
	})
}

// AllowsPlain implements focus.Conformer.
func (c *call) AllowsPlain() bool { return c.service.config.AllowPlain }

// members is 6.3.5.5.
func (s *Service) members(ctx context.Context, group *documents.Group) ([]focus.Invitee, error) {
	affiliates, err := s.users.Affiliates(ctx, ident.Group(group.GetId()), time.Now())
	if err != nil {
		return nil, focus.StoreDown(err)
	}
	return s.directory.Reach(ctx, group, affiliates)
}

// initiate is 10.1.1.5.2.2 from step 5, and 10.1.2.5.1.2 from step 5.
func (s *Service) initiate(ctx context.Context, r *request, old calls.Claim) error {
	members, err := s.members(ctx, r.group)
	switch {
	case s.aid(r) == partners.Trusted && !r.group.Chat():
		return s.leaveToPartner(r, members, err)
	case err != nil || r.tx.Answered(): // cancelled while it waited
		return err
	case s.roster.Recovering():
		return focus.StoreDown(errors.New("it has lost data, which the replicas are writing again"))
	case !r.group.Chat() && len(members) == 0:
		return refusal.New(sipmsg.TemporarilyUnavailable, "10.1.1.5.2.2 step 9", "no member is affiliated to the group")
	}
	rules := &statepb.Rules{Chat: r.group.Chat(), MaxParticipants: r.group.MaxParticipantCount, Priorities: focus.PriorityValues(r.service)}
	rules.KeyedFloor = !s.config.AllowPlain && r.group.GetProtectFloorControlSignalling()
	record := focus.NewRecord(rules, r.info.CallingUser, mcinfo.Info{SessionType: r.group.SessionType()}, r.offer.Audio)
	record.Temporary = string(r.info.CallingGroup)
	held, err := s.host.Take(ctx, old, record)
	if err == nil {
		s.host.Begin(newCall(s, held, record), func(c *call) {
			c.Report(mcpttv1.CallAction_CALL_ACTION_BEGAN, r.info.CallingUser, "")
			c.begin(r, members, floor.Standing{})
		})
	}
	return err
}

// leaveToPartner is trusted mutual aid (10.1.1.5.2.2 step 5): the controlling function is to invite the members itself.
func (s *Service) leaveToPartner(r *request, members []focus.Invitee, unavailable error) error {
	if unavailable != nil {
		return &refusal.Error{Status: sipmsg.Forbidden, Warning: refusal.IsfocusAssigned, Clause: "10.1.1.5.2.2 step 5 d", Reason: "the members cannot be retrieved", Detail: unavailable}
	}
	var affiliated []ident.User
	for _, member := range members {
		affiliated = append(affiliated, member.User)
	}
	res := content.Refused(sipmsg.NewResponse(sipmsg.Forbidden), r.groupID, slices.Compact(affiliated))
	res.Cause = refusal.New(res.Status, "10.1.1.5.2.2 step 5", "the partner has trusted mutual aid, and is to invite the listed members itself")
	r.tx.Respond(res)
	s.config.Log.Info("members left to a trusted partner", "group", string(r.groupID), "temporary", string(r.info.CallingGroup), "members", len(affiliated))
	return nil
}

// merge takes a running call over from our controlling function (10.1.1.5.2.3, 10.1.2.5.1.3).
func (s *Service) merge(ctx context.Context, r *request, claim calls.Claim, orphaned bool) error {
	if r.info.Emergency != mcinfo.True {
		if err := s.checkCalm(ctx, r.groupID, "10.1.1.5.2.3"); err != nil {
			return err
		}
	}
	members, err := s.members(ctx, r.group)
	if err == nil && r.tx.Answered() { // cancelled while it waited
		return nil
	}
	if err == nil && !orphaned {
		err = s.host.AskHandOver(ctx, claim)
	}
	if err != nil {
		return err
	}
	return s.host.Inherit(ctx, claim, func(held *calls.Held, checkpoint calls.Checkpoint) error {
		record, before := checkpoint.Call, calls.Checkpoint{Call: proto.CloneOf(checkpoint.Call), Legs: checkpoint.Legs}
		if record.GetRules() == nil {
			before.Call = nil
			record.Rules = &statepb.Rules{Chat: r.group.Chat(), Priorities: focus.PriorityValues(r.service)}
		}
		focus.SetForm(record, r.offer.Audio) // its members are offered that as they move here
		record.Temporary, record.Tng3 = string(r.info.CallingGroup), 0
		s.host.Begin(newCall(s, held, record), func(c *call) {
			c.before, c.former = before, claim
			c.adopt(checkpoint)
			s.metrics.merged.Inc()
			c.Log.Info("call merged", "temporary", record.GetTemporary(), "legs", c.Connected())
			c.Report(mcpttv1.CallAction_CALL_ACTION_MERGED, r.info.CallingUser, "")
			c.begin(r, members, focus.StandingOf(record.GetFloor()))
		})
		return nil
	})
}

// checkCalm keeps a group's emergency from being swallowed by an ordinary call.
func (s *Service) checkCalm(ctx context.Context, id ident.Group, clause refusal.Clause) error {
	states, err := s.emergencies.Get(ctx, id)
	if err != nil {
		return focus.StoreDown(err)
	}
	if states[0].GetClass() == statepb.Class_CLASS_EMERGENCY {
		return refusal.Warn(sipmsg.Forbidden, refusal.ConstituentInEmergency, clause, string(id)+" has an emergency, which must be cancelled first")
	}
	return nil
}

// adopt begins a call whose owner is gone.
func (s *Service) adopt(ctx context.Context, held *calls.Held, checkpoint calls.Checkpoint, from string) error {
	affiliates, err := s.users.Affiliates(ctx, held.Group, time.Now())
	if err == nil {
		s.host.Begin(newCall(s, held, checkpoint.Call), func(c *call) { c.resume(from, checkpoint, affiliates) })
	}
	return err
}
