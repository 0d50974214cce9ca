package controlling

import (
	"context"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/mcptt/mcptt/internal/focus"
	"github.com/mcptt/mcptt/internal/runtime/serial"
	"github.com/mcptt/mcptt/internal/runtime/work"
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/session"
	"github.com/mcptt/mcptt/internal/state/roster"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/floormsg"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
	"github.com/mcptt/mcptt/services/controlling/emergency"
)

const (
	// initialisingTime bounds the wait for the constituents' floors, so that one slow function does not hold the call up.
	initialisingTime = time.Second
	// mergingTime bounds the wait for running calls to be merged, before the other groups are invited.
	mergingTime = initialisingTime / 2
	// handoverTime replaces initialisingTime for an ordinary call that is known to merge others, whose talkers are at stake.
	// It is shorter than a non-controlling function lets them go on without a verdict.
	handoverTime = 2500 * time.Millisecond
	// retryTime covers the death of a non-controlling replica, and the adoption of its calls.
	retryTime  = 3 * time.Second
	retryDelay = 200 * time.Millisecond
	// countTime is longer than a non-controlling function takes to report its participants.
	countTime = time.Second
	// A constituent that is missing for a passing reason is invited again after firstAbsence, and then ever less often.
	firstAbsence, longestAbsence = time.Second, 30 * time.Second
)

// constituents is the groups that a temporary group's call is made of (10.1.1.4.2 step 14 f).
type constituents struct {
	// groups does not change, and may be read from any goroutine.
	groups []ident.Group
	// finding counts the invitations that wait for an address.
	finding int
	// tried has when each group was last invited afresh, and refused those that would not come now either.
	tried   map[ident.Group]time.Time
	refused map[ident.Group]bool
	// unsettled are those that have yet to tell whether somebody talks in them. The floor is initialising while there are any.
	unsettled map[ident.Group]bool
	// ringing are those whose function has gone on to invite members, so that its refusal is theirs.
	ringing map[ident.Group]bool
	// absence is the last wait before each missing group was invited again, and recalling has those that wait now.
	absence   map[ident.Group]time.Duration
	recalling map[ident.Group]bool
	// merging are those that had a call, and inviteRest, until it has been called, invites the others.
	merging                           []ident.Group
	inviteRest                        func()
	initialising, postponing, recount serial.Timer
}

func newConstituents(names []string) constituents {
	return constituents{
		groups: constituentIDs(names), tried: map[ident.Group]time.Time{}, refused: map[ident.Group]bool{}, unsettled: map[ident.Group]bool{}, ringing: map[ident.Group]bool{},
		absence: map[ident.Group]time.Duration{}, recalling: map[ident.Group]bool{},
	}
}

func (c *call) temporary() bool { return len(c.constituents.groups) > 0 }

// inviteConstituents invites each group that the caller has not come through. Those that have a call go
// first, or a user who is in one of these would be rung by another group, and then lose one of the two.
func (c *call) inviteConstituents(invitation focus.Invitation) {
	k := &c.constituents
	groups := slices.DeleteFunc(slices.Clone(k.groups), func(group ident.Group) bool { return c.LegOf(ident.User(group), "") != nil })
	for _, group := range groups {
		k.unsettled[group], k.tried[group] = true, time.Now()
	}
	invite := func(running bool) {
		for _, group := range groups {
			if slices.Contains(k.merging, group) == running {
				c.inviteConstituent(group, invitation, netip.AddrPort{}, 0)
			}
		}
	}
	giveUp := func() {
		clear(k.unsettled)
		c.Review()
	}
	k.initialising.Set(&c.Queue, initialisingTime, giveUp)
	k.finding++
	go func() {
		running := c.service.withCalls(groups)
		c.Queue.Do(func() {
			k.merging, k.inviteRest = running, func() {
				k.finding, k.inviteRest = k.finding-1, nil
				k.postponing.Stop()
				invite(false)
			}
			if c.Ended {
				return
			}
			if len(running) > 0 && c.state.GetClass() == emergency.Normal {
				k.initialising.Set(&c.Queue, handoverTime, giveUp)
			}
			k.postponing.Set(&c.Queue, mergingTime, k.inviteRest)
			invite(true)
			c.Review()
		})
	}()
}

// withCalls returns those of the groups that are known to have a call in this system.
func (s *Service) withCalls(groups []ident.Group) (running []ident.Group) {
	ctx, cancel := context.WithTimeout(s.host.Life, mergingTime)
	defer cancel()
	claims, _ := s.host.Records.Claims(ctx, groups...) // without them all are invited at once
	for _, claim := range claims {
		if claim.Claim != nil {
			running = append(running, claim.Group)
		}
	}
	return running
}

// inviteAfterMerging invites the groups that had no call, once the others have settled.
func (k *constituents) inviteAfterMerging() {
	if k.inviteRest != nil && !slices.ContainsFunc(k.merging, func(group ident.Group) bool { return k.unsettled[group] }) {
		k.inviteRest()
	}
}

// inviteConstituent is 10.1.1.4.1.2. Finding the function may take a look-up, which the call does not wait for.
func (c *call) inviteConstituent(group ident.Group, invitation focus.Invitation, failed netip.AddrPort, delay time.Duration) {
	s := c.service
	c.constituents.finding++
	time.AfterFunc(delay, func() {
		ctx, cancel := context.WithTimeout(s.host.Life, askTime)
		defer cancel()
		to, err := s.directory.Function(ctx, roster.NonControlling, s.partners.OfGroup(group), string(group), failed)
		party := constituentParty(group, math.MaxUint8) // our own function caps its members' priorities
		if to.Partner != "" {
			service, unavailable := s.config.Documents.ServiceConfiguration(ctx)
			party.Priority, err = focus.HighestPriority(service), unavailable
		}
		c.Queue.Do(func() {
			if c.constituents.finding--; c.Ended || c.LegOf(ident.User(group), "") != nil {
				return
			}
			if err == nil {
				_, err = c.Invite(party, to, invitation)
			}
			if err != nil {
				c.Log.Warn("a constituent group could not be invited", "constituent", string(group), "error", err)
				delete(c.constituents.unsettled, group)
				c.recall(group)
				c.NotReached(ident.User(group), sipmsg.NewResponse(sipmsg.ServiceUnavailable))
				c.Review()
			}
		})
	})
}

func constituentParty(group ident.Group, highest uint8) focus.Party {
	return focus.Party{User: ident.User(group), Group: group, Priority: highest}
}

// recall invites a missing group again after a while.
func (c *call) recall(group ident.Group) {
	k := &c.constituents
	if k.recalling[group] {
		return
	}
	k.recalling[group], k.absence[group] = true, min(max(2*k.absence[group], firstAbsence), longestAbsence)
	time.AfterFunc(k.absence[group], func() {
		c.Queue.Do(func() {
			if delete(k.recalling, group); !c.Ended && c.LegOf(ident.User(group), "") == nil {
				c.inviteConstituent(group, c.invitation(), netip.AddrPort{}, 0)
			}
		})
	})
}

// mayComeLater reports whether a constituent has gone for a passing reason. Members who were rung
// are not rung again, and one of our groups that had nobody to bring is invited when somebody arrives.
func mayComeLater(leg *focus.Leg, end session.End, rang bool) bool {
	if end.Cause != session.Refused {
		return end.Cause == session.Lost || focus.EndedFor(end, focus.EndShutdown, focus.EndFailed)
	}
	res := end.Message
	return !rang && (refusal.Has(res, refusal.ConstituentInEmergency) || refusal.Has(res, refusal.IsfocusAssigned) || res.Status == sipmsg.RequestTimeout ||
		res.Status/100 == 5 || res.Status == sipmsg.TemporarilyUnavailable && leg.Partner != "")
}

// constituentProgress waits for a group that has required members. Any provisional response shows that it has no call to merge.
func (c *call) constituentProgress(leg *focus.Leg, res *sipmsg.Message) {
	delete(c.constituents.unsettled, leg.Group)
	c.constituents.ringing[leg.Group] = true
	if _, info, _ := content.Read(res); info.Required == mcinfo.True && c.setup != nil && !c.setup.Awaits(leg.User) {
		c.await(leg.User)
	}
	c.Review()
}

// constituentAnswered expects an INFO after floor-taken (NOTE 15).
func (c *call) constituentAnswered(leg *focus.Leg, res *sipmsg.Message) {
	_, info, _ := content.Read(res)
	if delete(c.constituents.absence, leg.Group); info.FloorState != mcinfo.FloorTaken {
		delete(c.constituents.unsettled, leg.Group)
	}
	if s := c.setup; s != nil {
		s.proceeded = s.proceeded || refusal.Has(res, refusal.ProceededWithout)
		s.truncated = s.truncated || refusal.Has(res, refusal.TooManyParticipants)
		if refusal.Has(res, refusal.SessionExists) && info.FloorState == "" {
			s.vacant = append(s.vacant, leg)
		}
	}
	c.Queue.Do(leg.Follow) // once the dialog is established
}

// constituentLeft reports whether the group is invited again, or its members in its place.
func (c *call) constituentLeft(leg *focus.Leg, end session.End) (replaced bool) {
	k, res := &c.constituents, end.Message
	rang := k.ringing[leg.Group]
	delete(k.ringing, leg.Group)
	if end.Cause == session.Refused {
		passing := res.Status == sipmsg.ServiceUnavailable || res.Status == sipmsg.ServerInternalError && !rang
		if passing && time.Since(k.tried[leg.Group]) < retryTime {
			c.inviteConstituent(leg.Group, c.invitation(), leg.Session().Dialog.Flow.Remote, retryDelay)
			return true
		}
		warning, text := refusal.WarningOf(res)
		c.Log.Info("a constituent group has refused", "constituent", string(leg.Group), "status", int(res.Status), "warning", int(warning), "reason", text)
		if members, listed := content.RefusedMembers(res, leg.Group); listed && res.Status == sipmsg.Forbidden {
			c.inviteInPlace(leg, members)
			replaced = true
		}
	}
	k.refused[leg.Group] = end.Cause == session.Refused && (res.Status == sipmsg.Forbidden || res.Status == sipmsg.NotFound)
	if delete(k.unsettled, leg.Group); !replaced && mayComeLater(leg, end, rang) {
		c.recall(leg.Group)
	}
	return replaced
}

// inviteInPlace is trusted mutual aid: the members of a partner's group are invited from here. The partner speaks for its own users, and for those of our clients that are affiliated to the group.
func (c *call) inviteInPlace(leg *focus.Leg, members []ident.User) {
	s := c.service
	c.constituents.finding++
	s.host.Live.Go(func() {
		ctx, cancel := context.WithTimeout(s.host.Life, work.Timeout)
		defer cancel()
		var invitees []focus.Invitee
		for _, user := range members {
			if partner := s.partners.OfUser(user); partner != nil && partner.Domain() != leg.Partner || string(user) == c.record.GetOriginator() {
				continue
			}
			addresses, err := s.addressesOf(ctx, user, "")
			if err == nil && s.partners.OfUser(user) == nil {
				var record *statepb.User
				record, err = s.users.Get(ctx, user)
				addresses = slices.DeleteFunc(addresses, func(to focus.Address) bool {
					return !users.Affiliated(users.Client(record, to.Client), leg.Group, time.Now())
				})
			}
			if err != nil {
				c.Log.Warn("a member could not be invited", "user", string(user), "error", err)
			}
			for _, to := range addresses {
				invitees = append(invitees, focus.Invitee{Party: focus.Party{User: user, Client: to.Client}, Address: to, Through: leg.Group})
			}
		}
		c.Queue.Do(func() {
			if c.constituents.finding--; !c.Ended {
				c.invitations.Invite(c.invitations.Seat(invitees), c.invitation())
			}
		})
	})
}

// retryConstituents invites a group again that had nobody to bring, when somebody has arrived in it.
func (c *call) retryConstituents(changes focus.Changes) {
	k := &c.constituents
	for _, group := range k.groups {
		newcomer := func(a users.Affiliate) bool { return a.Client.GetArrived()[string(group)] > k.tried[group].UnixMicro() }
		if !c.Ended && !k.refused[group] && c.LegOf(ident.User(group), "") == nil && slices.ContainsFunc(changes.ByGroup[group], newcomer) {
			k.tried[group] = time.Now()
			c.inviteConstituent(group, c.invitation(), netip.AddrPort{}, 0)
		}
	}
}

// Informed implements focus.PeerRole. A non-controlling function has nothing to tell in this way.
func (*call) Informed(*focus.Leg, mcinfo.Info) {}

// FloorRequested implements focus.PeerRole.
func (c *call) FloorRequested(leg *focus.Leg, request floormsg.Message) {
	c.arbiter.carry(leg, request)
	delete(c.constituents.unsettled, leg.Group)
	c.Review()
}

// Counted implements focus.PeerRole.
func (c *call) Counted(leg *focus.Leg) {
	if count, _ := leg.Behind(); count > 0 || c.peopled {
		c.peopled = true
		c.recountSoon()
	}
}

// recountSoon is the release policy of 6.3.8.1 for a temporary group, whose count of participants lags.
func (c *call) recountSoon() {
	c.constituents.recount.Set(&c.Queue, countTime, func() {
		present := c.Connected()
		for leg := range c.Peers {
			if count, known := leg.Behind(); known {
				present += count - 1
			} else if leg.Connected() { // it may be many
				present++
			}
		}
		switch {
		case c.setup != nil || len(c.afterSpeech) > 0:
		case present == 0:
			c.End(focus.EndEmpty)
		case present == 1 && !c.rules.GetChat() && c.pending() == 0:
			c.End(focus.EndAlone)
		}
	})
}

// alertPartners tells the members of partners' constituent groups, through their non-controlling functions.
func (s *Service) alertPartners(id ident.Group, news emergency.News) {
	psi := s.config.Identities.Controlling
	for _, group := range s.constituentsOf(id) {
		if partner := s.partners.OfGroup(group); partner != nil {
			info := news.Info
			info.RequestURI, info.CallingGroup = string(group), id
			message := content.Attach(focus.ServiceHeaders(psi), append(body.Parts{content.Info(info)}, news.Parts()...)...)
			message.Method = sipmsg.MESSAGE
			ctx, cancel := context.WithTimeout(s.host.Life, askTime)
			if res := s.directory.Ask(ctx, roster.NonControlling, partner, string(group), psi, message); !res.Status.Success() {
				s.config.Log.Error("a partner's group could not be told of an emergency state", "group", string(id), "constituent", string(group), "status", int(res.Status))
			}
			cancel()
		}
	}
}
