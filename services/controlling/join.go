package controlling

import (
	"cmp"
	"slices"
	"strings"

	"github.com/mcptt/mcptt/internal/state/emergencies"

	"github.com/mcptt/mcptt/internal/floor"
	"github.com/mcptt/mcptt/internal/focus"
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sdp"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
	"github.com/mcptt/mcptt/services/controlling/emergency"
)

// callerLeg is a member's own INVITE, until it is answered.
type callerLeg struct {
	*focus.Incoming
	// urgent is set for an authorised priority call.
	urgent bool
	// pending is the part of its request that was not granted.
	pending *mcinfo.Info
}

func (c *call) receive(r *request) (*callerLeg, error) {
	party := r.party()
	in, err := c.Receive(r.tx, party, r.offer)
	if err != nil {
		return nil, err
	}
	in.Began = r.received
	c.arbiter.locate(in.Leg, r.location) // step 13
	c.invitations.Called(party.Key(), r.arrived)
	urgent := r.outcome.Raised()
	if urgent {
		in.Told = c.state.GetClass()
	}
	// 6.3.3.1.8: a priority call needs its Resource-Priority, or the network gives it no better bearer.
	if right := c.priority(); c.state.GetClass() != emergency.Normal && !slices.ContainsFunc(r.priorities, func(p string) bool { return strings.EqualFold(p, right) }) {
		in.Session().ProgressReliably(sipmsg.NewResponse(sipmsg.SessionProgress))
		in.Session().Correct(right)
	}
	return &callerLeg{in, urgent, r.outcome.Pending}, nil
}

// findSeat is step 15 d. It returns the participant who has to make room, if one has.
func (c *call) findSeat(r *request) (*focus.Leg, error) {
	switch {
	case c.Ended:
		return nil, focus.ErrChanged
	case r.session != "" && r.session != c.ID:
		return nil, sessionEnded()
	case c.invitations.Room() > 0 || c.LegOf(r.user, r.info.ClientID) != nil:
		return nil, nil
	}
	// A member that only rings gives way to anybody, and one that is in the call to somebody of more weight.
	weight := func(urgent bool, priority uint8) int {
		if urgent {
			return 256 + int(priority)
		}
		return int(priority)
	}
	var lightest *focus.Leg
	least := weight(r.rights.PriorityCall(r.info), r.party().Priority)
	for leg := range c.Legs {
		if leg.Group != "" || c.setup != nil && c.setup.Awaits(leg.User) || c.rules.GetBroadcast() && string(leg.User) == c.record.GetOriginator() {
			continue // the call may end without them
		}
		w := weight(emergency.ClassOf(c.state, leg.User) != emergency.Normal, leg.Priority)
		if leg.Invited && !leg.Connected() {
			w = -1
		} else if !c.service.config.Policy.Displace || !leg.Connected() {
			continue
		}
		if w < least || w == least && lightest != nil && leg.ID > lightest.ID { // of equals, the last to come
			lightest, least = leg, w
		}
	}
	if lightest == nil {
		return nil, refusal.Warn(sipmsg.BusyHere, refusal.TooManyParticipants, "10.1.1.4.2 step 15 d", "on-network-max-participant-count is reached")
	}
	return lightest, nil
}

func sessionEnded() error {
	return refusal.New(sipmsg.NotFound, "10.1.1.4.5.1", "the call with this session identity has ended")
}

// join is 10.1.1.4.2 step 15 d and h to n.
func (c *call) join(r *request) error {
	displaced, err := c.findSeat(r)
	if err != nil {
		return err
	}
	older := c.LegOf(r.party().User, r.party().Client)
	in, err := c.receive(r)
	if err != nil {
		return err
	}
	if s := c.setup; s != nil {
		c.Log.Debug("caller waits", "user", string(r.user))
		s.Arrived(r.user)
		if i := s.caller(older); i >= 0 {
			s.callers[i] = in
		} else {
			s.callers = append(s.callers, in)
		}
	} else { // before another leg goes, or a talker could seem to be alone and lose the floor
		res := sipmsg.NewResponse(sipmsg.OK)
		if !c.rules.GetChat() {
			c.Warn(res, refusal.SessionExists)
		}
		c.accept(in, res, false)
	}
	if older != nil { // its client is calling, so it has lost that leg or does not want it
		older.Hangup(nil, nil)
		c.arbiter.leave(older)
	}
	if displaced != nil {
		c.Remove(displaced, "displaced by a member of higher priority")
	}
	c.Review()
	c.heard()
	return nil
}

// entryOf reads an offer's implicit floor request (6.4).
func entryOf(leg *focus.Leg, offered bool, control *sdp.Floor) floor.Entry {
	switch {
	case !offered || control == nil || !control.ImplicitRequest || leg.ReceiveOnly:
		return floor.Plain
	case control.Granted:
		return floor.ImplicitRequestInAnswer
	}
	return floor.ImplicitRequest
}

// accept answers a group call's caller.
func (c *call) accept(in *callerLeg, res *sipmsg.Message, initiator bool) {
	c.enter(in, initiator)
	// A late entrant inherits the call's class.
	info, parts := emergencies.Transition(in.Told, c.state.GetClass()), body.Parts(nil)
	if c.rules.GetBroadcast() && !initiator {
		info.Broadcast = mcinfo.True
	}
	if in.Told != c.state.GetClass() || info.Broadcast == mcinfo.True {
		info.CallingGroup, info.CallingUser = c.Group, cmp.Or(c.firstCaller(), ident.User(c.record.GetOriginator()))
		parts = body.Parts{content.Info(info)}
	}
	c.answer(in, res, parts)
}

// enter lets a caller in to floor control. Its implicit request counts if it begins a call other than a chat, or is a priority call.
func (c *call) enter(in *callerLeg, initiator bool) {
	broadcaster := c.rules.GetBroadcast() && c.Size() == 1
	entry := entryOf(in.Leg, initiator || broadcaster || in.urgent, in.Remote.Floor)
	granted := c.arbiter.join(in.Leg, entry)
	in.Answer.Floor.ImplicitRequest, in.Answer.Floor.Granted = entry != floor.Plain, granted && entry == floor.ImplicitRequestInAnswer
}

// answer sends the 200, and after its ACK the INFO about what was not granted (10.1.1.4.2 steps 15 k and l, 11.1.1.4.2).
func (c *call) answer(in *callerLeg, res *sipmsg.Message, parts body.Parts) {
	if in.pending != nil {
		c.Warn(res, refusal.InfoPending)
	}
	in.Told = c.state.GetClass()
	if in.Accept(res, parts...); in.Group != "" {
		in.Follow()
	}
	if in.pending != nil {
		in.Session().Inform(content.Info(*in.pending))
	}
	c.Save()
}
