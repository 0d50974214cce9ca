package noncontrolling

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/mcptt/mcptt/internal/floor"
	"github.com/mcptt/mcptt/internal/focus"
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/floormsg"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
)

const (
	// movingTime bounds the wait for a merged call's members to move here.
	movingTime = 500 * time.Millisecond
	// verdictTime is how long somebody who was talking at the merge goes on without a word from the controlling function.
	verdictTime = 3 * time.Second
)

// setup is the controlling function's INVITE, until it is answered.
type setup struct {
	*focus.Muster
	in *focus.Incoming
	// running is set if the group had a call. moving counts its members who have yet to be told, and talking has the talkers' requests.
	running bool
	moving  int
	talking []floormsg.Message
	// attended is set once a member is known to be in the temporary group's call by another way.
	attended bool
	// required is set if the controlling function has been told to wait for required members.
	required  bool
	truncated bool
	refusal   *sipmsg.Message
}

// begin takes the first INVITE of a call that is new or has been merged.
func (c *call) begin(r *request, members []focus.Invitee, standing floor.Standing) {
	if err := c.attach(r, standing); err != nil {
		if r.refuse(err); c.before.Call != nil {
			c.do(c.router.Resume(time.Now(), standing))
			c.split()
		} else {
			c.End(focus.EndFailed)
		}
		return
	}
	s := c.setup
	c.invitations.Consider(members)
	members = slices.DeleteFunc(members, func(m focus.Invitee) bool {
		s.attended = s.attended || m.User == r.info.CallingUser
		return m.User == r.info.CallingUser || c.LegOf(m.User, m.Client) != nil || !c.invites()
	})
	invited := c.invitations.Seat(members)
	c.Log.Info("constituent call begins", "temporary", string(c.temporary), "user", string(r.info.CallingUser), "invited", len(invited))
	if s.truncated = len(invited) < len(members); !s.running && !r.group.Chat() {
		c.progress(r, invited)
	}
	invitation := c.invitation()
	invitation.Info.Alert, invitation.Info.Organisation = cmp.Or(r.info.Alert, invitation.Info.Alert), r.info.Organisation
	invitation.Parts, invitation.ResourcePriority = content.Kept(r.parts, body.Location), r.tx.Request.Get(sipmsg.ResourcePriority)
	c.invitations.Invite(invited, invitation)
}

// progress is 10.1.1.5.2.2 steps 10 and 11. TNG1 runs here too, since only this function knows whom it waits for.
func (c *call) progress(r *request, invited []focus.Invitee) {
	s, res := c.setup, sipmsg.NewResponse(sipmsg.SessionProgress).Add(sipmsg.PAssertedIdentity, "<"+c.service.config.Identities.NonControlling+">")
	if s.required = slices.ContainsFunc(r.group.GetMembers(), (*mcpttv1.Member).GetRequired); s.required {
		content.Attach(res, content.Info(mcinfo.Info{Required: mcinfo.True}))
	}
	s.in.Session().Progress(res)
	for _, member := range invited {
		if member.Required {
			s.Await(member.User)
		}
	}
	s.TNG1.Set(&c.Queue, r.group.GetRequiredMembersTimeout().AsDuration(), func() {
		if s.Expire() {
			s.refusal = nil
			c.End(focus.EndAbandoned)
		}
		c.Review()
	})
}

// reattach takes an INVITE for a group that is part of a temporary group's call already. That call's
// controlling function may have lost it, but no other can have the group.
func (c *call) reattach(r *request) error {
	switch {
	case c.Ended:
		return focus.ErrChanged
	case c.splitting:
		return focus.Moving()
	case c.temporary != r.info.CallingGroup || c.upstream != nil && c.upstream.Partner != r.partner.Domain():
		return refusal.Warn(sipmsg.Forbidden, refusal.IsfocusAssigned, "10.1.1.5.2.3 step 3", "the group is in the call of "+string(c.temporary))
	}
	if c.reject(focus.EndSuperseded); c.upstream != nil {
		c.upstream.Hangup(nil, nil)
	}
	err := c.attach(r, c.router.Standing())
	if err != nil {
		c.End(focus.EndFailed)
	}
	c.Review()
	return err
}

// attach makes the INVITE the call's way up, and begins the switch of a running call's floor (10.1.1.5.2.3 steps 8 and 9).
func (c *call) attach(r *request, standing floor.Standing) error {
	running := c.Connected() > 0
	c.Queueing, c.record.Rules.QueueDepth = r.offer.Floor.Queueing, 0
	in, err := c.Receive(r.tx, focus.Party{User: ident.User(c.temporary), Group: c.temporary, Upstream: true, Priority: math.MaxUint8}, r.offer)
	if err != nil {
		return err
	}
	if c.Queueing {
		c.record.Rules.QueueDepth = 1
	}
	c.class, c.record.Originator = classAfter(statepb.Class_CLASS_UNSPECIFIED, r.info), string(r.info.CallingUser)
	c.record.Invitation = mcinfo.Info{
		SessionType: r.group.SessionType(), CallingUser: r.info.CallingUser, FunctionalAlias: r.info.FunctionalAlias, Broadcast: r.info.Broadcast, Extensions: r.info.Extensions,
	}.Marshal()
	s := &setup{Muster: focus.NewMuster(r.group), in: in, running: running}
	c.upstream, c.setup = in.Leg, s
	c.service.host.SettingUp.Add(1)
	var actions []floor.Action
	s.talking, actions = c.router.Initialise(standing)
	c.do(actions)
	c.announceMerge(s)
	return nil
}

// announceMerge tells the members which call they are in now. A participating function drops the second
// leg of a user who was in two of the merged calls, and must know which of them has the floor.
func (c *call) announceMerge(s *setup) {
	for leg := range c.Legs {
		if leg.Upstream || !leg.Connected() {
			continue
		}
		var news mcinfo.Info
		if slices.Contains(c.router.Talkers(), leg.ID) {
			news.FloorState = mcinfo.FloorTaken
		}
		s.moving++
		c.reinvite(leg, news, nil, func(*sipmsg.Message) {
			s.moving--
			c.Review()
		})
	}
	c.timer.Set(&c.Queue, movingTime, func() {
		s.moving = 0
		c.Review()
	})
}

// NotReached implements focus.Inviter.
func (c *call) NotReached(user ident.User, res *sipmsg.Message) {
	if s := c.setup; s != nil {
		if s.refusal = bestRefusal(s.refusal, res); s.Failed(user) {
			s.refusal = res
			c.End(focus.EndAbandoned)
		}
	}
}

// Review implements focus.Inviter. It answers the controlling function once the required members and one other are in, or all have refused.
func (c *call) Review() {
	switch s := c.setup; {
	case s == nil || c.Ended || s.moving > 0 || s.Waiting():
	case s.running || c.record.GetRules().GetChat() || c.Connected() > 0:
		c.start(false)
	case s.attended && s.required: // the call must not be held up, or abandoned, for members who are not required
		c.start(c.invitations.Open() == 1)
	case c.invitations.Open() > 1: // one is the controlling function's own
	case s.attended && s.refusal == nil:
		c.start(true)
	default:
		c.End(focus.EndUnanswered)
	}
}

func (c *call) endSetup() *setup {
	s := c.setup
	c.setup = nil
	s.TNG1.Stop()
	c.timer.Stop()
	c.service.host.SettingUp.Done()
	return s
}

// start sends the 200 (6.3.4.2.2.2). Its ACK brings the INFO and the second step of the switch.
// A vacant group brings nobody who is not in the call by another way, and stays for those who come later.
func (c *call) start(vacant bool) {
	s, res, info := c.endSetup(), sipmsg.NewResponse(sipmsg.OK), mcinfo.Info{CalledParty: ident.User(c.Group)}
	if vacant {
		c.Warn(res, refusal.SessionExists)
	}
	if len(s.Missing) > 0 {
		c.Warn(res, refusal.ProceededWithout)
	}
	if s.truncated {
		c.Warn(res, refusal.TooManyParticipants)
	}
	if len(s.talking) > 0 {
		info.FloorState = mcinfo.FloorTaken
	} else if s.running {
		info.FloorState = mcinfo.FloorIdle
	}
	s.in.Ready = func() {
		for _, request := range s.talking {
			s.in.Session().RequestFloor(mcinfo.Info{RequestURI: string(c.temporary), CallingGroup: c.Group}, request)
		}
		c.do(c.router.Finalise(time.Now()))
		c.timer.Set(&c.Queue, verdictTime, func() { c.do(c.router.Expire(time.Now())) })
		c.followUpstream()
		postponed := c.postponed
		c.postponed = nil
		for _, ask := range postponed {
			ask()
		}
	}
	s.in.Accept(res, content.Info(info))
	c.forward()
	c.Save()
}

// reject gives a controlling function that still waits its final response.
func (c *call) reject(reason focus.Ending) {
	if c.setup == nil {
		return
	}
	s, agent := c.endSetup(), c.service.config.Link.SIP.Agent()
	res := refusal.New(sipmsg.TemporarilyUnavailable, "10.1.1.5.2.2", "the group's call has ended: "+string(reason)).Response(agent)
	switch {
	case reason == focus.EndShutdown:
		res = focus.Stopping().Response(agent)
	case reason == focus.EndAbandoned: // 6.3.3.3
		res = refusal.Warn(cmp.Or(bestRefusal(nil, s.refusal), res).Status, refusal.Abandoned, "6.3.3.3", "").Response(agent)
	case reason == focus.EndUnanswered && s.refusal != nil:
		res = sipmsg.NewResponse(s.refusal.Status).Copy(s.refusal, sipmsg.Warning, sipmsg.RetryAfter)
	}
	s.in.Reject(res)
	c.upstream = nil
}

// bestRefusal chooses as RFC 3261 16.7 step 6 has a proxy do: 6xx, else the lowest class. Within that, a member's own
// word goes before that of its participating function. A 503 is not passed on, since it would be taken to be about this replica.
func bestRefusal(kept, next *sipmsg.Message) *sipmsg.Message {
	rank := func(res *sipmsg.Message) int {
		switch {
		case res == nil || stack.Unanswered(res) || res.Status == sipmsg.ServiceUnavailable || res.Status < sipmsg.BadRequest:
			return 0
		case res.Status >= 600:
			return 5
		case res.Status == sipmsg.UnsupportedMediaType || res.Status == sipmsg.BadExtension:
			return 4
		case res.Status == sipmsg.BusyHere || refusal.Has(res, refusal.Declined):
			return 3
		case res.Status < sipmsg.ServerInternalError:
			return 2
		}
		return 1
	}
	if rank(next) > rank(kept) {
		return next
	}
	return kept
}
