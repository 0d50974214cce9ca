package noncontrolling

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/mcptt/mcptt/internal/focus"
	"github.com/mcptt/mcptt/internal/rights"
	"github.com/mcptt/mcptt/internal/runtime/partners"
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/state/documents"
	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// admitMember lets a member join its group's call while that is part of a temporary group's (10.1.1.5.3, 10.1.2.5.1.4).
// Our controlling function sends it here, unless the group is regrouped.
func (s *Service) admitMember(ctx context.Context, r *request) error {
	const clause = "10.1.2.5.1.4"
	if err := rights.Asserted(s.partners, r.partner, r.info.CallingUser); err != nil {
		return err
	}
	c := s.host.Of(r.groupID)
	if c == nil { // it has just ended, so the controlling function has to be asked again
		return s.host.PassOn(ctx, r.tx, r.groupID, refusal.New(sipmsg.ServiceUnavailable, clause, "the group's call is not part of a temporary group's").With(sipmsg.RetryAfter, "1"))
	}
	if err := s.gather(ctx, r, c.temporary); err != nil {
		return err
	}
	member, arrived, err := s.affiliatedMember(ctx, r, clause)
	if err != nil {
		return err
	}
	if !member.GetPermissions().GetJoin() {
		return refusal.Warn(sipmsg.Forbidden, refusal.MayNotJoin, clause, "no rule gives the user join-handling")
	}
	if refused := focus.CheckProtection(r.group, r.offer, r.keyed); refused != nil && !s.config.AllowPlain {
		return refused
	}
	party := focus.PartyOf(r.info.CallingUser, r.info.ClientID, member, r.service)
	party.Alias = r.info.FunctionalAlias
	c.Queue.Wait(func() { err = c.join(r, party, arrived) })
	return err
}

func (c *call) join(r *request, party focus.Party, arrived int64) error {
	older := c.LegOf(party.User, party.Client)
	switch {
	case c.Ended || c.splitting:
		return focus.Stopping()
	case older == nil && c.invitations.Room() <= 0:
		return refusal.Warn(sipmsg.BusyHere, refusal.TooManyParticipants, "10.1.2.5.1.4", "on-network-max-participant-count is reached")
	}
	in, err := c.Receive(r.tx, party, r.offer)
	if err != nil {
		return err
	}
	if older != nil { // its client is calling, so it has lost that leg or does not want it
		older.Hangup(nil, nil)
		c.leave(older)
	}
	c.invitations.Called(party.Key(), arrived)
	res := sipmsg.NewResponse(sipmsg.OK)
	if !c.record.GetRules().GetChat() {
		c.Warn(res, refusal.SessionExists)
	}
	in.Told = c.class
	in.Accept(res, content.Info(c.invitation().Info))
	c.arrive(in.Leg)
	if r.info.Emergency == mcinfo.True || r.info.ImminentPeril == mcinfo.True {
		ask := func() { c.askUpstream(in.Leg, r.tx.Request, r.info, r.parts, r.offer.Floor.ImplicitRequest, nil) }
		if c.setup != nil {
			c.postponed = append(c.postponed, ask)
		} else {
			ask()
		}
	}
	return nil
}

// subscribe serves a subscription to a call's conference state (10.1.3.5).
func (s *Service) subscribe(ctx context.Context, r *request) (err error) {
	if event, _ := sipmsg.CutParams(r.tx.Request.Get(sipmsg.Event)); event != sipmsg.ConferenceEvent {
		return refusal.New(sipmsg.BadEvent, "RFC 6665 8.3.2", "only the conference event package is served here").With(sipmsg.AllowEvents, sipmsg.ConferenceEvent)
	}
	if served, err := s.host.WatchByPeer(ctx, r.tx); served {
		return err
	}
	if err := cmp.Or(r.nameGroup(), rights.Asserted(s.partners, r.partner, r.info.CallingUser)); err != nil {
		return err
	}
	c := s.host.Of(r.groupID)
	if c == nil {
		return s.host.PassOn(ctx, r.tx, r.groupID, focus.NoSuchCall())
	}
	if r.group, err = s.document(ctx, r.groupID, c.temporary); err != nil {
		return err
	}
	if !r.group.Member(r.info.CallingUser).GetPermissions().GetConferenceState() {
		return refusal.Warn(sipmsg.Forbidden, refusal.MayNotWatch, "10.1.3.5.1", "no rule gives the user on-network-allow-conference-state")
	}
	c.Queue.Wait(func() {
		if err = focus.NoSuchCall(); !c.Ended {
			err = c.Watch(r.tx, r.info.CallingUser, r.info.ClientID)
			c.followUpstream()
		}
	})
	return err
}

// watched returns the groups whose members' arrival matters to this replica.
func (s *Service) watched() []ident.Group {
	groups := slices.Clone(*s.marked.Load())
	for _, c := range s.host.Owned() {
		groups = append(groups, c.Group)
	}
	return groups
}

// attend invites those who have arrived to running calls (10.1.1.4.6), and tells them of regroups.
func (s *Service) attend(ctx context.Context, changes focus.Changes) (err error) {
	for _, c := range s.host.Owned() {
		c.Queue.Do(func() { c.invitations.Prune(changes) })
	}
	for id, affiliates := range changes.ByGroup {
		// The lock waits for a call that is beginning, and may have read its members too early.
		err = errors.Join(err, s.host.Locked(ctx, id, func() error { return s.welcome(ctx, id, affiliates) }))
		if slices.Contains(*s.marked.Load(), id) && s.roster.Mine(string(id)) {
			err = errors.Join(err, s.tellLatecomers(ctx, id, affiliates))
		}
	}
	return err
}

func (s *Service) welcome(ctx context.Context, id ident.Group, affiliates []users.Affiliate) error {
	c := s.host.Of(id)
	if c == nil {
		return nil
	}
	group, err := s.config.Documents.Group(ctx, id)
	if errors.Is(err, documents.ErrNotFound) {
		return nil
	} else if err != nil {
		return err
	}
	members, err := s.directory.Reach(ctx, group, affiliates)
	c.Queue.Do(func() {
		if members = c.invitations.Newcomers(members); len(members) > 0 && c.invites() {
			c.invitations.Invite(c.invitations.Seat(members), c.invitation())
			c.Save()
		}
	})
	return err
}

// passAlert tells a group's members of the emergency state of a partner's temporary group.
func (s *Service) passAlert(ctx context.Context, r *request) (err error) {
	if err := cmp.Or(r.nameGroup(), s.checkAid(r, r.info.CallingGroup, "12.1.3")); err != nil {
		return err
	}
	if s.temporaryOf(ctx, r.groupID) != r.info.CallingGroup && (s.host.Of(r.groupID) == nil || s.host.Of(r.groupID).temporary != r.info.CallingGroup) {
		return refusal.New(sipmsg.Forbidden, "12.1.3", "the group is not part of this temporary group")
	}
	if r.group, err = s.document(ctx, r.groupID, r.info.CallingGroup); err != nil {
		return err
	}
	members, err := s.members(ctx, r.group)
	if err != nil {
		return err
	}
	r.tx.Respond(sipmsg.NewResponse(sipmsg.OK))
	news := s.vouched(r.partner, r.group.Member(r.info.CallingUser) != nil, r.info)
	news.AssociatedGroup = r.groupID // a participating function in another system takes our word only for our groups
	for _, m := range members {
		if m.User != news.CallingUser {
			focus.Tell(s.config.Link.SIP, s.config.Identities.NonControlling, m.Address, r.info.CallingGroup, news, content.Kept(r.parts, body.Location))
		}
	}
	return nil
}

// vouched returns a controlling function's indications. A partner can name only its own users, and members whom we have authorised for it.
func (s *Service) vouched(partner *partners.Partner, member bool, info mcinfo.Info) mcinfo.Info {
	news := mcinfo.Info{Emergency: info.Emergency, ImminentPeril: info.ImminentPeril, Alert: info.Alert, Organisation: info.Organisation, OriginatedBy: info.OriginatedBy}
	if member || rights.Asserted(s.partners, partner, info.CallingUser) == nil {
		news.CallingUser = info.CallingUser
	}
	return news
}

// conform brings the calls into line with documents that have changed.
func (s *Service) conform(ctx context.Context, changes documents.Changes) (err error) {
	for _, c := range s.host.Owned() {
		if changes.Group(c.Group) {
			service, unavailable := s.config.Documents.ServiceConfiguration(ctx)
			group, missing := s.config.Documents.Group(ctx, c.Group)
			err = errors.Join(err, focus.Conform(c, group, cmp.Or(unavailable, missing), service, false))
		}
	}
	return err
}

// Revised implements focus.Conformer.
func (c *call) Revised(leg *focus.Leg) {
	if leg.Connected() {
		c.enter(leg)
	}
}
