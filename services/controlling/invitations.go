package controlling

import (
	"cmp"

	"github.com/mcptt/mcptt/internal/focus"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/services/controlling/emergency"
)

// pending returns the number of invitations that have no final response, sent or not.
func (c *call) pending() int {
	n := c.invitations.Open() + c.constituents.finding
	if c.setup != nil {
		n -= len(c.setup.callers)
	}
	return n
}

// invites reports whether the call goes out to members. A chat does so only while it is a priority call.
func (c *call) invites() bool {
	return !c.Ended && (!c.rules.GetChat() || c.state.GetClass() != emergency.Normal)
}

// inviteReserve fills the seats of members who have refused or left.
func (c *call) inviteReserve() {
	if c.invitations.Refillable() && c.invites() {
		c.invitations.Invite(c.invitations.Seat(nil), c.invitation())
	}
}

// invitation is what a member is invited with as the call now stands.
func (c *call) invitation() focus.Invitation {
	invitation := focus.InvitationOf(c.record, c.state.GetClass())
	info := &invitation.Info
	info.CallingUser, info.CallingGroup = cmp.Or(c.firstCaller(), info.CallingUser), c.group()
	info.FunctionalAlias = c.aliasOf(info.CallingUser)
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

// admitLate invites those who have affiliated or signed on since they were last considered (10.1.1.4.6).
func (c *call) admitLate(members []focus.Invitee) {
	if members = c.invitations.Newcomers(members); len(members) > 0 && c.invites() {
		c.invitations.Invite(c.invitations.Seat(members), c.invitation())
		c.Save()
	}
}
