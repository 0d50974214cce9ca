package noncontrolling

import (
	"time"

	"github.com/mcptt/mcptt/internal/floor"
	"github.com/mcptt/mcptt/internal/focus"
	"github.com/mcptt/mcptt/internal/wire/floormsg"
	"github.com/mcptt/mcptt/services/non-controlling/tracking"
)

// enter lets a connected member in to floor control, or updates what that knows of it.
func (c *call) enter(leg *focus.Leg) {
	if !c.joined[leg.ID] {
		c.joined[leg.ID] = true
		c.service.metrics.Participants.Inc()
	}
	c.do(c.router.Join(tracking.Member{Participant: leg.Participant(), Type: leg.Type}))
}

func (c *call) leave(leg *focus.Leg) {
	if c.joined[leg.ID] && !c.Ended {
		delete(c.joined, leg.ID)
		c.service.metrics.Participants.Dec()
		c.do(c.router.Leave(time.Now(), leg.ID))
	}
}

// Floor implements focus.Role.
func (c *call) Floor(leg *focus.Leg, message floormsg.Message) {
	if leg.Upstream {
		c.do(c.router.FromUpstream(time.Now(), message))
	} else {
		c.do(c.router.FromMember(time.Now(), leg.ID, message))
	}
}

// Voice implements focus.Role.
func (c *call) Voice(leg *focus.Leg, at time.Time) { c.do(c.router.Voice(at, leg.ID)) }

// forward passes on the talkers' voice, and whatever the controlling function sends.
func (c *call) forward() {
	from := c.router.Talkers()
	if c.upstream != nil {
		from = append(from, c.upstream.ID)
	}
	c.Forward(from)
}

func (c *call) do(actions []floor.Action) {
	for i := 0; i < len(actions) && !c.Ended; i++ {
		switch action := actions[i].(type) {
		case floor.Send:
			leg := c.Leg(action.To)
			if action.To == tracking.Upstream {
				leg = c.upstream
			}
			if leg != nil {
				c.service.metrics.FloorSent(action.Message)
				leg.Send(action.Message)
			}
		case floor.Broadcast:
			c.service.metrics.FloorSent(action.Message)
			c.Broadcast(action.Message, action.Except)
		case floor.Forward:
			c.forward()
			c.Save()
		}
	}
}
