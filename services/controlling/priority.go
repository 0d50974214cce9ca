package controlling

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/mcptt/mcptt/internal/state/emergencies"

	"github.com/mcptt/mcptt/internal/rights"

	"github.com/mcptt/mcptt/internal/floor"
	"github.com/mcptt/mcptt/internal/focus"
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/session"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sdp"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
	"github.com/mcptt/mcptt/services/controlling/emergency"
)

// priority returns the Resource-Priority of the call's class.
func (c *call) priority() string {
	return focus.PriorityOf(c.record, c.state.GetClass())
}

func (c *call) firstCaller() ident.User {
	if len(c.state.GetCallers()) == 0 {
		return ""
	}
	return ident.User(c.state.GetCallers()[0])
}

// setState follows the group's state, however that came to change.
func (c *call) setState(state *statepb.Emergency, outcome emergency.Outcome) {
	before := c.state
	if c.state = state; c.Ended || before.GetClass() == state.GetClass() && slices.Equal(before.GetCallers(), state.GetCallers()) {
		return
	}
	c.arbiter.setClass(state.GetClass())
	for leg := range c.Legs {
		if emergency.ClassOf(before, leg.User) != emergency.ClassOf(state, leg.User) {
			c.arbiter.update(leg)
		}
	}
	if c.arbiter.reclassify(); before.GetClass() == state.GetClass() {
		return
	}
	if c.news = outcome.News; before.GetClass() == emergency.Emergency || state.GetClass() == emergency.Emergency {
		c.restartTNG3()
	}
	for leg := range c.Legs {
		c.tell(leg)
	}
}

// tell sends a participant who does not know the call's class a re-INVITE (6.3.3.1.6, 6.3.3.1.15).
// One whose own re-INVITE is being served learns it from the response.
func (c *call) tell(leg *focus.Leg) {
	class := c.state.GetClass()
	if c.Leg(leg.ID) != leg || !leg.Connected() || leg.Told == class || c.asking[leg] {
		return
	}
	c.reinvite(leg, c.news)
}

func (c *call) reinvite(leg *focus.Leg, news emergency.News) {
	class := c.state.GetClass()
	info, change := news.Info, emergencies.Transition(leg.Told, class)
	if class != leg.Told {
		info.Emergency, info.ImminentPeril = change.Emergency, change.ImminentPeril
	}
	if info.Emergency == mcinfo.True && info.Alert == mcinfo.Absent {
		info.Alert = mcinfo.False
	}
	if info.CallingUser == "" {
		info.CallingUser = c.firstCaller()
	}
	info.SessionType, info.RequestURI, info.CallingGroup = c.sessionType(), string(leg.User), c.group()
	if info.Alert == mcinfo.False && info.Emergency == mcinfo.Absent && info.ImminentPeril == mcinfo.Absent {
		info.SessionType = "" // beside it, a lone alert-ind false is read as filler
	}
	leg.Told = class
	leg.Session().Reinvite(session.Change{
		Headers: []sipmsg.Header{{Name: sipmsg.ResourcePriority, Value: c.priority()}}, Parts: append(body.Parts{content.Info(info)}, news.Parts()...),
	})
}

func (c *call) sessionType() mcinfo.SessionType {
	switch {
	case c.private != nil:
		return c.private.kind
	case c.rules.GetChat():
		return mcinfo.Chat
	}
	return mcinfo.Prearranged
}

// outsiders returns the members who are not in the call. A chat group's are invited instead, if its class has risen (10.1.2.4.1).
func (c *call) outsiders(members []focus.Invitee, news emergency.News) []focus.Invitee {
	members = slices.DeleteFunc(members, func(m focus.Invitee) bool {
		return c.LegOf(m.User, m.Client) != nil || c.temporary() && c.Present(m.User)
	})
	if !c.rules.GetChat() || c.temporary() || c.state.GetClass() == emergency.Normal || c.Ended {
		return members
	}
	invited := c.invitations.Seat(members)
	c.invitations.Invite(invited, c.invitationWith(news))
	return focus.Without(members, invited)
}

// Modified implements focus.Role. A re-INVITE with indications is 10.1.1.4.7.
func (c *call) Modified(leg *focus.Leg, m *session.Modification) {
	r := &request{tx: m.Tx, kind: emergency.Reinvite, user: leg.User, groupID: c.Group, info: m.Info, location: m.Parts.Find(body.Location), state: c.state}
	if r.priorities = m.Tx.Request.List(sipmsg.ResourcePriority); !m.Info.Indicates() {
		if refused := checkPriority(r, c.rules.GetPriorities()); refused != nil {
			refused.Clause = "10.1.1.4.7"
			m.Refuse(refused, r.attrs()...)
		} else if m.Accept(sipmsg.NewResponse(sipmsg.OK), nil) {
			c.arbiter.update(leg)
		}
		return
	}
	if r.received, r.partner = time.Now(), c.service.partners.Named(leg.Partner); leg.Group != "" { // for one of its members
		r.user, r.info.AssociatedGroup = cmp.Or(m.Info.CallingUser, leg.User), leg.Group
		if err := rights.Asserted(c.service.partners, r.partner, r.user); err != nil && c.service.partners.OfUser(r.user) != nil { // modify checks one of ours
			m.Refuse(err, r.attrs()...)
			return
		}
	}
	c.asking[leg] = true
	done := func(f func()) {
		c.Queue.Do(func() {
			delete(c.asking, leg)
			f()
			c.tell(leg)
		})
	}
	decide := c.service.modify
	if p := c.private; p != nil {
		other, ambient := p.other(leg.User), p.ambient()
		decide = func(ctx context.Context, r *request) error { return c.service.modifyPrivate(ctx, r, other, ambient) }
	}
	c.service.urgent.Go(func(ctx context.Context) error {
		err := decide(ctx, r)
		if err == nil {
			done(func() { c.modified(leg, m, r) })
		}
		return err
	}, func(err error) { done(func() { m.Refuse(err, r.attrs()...) }) })
}

func (s *Service) modify(ctx context.Context, r *request) error {
	if unasserted := rights.Asserted(s.partners, r.partner, r.user); unasserted != nil { // a user of ours may be behind the partner's group
		record, err := s.users.Get(ctx, r.user)
		if err != nil {
			return focus.StoreDown(err)
		}
		if !slices.ContainsFunc(record.GetClients(), func(c *statepb.Client) bool { return users.Affiliated(c, r.info.AssociatedGroup, r.received) }) {
			return unasserted
		}
	}
	if err := s.resolve(ctx, r); err != nil {
		return err
	}
	if r.groupErr != nil {
		return refusal.Later("10.1.1.4.7", "the group document is unavailable", r.groupErr)
	}
	if err := s.gatherRights(ctx, r); err != nil {
		return err
	}
	if err := r.pass(reinviteChecks); err != nil {
		return err
	}
	return s.host.Locked(ctx, r.groupID, func() (err error) {
		if _, r.outcome, err = s.apply(ctx, r.groupID, r.emergency()); err == nil {
			s.announce(r.groupID, r.outcome)
		}
		return err
	})
}

func (c *call) modified(leg *focus.Leg, m *session.Modification, r *request) {
	if c.private != nil {
		c.private.applyToPair(r)
	}
	res := sipmsg.NewResponse(sipmsg.OK)
	if r.outcome.Pending != nil {
		c.Warn(res, refusal.InfoPending)
	}
	if r.outcome.Info.Emergency != mcinfo.Absent || r.outcome.Info.ImminentPeril != mcinfo.Absent {
		leg.Told = r.outcome.Class
	}
	// An invited member has not said until now who it is, or where.
	if leg.Group == "" {
		leg.Alias, leg.ShowLocation = cmp.Or(r.info.FunctionalAlias, leg.Alias), r.profile.GetPermissions().GetLocationInfoWhenTalking()
		c.arbiter.locate(leg, r.location)
	}
	accepted := m.Accept(res, func(answer *sdp.Description) {
		c.arbiter.update(leg)
		if entry := entryOf(leg, r.outcome.Raised(), m.Offer.Floor); entry != floor.Plain {
			answer.Floor.ImplicitRequest, answer.Floor.Granted = true, c.arbiter.request(leg, entry) && entry == floor.ImplicitRequestInAnswer
		}
	})
	if accepted && r.outcome.Pending != nil {
		leg.Session().Inform(content.Info(*r.outcome.Pending))
	}
}
