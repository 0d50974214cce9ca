package controlling

import (
	"cmp"
	"context"
	"net/url"
	"strings"
	"time"

	"github.com/mcptt/mcptt/internal/focus"
	"github.com/mcptt/mcptt/internal/state/calls"
	"github.com/mcptt/mcptt/internal/state/roster"
	"github.com/mcptt/mcptt/internal/state/users"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"
	"github.com/mcptt/mcptt/services/controlling/emergency"
)

// redirect sends our own participating function, which offers the trunk, to the
// owner. Another vendor's may not follow a 302, so its request is passed on.
func (s *Service) redirect(r *request, owner roster.Member) error {
	if r.offer.Trunk == nil || r.partner != nil {
		return s.host.Forward(r.tx, owner)
	}
	target := "sip:controlling@" + owner.SIP.String() + ";transport=" + strings.ToLower(s.config.Link.FlowTo(owner).Protocol.String())
	if r.session != "" {
		target += ";gr=" + url.QueryEscape(r.session)
	}
	r.tx.Respond(sipmsg.NewResponse(sipmsg.MovedTemporarily).Add(sipmsg.Contact, "<"+target+">"))
	return nil
}

// adopt begins a call whose owner is gone.
func (s *Service) adopt(ctx context.Context, held *calls.Held, checkpoint calls.Checkpoint, from string) error {
	state, _, err := s.changeState(ctx, held.Group, nil)
	var affiliates []users.Affiliate
	if private := checkpoint.Call.GetPrivate(); private != nil {
		state = cmp.Or(private.GetEmergency(), state)
	} else if err == nil {
		affiliates, err = s.users.Affiliates(ctx, held.Group, time.Now())
	}
	if err != nil {
		return err
	}
	s.host.Begin(newCall(s, held, checkpoint.Call, state), func(c *call) { c.resume(from, checkpoint, affiliates) })
	s.regrouper.Wake() // its regroup may have been removed while it had no owner
	return nil
}

// Started implements focus.Hosted.
func (c *call) Started() bool { return c.setup == nil }

// Save implements focus.Hosted.
func (c *call) Save() {
	if !c.Ended {
		c.record.Started, c.record.Floor = c.setup == nil, c.arbiter.checkpoint()
		if c.private != nil {
			c.private.terms.Emergency = c.state
		}
		c.Held().SaveCall(c.record)
	}
}

// resume goes on with a call from its checkpoint.
func (c *call) resume(from string, checkpoint calls.Checkpoint, affiliates []users.Affiliate) {
	c.Adopt(checkpoint)
	c.Log.Info("call adopted", "from", from, "legs", c.Connected())
	c.Report(mcpttv1.CallAction_CALL_ACTION_ADOPTED, "", "")
	switch {
	case !c.record.GetStarted(): // its caller's participating function places it again
		c.End(focus.EndUnanswered)
		return
	case c.record.GetTemporary() != "": // no non-controlling replica is left to serve it
		c.End(focus.EndFailed)
		return
	case c.Connected() == 0 || c.Connected() == 1 && !c.rules.GetChat() && !c.temporary():
		c.End(focus.EndAlone)
		return
	}
	if c.private != nil {
		c.private.resume()
		return
	}
	c.service.config.Documents.RecheckGroup(c.Group)
	c.invitations.Resume(affiliates)
	// The group's state may have changed while the call had no owner.
	wasEmergency := c.record.GetFloor().GetClass() == emergency.Emergency
	c.arbiter.resume(c.record.GetFloor())
	if c.runTNG3(); wasEmergency != (c.state.GetClass() == emergency.Emergency) {
		c.restartTNG3()
	}
	for leg := range c.Legs {
		c.tell(leg)
	}
	for leg := range c.Peers {
		leg.Follow()
	}
}

// GiveUp implements focus.Hosted.
func (c *call) GiveUp(why string, linger time.Duration) {
	if c.stop() {
		c.rejectCallers(focus.EndShutdown)
		c.service.host.GiveUp(c.Call, why, linger)
	}
}
