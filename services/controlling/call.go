package controlling

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/mcptt/mcptt/internal/floor"
	"github.com/mcptt/mcptt/internal/focus"
	"github.com/mcptt/mcptt/internal/runtime/serial"
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/session"
	"github.com/mcptt/mcptt/internal/state/calls"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// endReason is why a call was released.
type endReason string

const (
	endAlone      endReason = "one participant left"
	endInactive   endReason = "floor idle"
	endCancelled  endReason = "caller gave up"
	endUnanswered endReason = "not answered"
	endShutdown   endReason = "shutdown"
	endSuperseded endReason = "the group has another call"
	endFailed     endReason = "server failure"
)

// inviteChunk is how many members are invited before the call attends to what has arrived meanwhile.
const inviteChunk = 64

// call is a prearranged group call. All of it belongs to its queue.
type call struct {
	*focus.Call
	service *Service
	arbiter *arbiter
	record  *statepb.Call
	// claim is Held, for the audit to read.
	claim      atomic.Pointer[calls.Held]
	reclaiming bool
	ended      bool

	// setup is nil once the caller has been answered.
	setup   *setup
	ringing serial.Timer
}

// setup is a call that waits for members before it answers its caller.
type setup struct {
	received time.Time
	needed   int
	// callers are the initiator, then those who have called since.
	callers []*focus.Incoming
	// pending counts the invitations that have no final response, sent or not.
	pending int
	refusal *sipmsg.Message
}

func newCall(s *Service, held *calls.Held, record *statepb.Call) *call {
	c := &call{service: s, record: record}
	c.claim.Store(held)
	c.Call = focus.NewCall(s.config.Link, s.config.Identities.Controlling, held, record.GetTrunkSecret(), c, s.config.Log)
	c.arbiter = newArbiter(c, record.GetTimers())
	s.metrics.calls.Inc()
	return c
}

// initiate is 10.1.1.4.2 step 14 e and g.
func (c *call) initiate(r *request, invitees []invitee) {
	caller, err := c.Receive(r.tx, r.party(r.user, r.info.ClientID), r.offer)
	if err != nil {
		r.refuse(err)
		c.release(endCancelled, nil)
		return
	}
	c.Log.Info("call begins", "user", string(r.user), "invited", len(invitees))
	c.setup = &setup{received: r.received, needed: max(int(r.group.GetMinimumNumberToStart()), 1), callers: []*focus.Incoming{caller}, pending: len(invitees)}
	c.service.settingUp.Add(1)
	invitation := focus.Invitation{
		Target: c.service.config.Identities.Participating, Audio: r.offer.Audio,
		Info: mcinfo.Info{SessionType: mcinfo.Prearranged, CallingUser: r.user, Extensions: r.info.Extensions},
	}
	if len(r.priorities) > 0 {
		invitation.ResourcePriority = priorityValue(r.service.GetNormalResourcePriority())
	}
	c.ringing.Set(&c.Queue, c.service.config.RingTime, c.stopRinging)
	c.invite(invitees, invitation)
}

func (c *call) invite(invitees []invitee, invitation focus.Invitation) {
	n := min(len(invitees), inviteChunk)
	for _, member := range invitees[:n] {
		switch {
		case c.ended:
			return
		case c.LegOf(member.User, member.Client) != nil: // it has called in meanwhile
			c.settled(nil)
		default:
			if _, err := c.Invite(member.Party, member.flow, invitation); err != nil {
				c.Log.Warn("a member could not be invited", "user", string(member.User), "error", err)
				c.settled(nil)
			}
		}
	}
	if n < len(invitees) {
		c.Queue.Do(func() { c.invite(invitees[n:], invitation) })
	}
}

// join is 10.1.1.4.2 step 15 h to n.
func (c *call) join(r *request) error {
	if c.ended {
		return errChanged
	}
	older := c.LegOf(r.user, r.info.ClientID)
	in, err := c.Receive(r.tx, r.party(r.user, r.info.ClientID), r.offer)
	if err != nil {
		return err
	}
	if c.setup == nil { // before the older leg goes, or a talker could seem to be alone and lose the floor
		c.accept(in, false)
	}
	if older != nil { // its client is calling, so it has lost that leg or does not want it
		c.replace(older, in)
	}
	if c.setup != nil && !slices.Contains(c.setup.callers, in) {
		c.setup.callers = append(c.setup.callers, in)
	}
	c.review()
	return nil
}

func (c *call) replace(older *focus.Leg, in *focus.Incoming) {
	older.Hangup(nil, nil)
	c.arbiter.leave(older)
	if c.setup == nil {
		return
	}
	if i := c.setup.caller(older); i >= 0 {
		c.setup.callers[i] = in
	} else if !older.Connected() {
		c.setup.pending--
	}
}

func (s *setup) caller(leg *focus.Leg) int {
	return slices.IndexFunc(s.callers, func(in *focus.Incoming) bool { return in.Leg == leg })
}

// accept answers a caller. Only the initiator's implicit floor request counts (6.4).
func (c *call) accept(in *focus.Incoming, initiator bool) {
	offered, entry := in.Remote.Floor, floor.Plain
	if initiator && offered.ImplicitRequest && !in.ReceiveOnly {
		if entry = floor.ImplicitRequest; offered.Granted {
			entry = floor.ImplicitRequestInAnswer
		}
	}
	granted := c.arbiter.join(in.Leg, entry)
	in.Answer.Floor.ImplicitRequest, in.Answer.Floor.Granted = entry != floor.Plain, granted && offered.Granted
	if initiator {
		in.Accept()
	} else {
		in.Accept(refusal.SessionExists.Value(c.service.config.Link.SIP.Agent()))
	}
}

// Answered implements focus.Role.
func (c *call) Answered(leg *focus.Leg) {
	if c.setup == nil {
		c.arbiter.join(leg, floor.Plain)
	}
	c.settled(nil)
}

// settled counts an invitation as over, with its refusal if it had one.
func (c *call) settled(refused *sipmsg.Message) {
	if c.setup != nil {
		c.setup.pending--
		c.setup.refusal = betterRefusal(c.setup.refusal, refused)
		c.review()
	}
}

// review answers the callers once enough members are in, or once there cannot be enough.
func (c *call) review() {
	s := c.setup
	if s == nil || c.ended {
		return
	}
	switch present := c.Connected() + len(s.callers) - 1; {
	case present >= s.needed:
		c.setup = nil
		c.service.settingUp.Done()
		members := slices.Collect(c.Legs)
		for i, in := range s.callers {
			c.accept(in, i == 0)
		}
		for _, leg := range members {
			if leg.Invited && leg.Connected() {
				c.arbiter.join(leg, floor.Plain)
			}
		}
		c.save()
		c.service.metrics.setup.Observe(time.Since(s.received).Seconds())
	case present+s.pending < s.needed && (s.pending == 0 || present > 0):
		c.release(endUnanswered, nil)
	}
}

func (c *call) stopRinging() {
	if c.setup != nil {
		c.release(endUnanswered, nil)
		return
	}
	for leg := range c.Legs {
		if !leg.Connected() {
			leg.Hangup(nil, nil)
		}
	}
}

// Left implements focus.Role.
func (c *call) Left(leg *focus.Leg, end session.End) {
	c.Log.Debug("leg ended", "user", string(leg.User), "cause", end.Cause.String())
	c.arbiter.leave(leg)
	switch {
	case c.setup == nil:
		c.releaseIfAlone(end)
	case leg.Invited && !leg.Connected():
		c.settled(end.Message)
	case c.setup.caller(leg) == 0:
		c.release(endCancelled, nil)
	default:
		c.setup.callers = slices.DeleteFunc(c.setup.callers, func(in *focus.Incoming) bool { return in.Leg == leg })
		c.review()
	}
}

// releaseIfAlone is 6.3.3.2.4 steps 3 and 4.
func (c *call) releaseIfAlone(end session.End) {
	if c.Connected() > 1 {
		return
	}
	extras := new(sipmsg.Message)
	if end.Cause == session.Released {
		parts, _ := content.Parts(end.Message) // a BYE counts whatever its body
		content.Attach(extras, content.Kept(parts, body.Info)...)
	}
	c.release(endAlone, extras)
}

// Failed implements focus.Role.
func (c *call) Failed(err error) {
	c.Log.Error("the call failed", "error", err)
	c.release(endFailed, nil)
}

// stop ends the call's own work, and reports whether that was still to do.
func (c *call) stop() bool {
	if c.ended {
		return false
	}
	c.ended = true
	c.ringing.Stop()
	c.arbiter.stop()
	c.service.metrics.calls.Dec()
	return true
}

func (c *call) rejectCallers(res *sipmsg.Message) {
	if c.setup != nil {
		c.service.settingUp.Done()
		for _, in := range c.setup.callers {
			in.Reject(res)
		}
	}
}

func (c *call) release(reason endReason, extras *sipmsg.Message) {
	if !c.stop() {
		return
	}
	c.service.forget(c, c.Held())
	c.service.metrics.ended.WithLabelValues(string(reason)).Inc()
	c.Log.Info("call ends", "reason", string(reason))
	if c.setup != nil {
		c.rejectCallers(callerResponse(reason, c.setup.refusal, c.service.config.Link.SIP.Agent()))
	}
	if extras == nil {
		extras = new(sipmsg.Message)
	}
	extras.Add(sipmsg.Reason, "SIP;cause=200;text="+sipmsg.Quote(string(reason))) // RFC 3326
	c.Release(extras.Add(sipmsg.PAssertedIdentity, "<"+c.service.config.Identities.Controlling+">"), c.service.live.Done)
}
