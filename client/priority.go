package client

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/session"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// Priority is the state of a group or of two users, and so of their calls. It lasts until it is cancelled, or the server's time limit ends it.
type Priority uint8

// The priorities, from the lowest.
const (
	Normal Priority = iota
	ImminentPeril
	Emergency
)

func (p Priority) String() string {
	switch p {
	case Normal:
		return "normal"
	case ImminentPeril:
		return "imminent peril"
	case Emergency:
		return "emergency"
	}
	return fmt.Sprintf("priority %d", uint8(p))
}

// indicate returns info with the indication that asks for the priority, or cancels it.
func (p Priority) indicate(info mcinfo.Info, flag mcinfo.Flag) mcinfo.Info {
	switch p {
	case Emergency:
		info.Emergency = flag
	case ImminentPeril:
		info.ImminentPeril = flag
	case Normal:
	}
	return info
}

func (p Priority) checkRaised() error {
	if p != Emergency && p != ImminentPeril {
		return fmt.Errorf("the priority must be emergency or imminent peril, not %v", p)
	}
	return nil
}

func (c *Client) resourcePriority(p Priority) sipmsg.Header {
	values := [...]string{
		Normal:        cmp.Or(c.config.NormalResourcePriority, "mcpttp.0"),
		ImminentPeril: cmp.Or(c.config.ImminentPerilResourcePriority, "mcpttp.8"),
		Emergency:     cmp.Or(c.config.EmergencyResourcePriority, "mcpttp.15"),
	}
	return sipmsg.Header{Name: sipmsg.ResourcePriority, Value: values[p]}
}

func (c *Client) standingOf(group ident.Group) *standing {
	if c.standings[group] == nil {
		c.standings[group] = newStanding(group, "")
	}
	return c.standings[group]
}

// standingWith is standingOf for another user. No user has a group's ID.
func (c *Client) standingWith(peer ident.User) *standing {
	if c.standings[ident.Group(peer)] == nil {
		c.standings[ident.Group(peer)] = newStanding("", peer)
	}
	return c.standings[ident.Group(peer)]
}

func (c *Call) standing() *standing {
	if c.kind != GroupCall {
		return c.client.standingWith(c.peer)
	}
	return c.client.standingOf(cmp.Or(c.temporary, c.group))
}

// announce reports a group's news, except for the user's own alert.
func (c *Client) announce(events []Event) {
	for _, event := range events {
		if raised, ok := event.(AlertRaised); !ok || raised.User != c.User() {
			c.events.put(event)
		}
	}
}

// Priority returns that of the call's group or users: as it is now, or as it was when the call ended.
func (c *Call) Priority() (p Priority) {
	c.client.queue.Wait(func() {
		if p = c.lastPriority; c.state != over {
			p = c.standing().priority
		}
	})
	return p
}

// Upgrade makes the call an emergency or imminent-peril call, as options.Priority says.
// What is only for placing a call is ignored. After a refusal, a *RefusedError, the call goes on as it was.
func (c *Call) Upgrade(ctx context.Context, options CallOptions) error {
	options.Chat, options.Broadcast, options.FullDuplex, options.Commencement, options.Constituent = false, false, false, AsSet, ""
	if err := cmp.Or(options.Priority.checkRaised(), options.check(c.kind)); err != nil {
		return err
	}
	return c.change(ctx, func(done func(*sipmsg.Message)) { // 10.1.1.2.1.3
		asks := options.RequestFloor && !c.mayTalk()
		c.implicit, c.requested = c.implicit || asks, &options
		c.session.Reinvite(session.Change{
			Headers: []sipmsg.Header{c.client.resourcePriority(options.Priority)}, Parts: options.parts(c.info()),
			RequestFloor: asks, GrantInAnswer: true,
			Done: func(res *sipmsg.Message) {
				if c.requested = nil; res.Status.Success() {
					c.accepted(options, res)
				}
				if asks {
					c.expectFloor(res.Status.Success())
				}
				done(res)
			},
		})
	})
}

// CancelPriority ends the group's emergency or imminent peril; the call and a group's alerts
// go on. In a private call it ends the user's own alert too. It does nothing if there is nothing to end. A refusal is a *RefusedError.
func (c *Call) CancelPriority(ctx context.Context) error {
	return c.change(ctx, func(done func(*sipmsg.Message)) { // 10.1.1.2.1.4, 10.1.1.2.1.5
		standing := c.standing()
		alerted := c.kind != GroupCall && standing.alerts[c.client.user].raised
		if standing.priority == Normal && !alerted {
			done(sipmsg.NewResponse(sipmsg.OK))
			return
		}
		info := standing.priority.indicate(c.info(), mcinfo.False)
		if c.cancelling = true; alerted { // there is no other way to end it
			info.Emergency, info.Alert = mcinfo.False, mcinfo.False
		}
		c.session.Reinvite(session.Change{
			Headers: []sipmsg.Header{c.client.resourcePriority(Normal)}, Parts: body.Parts{content.Info(info)},
			Done: func(res *sipmsg.Message) {
				if c.cancelling = false; res.Status.Success() {
					if c.warnings = warningsOf(res); slices.Contains(c.warnings, infoPending) {
						info.Alert = mcinfo.Absent
					}
					c.client.did(c.standing(), info)
				}
				done(res)
			},
		})
	})
}

// change has start send a re-INVITE on the queue, and waits for its outcome.
func (c *Call) change(ctx context.Context, start func(done func(*sipmsg.Message))) error {
	outcome := make(chan error, 1)
	c.whileConnected(outcome, func() {
		start(func(res *sipmsg.Message) {
			if c.state == over && !res.Status.Success() {
				outcome <- ErrCallEnded
			} else {
				outcome <- outcomeOf(res)
			}
		})
	})
	return c.await(ctx, outcome)
}

// did takes in a request of the user's that the server has accepted.
func (c *Client) did(s *standing, info mcinfo.Info) {
	info.CallingUser = c.user
	c.announce(s.told(info, nil))
}

// infoPending is the warning that a request was not met in full, and that an INFO will say how.
const infoPending = 149

// accepted takes in the 200 to an INVITE or re-INVITE with these options.
func (c *Call) accepted(options CallOptions, res *sipmsg.Message) {
	client := c.client
	c.warnings = warningsOf(res)
	parts, info, _ := content.Read(res)
	c.merge(info)
	partly := slices.Contains(c.warnings, infoPending)
	c.broadcast = c.broadcast || info.Broadcast == mcinfo.True
	c.alertInDoubt = options.Alert && partly
	switch {
	case c.kind == Listening || c.kind == ListenedTo:
	case options.Priority == Normal && c.via != nil: // Connect says nothing of priority, and a re-INVITE follows if there is one
	case options.Priority == Normal:
		client.announce(c.standing().entered(info, positionIn(parts)))
	case options.Priority == ImminentPeril && (partly || info.Emergency == mcinfo.True): // the group is in an emergency
		client.announce(c.standing().told(info, positionIn(parts)))
	default:
		c.raised = options.Priority
		own := options.Priority.indicate(mcinfo.Info{}, mcinfo.True)
		if options.Alert && !partly {
			own.Alert = mcinfo.True
		}
		client.did(c.standing(), own)
	}
}

// modified takes in a server's re-INVITE or UPDATE (10.1.1.2.1.6).
func (c *Call) modified(m *session.Modification) {
	if err := c.client.checkReoffer(c.remote, m.Offer); err != nil {
		m.Refuse(err)
		return
	}
	c.secureReoffer(m, func() {
		if m.Accept(sipmsg.NewResponse(sipmsg.OK), nil) {
			c.changedBy(m)
		}
	})
}

func (c *Call) changedBy(m *session.Modification) {
	if c.encryption.verifying {
		c.overtaken = append(c.overtaken, func() { c.changedBy(m) })
		return
	}
	c.merge(m.Info)
	c.client.announce(c.standing().told(m.Info, positionIn(m.Parts)))
	if target := c.session.Dialog.RemoteTarget; target != c.identity {
		c.identity = target
		c.refreshParticipants()
	}
}

// informed takes in an INFO (6.2.8.1.13). Its alert-ind is about the user's own request.
func (c *Call) informed(info mcinfo.Info) {
	if c.encryption.verifying {
		c.overtaken = append(c.overtaken, func() { c.informed(info) })
		return
	}
	client := c.client
	if len(info.NonAcknowledged) > 0 {
		client.events.put(MembersMissing{c, texts(info.NonAcknowledged)})
	}
	if c.alertInDoubt && info.Alert == mcinfo.False {
		c.alertInDoubt = false
		client.events.put(AlertRefused{string(c.group)})
	}
	info.Alert = mcinfo.Absent
	client.announce(c.standing().told(info, nil))
}

func texts[T ~string](ids []T) []string {
	var all []string
	for _, id := range ids {
		all = append(all, string(id))
	}
	return all
}
