package controlling

import (
	"slices"
	"time"

	"github.com/mcptt/mcptt/internal/floor"
	"github.com/mcptt/mcptt/internal/focus"
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/session"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

// setup is a prearranged call that waits for members before it answers its caller.
type setup struct {
	received time.Time
	needed   int
	// callers are the initiator, then those who have called since.
	callers []*callerLeg
	refusal *sipmsg.Message
	// unconfirmed is set once a member's participating function has vouched for it.
	unconfirmed bool
	// truncated is set if the participant limit has left members out.
	truncated bool

	// proceeded is set if a constituent group has gone on without a required member.
	proceeded bool
	// vacant are the constituent groups that have answered without bringing anybody.
	vacant []*focus.Leg
	*focus.Muster
	timeout     time.Duration
	tellMissing bool
}

func (s *setup) caller(leg *focus.Leg) int {
	return slices.IndexFunc(s.callers, func(in *callerLeg) bool { return in.Leg == leg })
}

// initiate is 10.1.1.4.2 step 14 e and g. In a chat group the first to come is answered at once.
func (c *call) initiate(r *request, members []focus.Invitee) {
	first, err := c.receive(r)
	if err != nil {
		r.refuse(err)
		c.End(focus.EndCancelled)
		return
	}
	c.news = r.outcome.News
	c.restartTNG3()
	c.arbiter.setClass(c.state.GetClass())
	c.Report(mcpttv1.CallAction_CALL_ACTION_BEGAN, r.user, "")
	if c.rules.GetChat() && !c.temporary() {
		c.Log.Info("call begins", "user", string(r.user), "invited", 0)
		c.accept(first, sipmsg.NewResponse(sipmsg.OK), false)
		return
	}
	c.invitations.Consider(members) // the caller's other devices too, or the next change to its record would have them invited
	members = slices.DeleteFunc(members, func(m focus.Invitee) bool { return m.User == r.user })
	invited := c.invitations.Seat(members)
	c.Log.Info("call begins", "user", string(r.user), "invited", len(invited))
	c.setup = &setup{
		received: r.received, needed: max(int(r.group.GetMinimumNumberToStart()), 1), callers: []*callerLeg{first}, truncated: len(invited) < len(members),
		Muster: focus.NewMuster(r.group), timeout: r.group.GetRequiredMembersTimeout().AsDuration(),
		tellMissing: r.profile.GetPermissions().GetReceiveNonAcknowledgedUsersInformation(),
	}
	c.service.host.SettingUp.Add(1)
	for _, member := range invited {
		if member.Required {
			c.await(member.User)
		}
	}
	if c.temporary() {
		if c.setup.needed = 1; c.rules.GetChat() || first.Group != "" { // the members behind a constituent cannot be counted yet
			c.setup.needed = 0
		}
		c.inviteConstituents(c.firstInvitation(r))
	}
	c.invitations.Invite(invited, c.firstInvitation(r))
}

// await starts TNG1 with the first required member or constituent (step 14 g ii). Its expiry is 6.3.3.3.
func (c *call) await(user ident.User) {
	s := c.setup
	if !s.Waiting() {
		s.TNG1.Set(&c.Queue, s.timeout-time.Since(s.received), func() {
			if s.Expire() {
				s.refusal = nil
				c.End(focus.EndAbandoned)
			}
			c.Review()
		})
	}
	s.Await(user)
}

// Progress implements focus.Role.
func (c *call) Progress(leg *focus.Leg, res *sipmsg.Message) {
	if leg.Group != "" {
		c.constituentProgress(leg, res)
	} else if c.setup != nil && res.Status == sipmsg.SessionProgress && res.Lists(sipmsg.PAnswerState, sipmsg.Unconfirmed) {
		c.setup.unconfirmed = true
		c.Review()
	}
}

// leftEarly handles the end of a leg before the caller has been answered.
func (c *call) leftEarly(leg *focus.Leg, end session.End) {
	s := c.setup
	c.arbiter.leave(leg)
	s.vacant = slices.DeleteFunc(s.vacant, func(other *focus.Leg) bool { return other == leg })
	switch i := s.caller(leg); {
	case i == 0:
		c.End(focus.EndCancelled)
		return
	case i > 0:
		s.callers = slices.Delete(s.callers, i, i+1)
	case focus.InCallElsewhere(end):
		s.Arrived(leg.User)
	case !leg.Connected():
		c.NotReached(leg.User, end.Message)
	}
	c.inviteReserve()
	c.Review()
}

// NotReached implements focus.Inviter.
func (c *call) NotReached(user ident.User, res *sipmsg.Message) {
	s := c.setup
	if s == nil {
		return
	}
	s.refusal = betterRefusal(s.refusal, res)
	if s.Failed(user) || res != nil && refusal.Has(res, refusal.Abandoned) && c.temporary() && s.Abandon { // 6.3.3.3
		s.refusal = betterRefusal(nil, res)
		c.End(focus.EndAbandoned)
	}
}

// Review implements focus.Inviter. It answers the callers once enough members are in, or once there cannot be enough.
func (c *call) Review() {
	s := c.setup
	if c.constituents.inviteAfterMerging(); s == nil || c.Ended || s.Waiting() || len(c.constituents.unsettled) > 0 {
		return
	}
	present, pending := c.Connected()-len(s.vacant)+len(s.callers)-1, c.pending()
	switch {
	case present >= s.needed:
		c.start(false)
	case pending > 0 && s.unconfirmed && s.needed == 1 && c.service.config.Policy.MediaBuffer > 0 && !c.temporary():
		c.start(true)
	case present+pending < s.needed && (pending == 0 || present > 0):
		c.End(focus.EndUnanswered)
	}
}

// start answers the callers. On trust, their speech is buffered until a member has answered.
func (c *call) start(onTrust bool) {
	s, res := c.setup, sipmsg.NewResponse(sipmsg.OK)
	c.setup = nil
	s.TNG1.Stop()
	c.service.host.SettingUp.Done()
	if onTrust {
		res.Add(sipmsg.PAnswerState, sipmsg.Unconfirmed)
		c.Buffer(c.service.config.Policy.MediaBuffer)
		c.arbiter.expectListener()
	}
	if len(s.Missing) > 0 || s.proceeded {
		c.Warn(res, refusal.ProceededWithout)
	}
	if s.truncated {
		c.Warn(res, refusal.TooManyParticipants)
	}
	members := slices.Collect(c.Legs)
	for leg := range c.Peers { // before the caller, whose request does not cut off somebody who is talking
		if leg.Invited && leg.Connected() {
			c.arbiter.join(leg, floor.Plain)
		}
	}
	c.arbiter.initialise()
	c.accept(s.callers[0], res, !c.rules.GetChat())
	if c.arbiter.server.Holds(s.callers[0].ID) {
		c.service.metrics.endToEnd.Observe(time.Since(s.received).Seconds())
	}
	if len(s.Missing) > 0 && s.tellMissing {
		s.callers[0].Session().Inform(content.Info(mcinfo.Info{NonAcknowledged: slices.Sorted(slices.Values(s.Missing))}))
	}
	for _, in := range s.callers[1:] {
		c.accept(in, c.Warn(sipmsg.NewResponse(sipmsg.OK), refusal.SessionExists), false)
	}
	for _, leg := range members {
		if leg.Invited && leg.Connected() && leg.Group == "" {
			c.arbiter.join(leg, floor.Plain)
		}
	}
	c.Save()
	c.service.metrics.setup.Observe(time.Since(s.received).Seconds())
}

// stragglerTime is how long buffered speech waits for the other members once the first has answered.
const stragglerTime = 150 * time.Millisecond

// heard lets buffered speech out once somebody is there to hear it.
func (c *call) heard() {
	listening := c.Connected() > 1 || c.Connected() == 1 && len(c.afterSpeech) > 0
	switch {
	case !listening:
	case c.pending() == 0:
		c.arbiter.listenerCame()
		c.Play()
	case c.arbiter.listenerCame():
		c.stragglers.Set(&c.Queue, stragglerTime, c.Play)
	}
}

func (c *call) rejectCallers(reason focus.Ending) {
	if s := c.setup; s != nil {
		s.TNG1.Stop()
		c.service.host.SettingUp.Done()
		res := callerResponse(reason, s.refusal, c.service.config.Link.SIP.Agent())
		if c.private != nil && s.refusal != nil && s.refusal.Status == res.Status { // 11.1.1.4.2: with its bodies
			parts, _ := content.Parts(s.refusal) // a refusal counts whatever its body
			content.Attach(res, content.Kept(parts, body.Info)...)
		}
		for _, in := range s.callers {
			in.Reject(res)
		}
	}
}
