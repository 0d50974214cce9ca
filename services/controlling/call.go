package controlling

import (
	"time"

	"github.com/mcptt/mcptt/internal/floor"
	"github.com/mcptt/mcptt/internal/focus"
	"github.com/mcptt/mcptt/internal/runtime/serial"
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/session"
	"github.com/mcptt/mcptt/internal/state/calls"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
	"github.com/mcptt/mcptt/services/controlling/emergency"
)

// call is a call of any kind, and the role of a group call. All of it belongs to its queue.
type call struct {
	*focus.Call
	service *Service
	arbiter *arbiter
	// private is the role instead, if the call has no group.
	private *private
	record  *statepb.Call
	// rules is the record's. Only a private call's duration changes, when it is answered.
	rules *statepb.Rules
	// setup is nil once the caller has been answered.
	setup        *setup
	invitations  *focus.Invitations
	constituents constituents
	// peopled is set once somebody has been counted behind a constituent.
	peopled                    bool
	stragglers, crossing, tng3 serial.Timer
	// state is the group's, and news what has last changed its class.
	state *statepb.Emergency
	news  emergency.News
	// asking are the legs whose re-INVITE with indications is being served.
	asking map[*focus.Leg]bool
	// retold are the partners' users who have been sent their user regroup's notice again.
	retold []ident.User
	// afterSpeech is what waits for buffered speech to be heard.
	afterSpeech []func()
	tail        serial.Timer
}

func newCall(s *Service, held *calls.Held, record *statepb.Call, state *statepb.Emergency) *call {
	c := &call{service: s, record: record, rules: record.GetRules(), state: state, asking: map[*focus.Leg]bool{}}
	c.constituents = newConstituents(record.GetConstituents())
	var role focus.Role = c
	if record.GetPrivate() != nil {
		c.private = newPrivate(c)
		role = c.private
	}
	c.Call = focus.NewCall(focus.Site{Link: s.config.Link, PSI: s.config.Identities.Controlling, Log: s.config.Log, Feed: s.config.Feed, Metrics: s.metrics.Metrics}, held, record, role)
	c.Queueing = c.rules.GetQueueDepth() > 0 && !c.rules.GetAudioCutIn()
	c.arbiter, c.invitations = newArbiter(c), focus.NewInvitations(c.Call, c, record, s.arrivals, s.config.Policy.RingTime)
	return c
}

// group returns the call's group, or "" if it is private.
func (c *call) group() ident.Group {
	if c.private != nil {
		return ""
	}
	return c.Group
}

// Answered implements focus.Role.
func (c *call) Answered(leg *focus.Leg, res *sipmsg.Message) {
	if leg.Group != "" {
		c.constituentAnswered(leg, res)
	}
	c.Queue.Do(func() { c.tell(leg) }) // the class may have changed while it rang
	if c.setup != nil {
		c.setup.Arrived(leg.User)
		c.Review()
		return
	}
	c.arbiter.join(leg, floor.Plain)
	c.heard()
}

// Left implements focus.Role.
func (c *call) Left(leg *focus.Leg, end session.End) {
	c.Log.Debug("leg ended", "user", string(leg.User), "cause", end.Cause.String())
	c.invitations.Left(leg, end)
	if leg.Group != "" && c.constituentLeft(leg, end) || c.retell(leg, end) {
		return
	}
	if c.setup != nil {
		c.leftEarly(leg, end)
		return
	}
	if !leg.Connected() { // or the call would seem to have nobody left to wait for
		c.inviteReserve()
	}
	leave := func() {
		c.arbiter.leave(leg)
		c.releaseIfOver(leg, end)
		c.inviteReserve()
	}
	if c.Buffered() && c.arbiter.server.Holds(leg.ID) {
		c.afterSpeech = append(c.afterSpeech, leave)
	} else {
		leave()
	}
}

// Drained implements focus.Role. A BYE takes another way than speech, and must not overtake the last of it.
func (c *call) Drained() {
	if c.arbiter.drained(); len(c.afterSpeech) == 0 {
		return
	}
	c.tail.Set(&c.Queue, floor.Tail, func() {
		waiting := c.afterSpeech
		c.afterSpeech = nil
		for _, f := range waiting {
			f()
		}
	})
}

// releaseIfOver is the release policy of 6.3.8.1, after a leg has ended (6.3.3.2.4 steps 3 and 4).
func (c *call) releaseIfOver(leg *focus.Leg, end session.End) {
	var reason focus.Ending
	switch {
	case c.rules.GetBroadcast() && !leg.Invited && string(leg.User) == c.record.GetOriginator() && c.LegOf(leg.User, leg.Client) == nil:
		reason = focus.EndBroadcast
	case c.Connected() == 0 && len(c.afterSpeech) == 0:
		reason = focus.EndEmpty
	case c.temporary():
		c.recountSoon()
		return
	case c.rules.GetChat() || c.Connected() > 1 || len(c.afterSpeech) > 0:
		c.heard()
		return
	case leg.Connected():
		reason = focus.EndAlone
	case c.pending() == 0 && end.Cause == session.Refused && end.Message.Status == sipmsg.BusyHere:
		c.awaitCrossingCaller(leg)
		return
	case c.pending() == 0: // the caller was answered on trust, and nobody has come
		reason = focus.EndUnanswered
	default:
		return
	}
	extras := new(sipmsg.Message)
	if end.Cause == session.Released {
		parts, _ := content.Parts(end.Message) // a BYE counts whatever its body
		content.Attach(extras, content.Kept(parts, body.Info)...)
	}
	c.release(reason, extras)
}

// crossingTime is how long a call outlasts the "busy" of its last invited member, whose own request for it may be on the way.
const crossingTime = time.Second

func (c *call) awaitCrossingCaller(busy *focus.Leg) {
	c.crossing.Set(&c.Queue, crossingTime, func() {
		if c.Connected() <= 1 {
			c.releaseIfOver(busy, session.End{Cause: session.Lost})
		}
	})
}

// restartTNG3 gives the call its whole maximum duration, or none while it is an emergency (6.3.3.5).
func (c *call) restartTNG3() {
	if c.record.Tng3 = 0; c.rules.GetMaxDuration() > 0 && c.state.GetClass() != emergency.Emergency {
		c.record.Tng3 = time.Now().UnixMilli() + c.rules.GetMaxDuration()
	}
	c.runTNG3()
	c.Save()
}

func (c *call) runTNG3() {
	if c.tng3.Stop(); c.record.GetTng3() != 0 && !c.Ended {
		c.tng3.Set(&c.Queue, time.Until(time.UnixMilli(c.record.GetTng3())), func() { c.End(focus.EndTooLong) })
	}
}

// Failed implements focus.Role.
func (c *call) Failed(err error) {
	c.Log.Error("the call failed", "error", err)
	c.End(focus.EndFailed)
}

// stop ends the call's own work, and reports whether that was still to do.
func (c *call) stop() bool {
	if c.Ended {
		return false
	}
	c.Ended = true
	c.invitations.Stop()
	for _, timer := range []*serial.Timer{&c.tng3, &c.tail, &c.stragglers, &c.crossing, &c.constituents.initialising, &c.constituents.postponing, &c.constituents.recount} {
		timer.Stop()
	}
	c.arbiter.stop()
	if p := c.private; p != nil {
		p.expiry.Stop()
		p.grant.Stop()
		p.ringing.Stop()
	}
	return true
}

// End implements focus.Hosted.
func (c *call) End(reason focus.Ending) { c.release(reason, nil) }

func (c *call) release(reason focus.Ending, extras *sipmsg.Message) {
	if !c.stop() {
		return
	}
	c.service.host.Ended(c.Call, reason)
	c.rejectCallers(reason)
	if extras == nil {
		extras = new(sipmsg.Message)
	}
	if c.private != nil && c.private.ambient() {
		c.private.releaseAmbient(reason, extras)
		return
	}
	c.Release(c.ByeHeaders(extras, string(reason)), c.service.host.Live.Done)
}
