package controlling

import (
	"math/rand/v2"
	"time"

	"github.com/mcptt/mcptt/internal/floor"
	"github.com/mcptt/mcptt/internal/focus"
	"github.com/mcptt/mcptt/internal/runtime/serial"
	"github.com/mcptt/mcptt/internal/sip/session"
	"github.com/mcptt/mcptt/internal/wire/floormsg"
)

// arbiter runs the floor control server on a call's queue, and carries out what it decides.
type arbiter struct {
	call     *call
	server   *floor.Server
	timer    serial.Timer
	deadline time.Time
	joined   map[floor.ParticipantID]bool
	// early is the last message of each leg whose floor message has overtaken its 200.
	early map[floor.ParticipantID]floormsg.Message
}

func newArbiter(c *call, timers floor.Timers) *arbiter {
	return &arbiter{
		call: c, server: floor.NewServer(timers, rand.Uint32()),
		joined: map[floor.ParticipantID]bool{}, early: map[floor.ParticipantID]floormsg.Message{},
	}
}

func floorTimers(r *request) floor.Timers {
	t := r.service.GetFloorTimers()
	return floor.Timers{
		T1: t.GetT1EndOfRtpMedia().AsDuration(), T2: r.service.GetTransmitTimeLimit().AsDuration(),
		T3: t.GetT3StopTalkingGrace().AsDuration(), T4: r.group.GetHangTimer().AsDuration(),
		T7: t.GetT7FloorIdle().AsDuration(), T8: t.GetT8FloorRevoke().AsDuration(), C7: int(t.GetC7FloorIdle()),
	}
}

// join reports whether the leg was granted the floor.
func (a *arbiter) join(leg *focus.Leg, entry floor.Entry) bool {
	a.joined[leg.ID] = true
	participant := floor.Participant{ID: leg.ID, User: leg.User, MaxPriority: leg.FloorPriority(), ReceiveOnly: leg.ReceiveOnly}
	a.do(a.server.Join(time.Now(), participant, entry))
	a.call.service.metrics.participants.Inc()
	if message, ok := a.early[leg.ID]; ok {
		delete(a.early, leg.ID)
		a.call.Queue.Do(func() { a.call.Floor(leg, message) })
	}
	return a.server.Talker() == leg.ID
}

func (a *arbiter) leave(leg *focus.Leg) {
	delete(a.early, leg.ID)
	if a.joined[leg.ID] {
		delete(a.joined, leg.ID)
		a.call.service.metrics.participants.Dec()
		a.do(a.server.Leave(time.Now(), leg.ID))
	}
}

func (a *arbiter) stop() {
	a.timer.Stop()
	a.call.service.metrics.participants.Sub(float64(len(a.joined)))
	clear(a.joined)
}

// Floor implements focus.Role.
func (c *call) Floor(leg *focus.Leg, message floormsg.Message) {
	if a := c.arbiter; a.joined[leg.ID] {
		a.do(a.server.Receive(time.Now(), leg.ID, message))
	} else if message.Type != floormsg.Ack {
		a.early[leg.ID] = message
	}
}

// Voice implements focus.Role.
func (c *call) Voice(leg *focus.Leg, at time.Time) { c.arbiter.do(c.arbiter.server.Voice(at, leg.ID)) }

func (a *arbiter) tick() {
	a.deadline = time.Time{}
	if talker := a.call.Leg(a.server.Talker()); talker != nil {
		if at, ok := talker.LastVoice(); ok {
			a.do(a.server.Voice(at, talker.ID))
		}
	}
	a.do(a.server.Tick(time.Now()))
}

func (a *arbiter) do(actions []floor.Action) {
	for _, action := range actions {
		if !a.call.ended {
			a.carryOut(action)
		}
	}
	// A timer that is early only costs a Tick with nothing to do.
	if deadline, ok := a.server.Deadline(); ok && !a.call.ended && (a.deadline.IsZero() || deadline.Before(a.deadline)) {
		a.deadline = deadline
		a.timer.Set(&a.call.Queue, time.Until(deadline), a.tick)
	}
}

func (a *arbiter) carryOut(action floor.Action) {
	c := a.call
	switch action := action.(type) {
	case floor.Send:
		if leg := c.Leg(action.To); leg != nil {
			c.service.metrics.floorSent(action.Message)
			leg.Send(action.Message)
		}
	case floor.Broadcast:
		c.service.metrics.floorSent(action.Message)
		c.Broadcast(action.Message, action.Except)
	case floor.Forward:
		c.Forward(action.From)
	case floor.Inactive: // 6.3.8.1
		c.release(endInactive, nil)
	case floor.Drop:
		if leg := c.Leg(action.ID); leg != nil {
			c.Log.Warn("dropped a participant that kept sending without the floor", "user", string(leg.User))
			leg.Hangup(nil, nil)
			c.Left(leg, session.End{Cause: session.Lost})
		}
	}
}
