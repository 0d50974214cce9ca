package noncontrolling

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/mcptt/mcptt/internal/focus"
	"github.com/mcptt/mcptt/internal/runtime/bus"
	"github.com/mcptt/mcptt/internal/runtime/work"
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/session"
	"github.com/mcptt/mcptt/internal/state/calls"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// remainingTalk is T2 for a turn that was granted under the temporary group, whose timer is not known here.
const remainingTalk = 30 * time.Second

// outlasts reports whether a call that was merged goes on as its group's own, now that the way up has ended.
func (c *call) outlasts(end session.End) bool {
	chat := c.record.GetRules().GetChat() && !slices.Contains(*c.service.marked.Load(), c.Group) && !focus.EndedFor(end, focus.EndRegroupRemoved)
	return c.before.Call != nil && (chat || end.Cause == session.Cancelled || focus.EndedFor(end, focus.EndCancelled, focus.EndAbandoned, focus.EndUnanswered))
}

// split tells the members that the call is their group's own again, and gives it back. Those whom the temporary group has invited are released.
func (c *call) split() {
	if c.setup != nil {
		c.endSetup()
	}
	c.splitting, c.class = true, statepb.Class_CLASS_UNSPECIFIED
	c.invitations.Stop()
	moving, handed := 1, false
	handBack := func() {
		if !handed && !c.Ended {
			handed = true
			c.Save()
			c.service.host.Live.Go(func() { c.service.handBack(c) })
		}
	}
	moved := func(*sipmsg.Message) {
		if moving--; moving == 0 {
			handBack()
		}
	}
	for leg := range c.Legs {
		if leg.Invited && !slices.ContainsFunc(c.before.Legs, func(l *statepb.Leg) bool { return l.GetId() == uint32(leg.ID) }) {
			leg.Hangup(c.ByeHeaders(new(sipmsg.Message), string(focus.EndTemporary)), nil)
			c.leave(leg)
			continue
		}
		moving++
		leg.Told = c.class
		info := mcinfo.Info{SessionType: c.invitation().Info.SessionType, RequestURI: string(leg.User), CallingGroup: c.Group, AssociatedGroup: c.Group}
		leg.Session().Reinvite(session.Change{Parts: body.Parts{content.Info(info)}, Done: moved})
	}
	c.timer.Set(&c.Queue, movingTime, handBack)
	moved(nil)
}

// ownRecord returns the record from before the merge, with the floor as it now stands.
func ownRecord(before calls.Checkpoint, now *statepb.Call) *statepb.Call {
	record := before.Call
	record.Floor, record.LatestArrival = now.GetFloor(), now.GetLatestArrival()
	for _, turn := range record.GetFloor().GetTurns() {
		turn.T2 = cmp.Or(turn.GetT2(), time.Now().Add(remainingTalk).UnixMilli())
	}
	return record
}

func (s *Service) handBack(c *call) {
	ctx, cancel := context.WithTimeout(s.host.Life, work.Timeout)
	defer cancel()
	if err := s.host.Locked(ctx, c.Group, func() error { return s.host.HandBack(ctx, c, c.former) }); err != nil {
		c.Log.Warn("the call could not be given back", "error", err)
		c.Queue.Do(func() { c.End(focus.EndFailed) })
	}
	s.config.Bus.Publish(bus.RegroupChanged, string(c.Group))
}
