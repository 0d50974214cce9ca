package noncontrolling

import (
	"hash/crc32"
	"math/rand/v2"
	"time"

	"github.com/mcptt/mcptt/internal/floor"
	"github.com/mcptt/mcptt/internal/focus"
	"github.com/mcptt/mcptt/internal/runtime/serial"
	"github.com/mcptt/mcptt/internal/sip/session"
	"github.com/mcptt/mcptt/internal/state/calls"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/internal/wire/floormsg"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
	"github.com/mcptt/mcptt/services/non-controlling/tracking"
)

// orphanTime is how long members wait for a controlling function whose INVITE was lost with a replica.
const orphanTime = 5 * time.Second

// call is a constituent group's part of a temporary group's call. All of it but temporary belongs to its queue.
type call struct {
	*focus.Call
	service     *Service
	temporary   ident.Group
	record      *statepb.Call
	invitations *focus.Invitations
	router      *tracking.Router
	// joined are the members that the router knows.
	joined map[floor.ParticipantID]bool
	// upstream is the leg to the controlling function, and setup is set until that has been answered.
	upstream *focus.Leg
	setup    *setup
	class    statepb.Class
	// asking is the member whose re-INVITE the controlling function has last been given.
	asking *focus.Leg
	timer  serial.Timer
	// postponed are the requests of those who have joined with a priority during the set-up.
	postponed []func()
	// before and former are the group's own call and its claim, if this replica has merged one. splitting is set once that is being given back.
	before    calls.Checkpoint
	former    calls.Claim
	splitting bool
}

func newCall(s *Service, held *calls.Held, record *statepb.Call) *call {
	c := &call{service: s, temporary: ident.Group(record.GetTemporary()), record: record, class: record.GetFloor().GetClass(), joined: map[floor.ParticipantID]bool{}}
	c.Call = focus.NewCall(focus.Site{Link: s.config.Link, PSI: s.config.Identities.NonControlling, Log: s.config.Log, Feed: s.config.Feed, Metrics: s.metrics.Metrics}, held, record, c)
	c.Queueing, c.router = record.GetRules().GetQueueDepth() > 0, tracking.New(crc32.ChecksumIEEE([]byte(c.ID)), rand.Uint32())
	c.invitations = focus.NewInvitations(c.Call, c, record, s.arrivals, s.config.RingTime)
	return c
}

// adopt takes over the legs of a checkpoint.
func (c *call) adopt(checkpoint calls.Checkpoint) {
	c.Adopt(checkpoint)
	for leg := range c.Legs {
		if leg.Upstream {
			c.upstream = leg
		} else {
			c.enter(leg)
		}
	}
}

// resume goes on with another non-controlling replica's call.
func (c *call) resume(from string, checkpoint calls.Checkpoint, affiliates []users.Affiliate) {
	c.adopt(checkpoint)
	c.Log.Info("call adopted", "from", from, "legs", c.Connected())
	c.Report(mcpttv1.CallAction_CALL_ACTION_ADOPTED, "", "")
	c.service.config.Documents.RecheckGroup(c.Group)
	c.invitations.Resume(affiliates)
	c.do(c.router.Resume(time.Now(), focus.StandingOf(c.record.GetFloor())))
	c.forward()
	if c.followUpstream(); c.upstream == nil {
		c.timer.Set(&c.Queue, orphanTime, func() { c.End(focus.EndUnanswered) })
	}
}

// followUpstream subscribes to the whole call's conference state once a member has to this part's (10.1.3.5.3).
func (c *call) followUpstream() {
	if c.upstream != nil && c.setup == nil && c.Watched() {
		c.upstream.Follow()
	}
}

// invites reports whether the call goes out to members. A chat does so only while it is a priority call.
func (c *call) invites() bool {
	return !c.Ended && !c.splitting && (!c.record.GetRules().GetChat() || c.class != statepb.Class_CLASS_UNSPECIFIED)
}

// invitation is what a member is invited with (10.1.1.5.1).
func (c *call) invitation() focus.Invitation {
	invitation := focus.InvitationOf(c.record, c.class)
	invitation.Info.CallingGroup, invitation.Info.AssociatedGroup = c.temporary, c.Group
	return invitation
}

// Answered implements focus.Role.
func (c *call) Answered(leg *focus.Leg, _ *sipmsg.Message) {
	c.Queue.Do(func() { c.tell(leg, mcinfo.Info{}, nil) }) // the class may have changed while it rang
	c.arrive(leg)
}

func (c *call) arrive(leg *focus.Leg) {
	if c.enter(leg); c.setup != nil {
		c.setup.Arrived(leg.User)
		c.Review()
	}
}

// Left implements focus.Role. A group with nobody in the call stays part of it, for those who come later.
func (c *call) Left(leg *focus.Leg, end session.End) {
	if leg.Upstream {
		if c.upstream = nil; c.outlasts(end) {
			c.split()
			return
		} else if end.Cause == session.Cancelled {
			c.End(focus.EndCancelled)
		}
		c.End(focus.EndTemporary)
		return
	}
	c.invitations.Left(leg, end)
	c.leave(leg)
	if s := c.setup; s != nil && focus.InCallElsewhere(end) {
		s.Arrived(leg.User)
		s.attended = true
	} else if !leg.Connected() && end.Cause == session.Refused {
		c.NotReached(leg.User, end.Message)
	} else if !leg.Connected() {
		c.NotReached(leg.User, nil)
	}
	if c.invitations.Refillable() && c.invites() {
		c.invitations.Invite(c.invitations.Seat(nil), c.invitation())
	}
	c.Review()
}

// Progress implements focus.Role. The controlling function has had its 183.
func (*call) Progress(*focus.Leg, *sipmsg.Message) {}

// Drained implements focus.Role. Nothing is buffered here.
func (*call) Drained() {}

// Counted implements focus.PeerRole. The controlling function decides when too few are left.
func (*call) Counted(*focus.Leg) {}

// FloorRequested implements focus.PeerRole. Such a request only ever goes up.
func (*call) FloorRequested(*focus.Leg, floormsg.Message) {}

// Failed implements focus.Role.
func (c *call) Failed(err error) {
	c.Log.Error("the call failed", "error", err)
	c.End(focus.EndFailed)
}

// Started implements focus.Hosted.
func (c *call) Started() bool { return c.setup == nil }

// Save implements focus.Hosted.
func (c *call) Save() {
	if !c.Ended {
		standing := c.router.Standing()
		standing.Class = floor.Class(c.class)
		c.record.Started, c.record.Floor = c.setup == nil, focus.FloorOf(standing)
		if c.splitting {
			c.Held().SaveCall(ownRecord(c.before, c.record))
			return
		}
		c.Held().SaveCall(c.record)
	}
}

// stop ends the call's own work, and reports whether that was still to do.
func (c *call) stop(reason focus.Ending) bool {
	if c.Ended {
		return false
	}
	c.Ended = true
	c.invitations.Stop()
	c.timer.Stop()
	c.service.metrics.Participants.Sub(float64(len(c.joined)))
	c.reject(reason)
	return true
}

// End implements focus.Hosted.
func (c *call) End(reason focus.Ending) {
	if c.stop(reason) {
		c.service.host.Ended(c.Call, reason)
		c.Release(c.ByeHeaders(new(sipmsg.Message), string(reason)), c.service.host.Live.Done)
	}
}

// GiveUp implements focus.Hosted.
func (c *call) GiveUp(why string, linger time.Duration) {
	if c.stop(focus.EndShutdown) {
		c.service.host.GiveUp(c.Call, why, linger)
	}
}
