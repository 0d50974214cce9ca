package controlling

import (
	"maps"
	"slices"
	"time"

	"github.com/mcptt/mcptt/internal/floor"
	"github.com/mcptt/mcptt/internal/focus"
	"github.com/mcptt/mcptt/internal/runtime/serial"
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

	// awaited counts the open invitations of each required member. TNG1 runs while there are any.
	awaited     map[ident.User]int
	missing     []ident.User
	abandon     bool
	tellMissing bool
	tng1        serial.Timer
}

func (s *setup) arrived(user ident.User) {
	delete(s.awaited, user)
	s.missing = slices.DeleteFunc(s.missing, func(missing ident.User) bool { return missing == user })
}

func (s *setup) awaits(user ident.User) bool { return s != nil && s.awaited[user] > 0 }

func (s *setup) caller(leg *focus.Leg) int {
	return slices.IndexFunc(s.callers, func(in *callerLeg) bool { return in.Leg == leg })
}

// initiate is 10.1.1.4.2 step 14 e and g. In a chat group the first to come is answered at once.
func (c *call) initiate(r *request, members []invitee) {
	first, err := c.receive(r)
	if err != nil {
		r.refuse(err)
		c.release(endCancelled, nil)
		return
	}
	c.news = r.outcome.News
	c.restartTNG3()
	c.arbiter.setClass(c.state.GetClass())
	if c.rules.GetChat() {
		c.Log.Info("call begins", "user", string(r.user), "invited", 0)
		c.accept(first, sipmsg.NewResponse(sipmsg.OK), false)
		return
	}
	c.consider(members) // the caller's other devices too, or the next change to its record would have them invited
	members = slices.DeleteFunc(members, func(m invitee) bool { return m.User == r.user })
	invited := c.seat(members)
	c.Log.Info("call begins", "user", string(r.user), "invited", len(invited))
	s := &setup{
		received: r.received, needed: max(int(r.group.GetMinimumNumberToStart()), 1), callers: []*callerLeg{first}, truncated: len(invited) < len(members),
		awaited: map[ident.User]int{}, abandon: r.group.GetRequiredMembersAction() == mcpttv1.RequiredMembersAction_REQUIRED_MEMBERS_ACTION_ABANDON,
		tellMissing: r.profile.GetPermissions().GetReceiveNonAcknowledgedUsersInformation(),
	}
	for _, member := range invited {
		if member.required {
			s.awaited[member.User]++
		}
	}
	c.setup = s
	c.service.settingUp.Add(1)
	if len(s.awaited) > 0 { // step 14 g ii
		s.tng1.Set(&c.Queue, r.group.GetRequiredMembersTimeout().AsDuration(), c.expireTNG1)
	}
	c.invite(invited, c.firstInvitation(r))
}

// expireTNG1 is 6.3.3.3.
func (c *call) expireTNG1() {
	s := c.setup
	if len(s.awaited) > 0 && s.abandon {
		s.refusal = nil
		c.release(endAbandoned, nil)
		return
	}
	s.missing = slices.AppendSeq(s.missing, maps.Keys(s.awaited))
	clear(s.awaited)
	c.review()
}

// Progress implements focus.Role.
func (c *call) Progress(_ *focus.Leg, res *sipmsg.Message) {
	if c.setup != nil && res.Status == sipmsg.SessionProgress && res.Lists(sipmsg.PAnswerState, sipmsg.Unconfirmed) {
		c.setup.unconfirmed = true
		c.review()
	}
}

// leftEarly handles the end of a leg before the caller has been answered.
func (c *call) leftEarly(leg *focus.Leg, end session.End) {
	s := c.setup
	c.arbiter.leave(leg)
	switch i := s.caller(leg); {
	case i == 0:
		c.release(endCancelled, nil)
		return
	case i > 0:
		s.callers = slices.Delete(s.callers, i, i+1)
	case !leg.Connected():
		c.notReached(leg.User, end.Message)
	}
	c.inviteReserve()
	c.review()
}

// notReached counts an invitation that has failed, with its refusal if it had one.
func (c *call) notReached(user ident.User, res *sipmsg.Message) {
	s := c.setup
	if s == nil {
		return
	}
	s.refusal = betterRefusal(s.refusal, res)
	switch open := s.awaited[user]; {
	case open > 1:
		s.awaited[user]--
	case open == 1 && s.abandon: // 6.3.3.3
		s.refusal = betterRefusal(nil, res)
		c.release(endAbandoned, nil)
	case open == 1:
		s.arrived(user)
		s.missing = append(s.missing, user)
	}
}

// review answers the callers once enough members are in, or once there cannot be enough.
func (c *call) review() {
	s := c.setup
	if s == nil || c.ended || len(s.awaited) > 0 {
		return
	}
	present, pending := c.Connected()+len(s.callers)-1, c.pending()
	switch {
	case present >= s.needed:
		c.start(false)
	case pending > 0 && s.unconfirmed && s.needed == 1 && c.service.config.Policy.MediaBuffer > 0:
		c.start(true)
	case present+pending < s.needed && (pending == 0 || present > 0):
		c.release(endUnanswered, nil)
	}
}

// start answers the callers. On trust, their speech is buffered until a member has answered.
func (c *call) start(onTrust bool) {
	s, res := c.setup, sipmsg.NewResponse(sipmsg.OK)
	c.setup = nil
	s.tng1.Stop()
	c.service.settingUp.Done()
	if onTrust {
		res.Add(sipmsg.PAnswerState, sipmsg.Unconfirmed)
		c.Buffer(c.service.config.Policy.MediaBuffer)
		c.arbiter.expectListener()
	}
	if len(s.missing) > 0 {
		c.warn(res, refusal.ProceededWithout)
	}
	if s.truncated {
		c.warn(res, refusal.TooManyParticipants)
	}
	members := slices.Collect(c.Legs)
	c.accept(s.callers[0], res, true)
	if len(s.missing) > 0 && s.tellMissing {
		s.callers[0].Session().Inform(content.Info(mcinfo.Info{NonAcknowledged: slices.Sorted(slices.Values(s.missing))}))
	}
	for _, in := range s.callers[1:] {
		c.accept(in, c.warn(sipmsg.NewResponse(sipmsg.OK), refusal.SessionExists), false)
	}
	for _, leg := range members {
		if leg.Invited && leg.Connected() {
			c.arbiter.join(leg, floor.Plain)
		}
	}
	c.save()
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
		c.invitations.stragglers.Set(&c.Queue, stragglerTime, c.Play)
	}
}

func (c *call) warn(res *sipmsg.Message, warning refusal.Warning) *sipmsg.Message {
	return res.Add(sipmsg.Warning, warning.Value(c.service.config.Link.SIP.Agent()))
}

func (c *call) rejectCallers(reason endReason) {
	if s := c.setup; s != nil {
		s.tng1.Stop()
		c.service.settingUp.Done()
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
