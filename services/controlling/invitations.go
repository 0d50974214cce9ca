package controlling

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/mcptt/mcptt/internal/focus"
	"github.com/mcptt/mcptt/internal/runtime/serial"
	"github.com/mcptt/mcptt/internal/sip/session"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sdp"
	"github.com/mcptt/mcptt/services/controlling/emergency"
)

// inviteChunk is how many members are invited before the call attends to what has arrived meanwhile.
const inviteChunk = 64

// invitee is an affiliated client, and the way to it.
type invitee struct {
	focus.Party
	address  focus.Address
	required bool
	// arrived changes each time that the client affiliates or signs on. It is 0 while it is not ready for calls.
	arrived int64
}

type clientKey struct {
	user   ident.User
	client ident.Client
}

func (i invitee) key() clientKey { return clientKey{i.User, i.Client} }

// affiliating stands for the arrival of a client whose own INVITE is affiliating it.
const affiliating = -1

// invitations is whom a call has invited, and has yet to.
type invitations struct {
	unsent  int
	ringing []ringing // the earliest first
	timer   serial.Timer
	// reserve are those whom the participant limit has left out.
	reserve []invitee
	// seen has the arrival that each client was last considered for, so that one who has left is not called back.
	seen                 map[clientKey]int64
	stragglers, crossing serial.Timer
}

type ringing struct {
	leg   *focus.Leg
	until time.Time
}

func (v *invitations) stop() {
	v.timer.Stop()
	v.stragglers.Stop()
	v.crossing.Stop()
	v.ringing, v.reserve = nil, nil
}

// pending returns the number of invitations that have no final response, sent or not.
func (c *call) pending() int {
	n := c.Size() - c.Connected() + c.invitations.unsent
	if c.setup != nil {
		n -= len(c.setup.callers)
	}
	return n
}

// room returns how many more legs the participant limit allows.
func (c *call) room() int {
	if c.rules.MaxParticipants == nil {
		return math.MaxInt
	}
	return int(c.rules.GetMaxParticipants()) - c.Size() - c.invitations.unsent
}

func (c *call) consider(members []invitee) {
	for _, member := range members {
		c.see(member.key(), member.arrived)
	}
}

// seat returns the members that there is room for, required and higher priorities first (6.3.5.5), and keeps the rest in reserve.
func (c *call) seat(members []invitee) []invitee {
	v, room := &c.invitations, max(c.room(), 0)
	if len(v.reserve) > 0 {
		again := map[clientKey]bool{}
		for _, member := range members {
			again[member.key()] = true
		}
		members = append(slices.DeleteFunc(v.reserve, func(m invitee) bool { return again[m.key()] }), members...)
	}
	if v.reserve = nil; len(members) <= room {
		return members
	}
	rank := func(i invitee) int {
		if i.required {
			return math.MaxInt
		}
		return int(i.Priority)
	}
	members = slices.SortedStableFunc(slices.Values(members), func(a, b invitee) int { return cmp.Compare(rank(b), rank(a)) })
	v.reserve = members[room:]
	return members[:room]
}

// invites reports whether the call goes out to members. A chat does so only while it is a priority call.
func (c *call) invites() bool {
	return !c.ended && (!c.rules.GetChat() || c.state.GetClass() != emergency.Normal)
}

// inviteReserve fills the seats of members who have refused or left.
func (c *call) inviteReserve() {
	if len(c.invitations.reserve) > 0 && c.room() > 0 && c.invites() && c.Size() > 0 {
		c.invite(c.seat(nil), c.invitation())
	}
}

// pruneReserve drops those who are no longer affiliated. They count as new if they come back.
func (c *call) pruneReserve(gone func(clientKey) bool) {
	v := &c.invitations
	v.reserve = slices.DeleteFunc(v.reserve, func(m invitee) bool {
		if !gone(m.key()) {
			return false
		}
		c.Log.Debug("member leaves the reserve", "user", string(m.User))
		delete(v.seen, m.key())
		return true
	})
}

// invitation is what a member is invited with as the call now stands.
func (c *call) invitation() focus.Invitation {
	info, _ := mcinfo.Parse(c.record.GetInvitation()) // it was written here
	class := c.state.GetClass()
	raised := emergency.Transition(emergency.Normal, class)
	info.Emergency, info.ImminentPeril = raised.Emergency, raised.ImminentPeril
	if class == emergency.Emergency {
		info.Alert = mcinfo.False
	}
	info.CallingUser, info.CallingGroup = cmp.Or(c.firstCaller(), info.CallingUser), c.group()
	info.FunctionalAlias = c.aliasOf(info.CallingUser)
	invitation := focus.Invitation{Info: info, Class: class, Audio: sdp.Audio{
		PayloadType: uint8(c.record.GetPayloadType()), OctetAligned: c.record.GetOctetAligned(), ModeSet: sdp.ModeSet(c.record.GetModeSet()),
	}}
	if class != emergency.Normal {
		invitation.ResourcePriority = c.priority()
	}
	return invitation
}

// invitationWith also has the alert that a request has just raised, and names who raised it.
func (c *call) invitationWith(news emergency.News) focus.Invitation {
	invitation := c.invitation()
	if user := news.Info.CallingUser; user != "" && user != invitation.Info.CallingUser {
		invitation.Info.CallingUser, invitation.Info.FunctionalAlias = user, ""
	}
	if news.Info.Alert == mcinfo.True {
		invitation.Info.Alert, invitation.Info.Organisation, invitation.Parts = mcinfo.True, news.Info.Organisation, news.Parts()
	}
	return invitation
}

// firstInvitation shows the caller's location only with an alert, or if it is about to talk and its profile allows that.
func (c *call) firstInvitation(r *request) focus.Invitation {
	invitation := c.invitationWith(r.outcome.News)
	invitation.Info.CallingUser, invitation.Info.FunctionalAlias = r.user, r.info.FunctionalAlias
	if len(r.priorities) > 0 {
		invitation.ResourcePriority = c.priority()
	}
	if len(r.location) > 0 && r.offer.Floor != nil && r.offer.Floor.ImplicitRequest && r.profile.GetPermissions().GetLocationInfoWhenTalking() {
		invitation.Parts = body.Parts{{Type: body.Location, Data: r.location}}
	}
	return invitation
}

func (c *call) invite(invitees []invitee, invitation focus.Invitation) {
	c.invitations.unsent += len(invitees)
	c.inviteSome(invitees, invitation)
}

func (c *call) inviteSome(invitees []invitee, invitation focus.Invitation) {
	v, n := &c.invitations, min(len(invitees), inviteChunk)
	for _, member := range invitees[:n] {
		if v.unsent--; c.ended || c.LegOf(member.User, member.Client) != nil { // it has called in meanwhile
			continue
		}
		leg, err := c.Invite(member.Party, member.address, invitation)
		if err != nil {
			c.Log.Warn("a member could not be invited", "user", string(member.User), "error", err)
			c.notReached(member.User, nil)
			continue
		}
		if v.ringing = append(v.ringing, ringing{leg, time.Now().Add(c.service.config.Policy.RingTime)}); len(v.ringing) == 1 {
			v.timer.Set(&c.Queue, c.service.config.Policy.RingTime, c.stopRinging)
		}
	}
	if n < len(invitees) && !c.ended {
		c.Queue.Do(func() { c.inviteSome(invitees[n:], invitation) })
	}
	c.review()
}

func (c *call) stopRinging() {
	v := &c.invitations
	for len(v.ringing) > 0 && !v.ringing[0].until.After(time.Now()) {
		leg := v.ringing[0].leg
		if v.ringing = v.ringing[1:]; c.Leg(leg.ID) == leg && !leg.Connected() {
			leg.Hangup(nil, nil)
			c.Left(leg, session.End{Cause: session.Lost})
		}
	}
	if len(v.ringing) > 0 {
		v.timer.Set(&c.Queue, time.Until(v.ringing[0].until), c.stopRinging)
	}
}

// admitLate invites those who have affiliated or signed on since they were last considered (10.1.1.4.6).
func (c *call) admitLate(members []invitee) {
	v := &c.invitations
	members = slices.DeleteFunc(members, func(m invitee) bool {
		seen := v.seen[m.key()]
		if m.arrived != 0 {
			c.see(m.key(), m.arrived)
		}
		return m.arrived == 0 || m.arrived == seen || seen == affiliating || c.LegOf(m.User, m.Client) != nil
	})
	if len(members) > 0 && c.invites() {
		c.invite(c.seat(members), c.invitation())
		c.save()
	}
}

// see notes the arrival for which a client has been considered.
func (c *call) see(client clientKey, arrived int64) {
	c.invitations.seen[client], c.record.LatestArrival = arrived, max(c.record.GetLatestArrival(), arrived)
}

// unreached has a client invited again whose replica is down, once another has taken it over.
func (c *call) unreached(leg *focus.Leg) {
	delete(c.invitations.seen, clientKey{leg.User, leg.Client})
	time.AfterFunc(time.Second, func() { c.service.arrivals.note(leg.User) })
}

// forgotten has a client invited again that has restarted and knows nothing of its leg.
func (c *call) forgotten(leg *focus.Leg) {
	delete(c.invitations.seen, clientKey{leg.User, leg.Client})
	c.service.arrivals.note(leg.User)
}
