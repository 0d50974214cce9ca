package controlling

import (
	"math/rand/v2"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/mcptt/mcptt/internal/floor"
	"github.com/mcptt/mcptt/internal/focus"
	"github.com/mcptt/mcptt/internal/runtime/serial"
	"github.com/mcptt/mcptt/internal/sip/session"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/wire/floormsg"
)

// arbiter runs the floor control server on a call's queue, and carries out what it decides.
type arbiter struct {
	call     *call
	server   *floor.Server
	timer    serial.Timer
	deadline time.Time
	saved    floor.Standing
	joined   map[floor.ParticipantID]bool
	// early is the last message of each leg whose floor message has overtaken its 200.
	early map[floor.ParticipantID]floormsg.Message
}

func newArbiter(c *call, t *statepb.FloorTimers) *arbiter {
	ms := func(n int64) time.Duration { return time.Duration(n) * time.Millisecond }
	timers := floor.Timers{T1: ms(t.GetT1()), T2: ms(t.GetT2()), T3: ms(t.GetT3()), T4: ms(t.GetT4()), T7: ms(t.GetT7()), T8: ms(t.GetT8()), C7: int(t.GetC7())}
	return &arbiter{
		call: c, server: floor.NewServer(timers, rand.Uint32()),
		joined: map[floor.ParticipantID]bool{}, early: map[floor.ParticipantID]floormsg.Message{},
	}
}

func floorTimers(r *request) *statepb.FloorTimers {
	t, ms := r.service.GetFloorTimers(), func(d *durationpb.Duration) int64 { return d.AsDuration().Milliseconds() }
	return &statepb.FloorTimers{
		T1: ms(t.GetT1EndOfRtpMedia()), T2: ms(r.service.GetTransmitTimeLimit()), T3: ms(t.GetT3StopTalkingGrace()),
		T4: ms(r.group.GetHangTimer()), T7: ms(t.GetT7FloorIdle()), T8: ms(t.GetT8FloorRevoke()), C7: t.GetC7FloorIdle(),
	}
}

func participant(leg *focus.Leg) floor.Participant {
	return floor.Participant{ID: leg.ID, User: leg.User, MaxPriority: leg.FloorPriority(), ReceiveOnly: leg.ReceiveOnly}
}

func (a *arbiter) checkpoint() *statepb.Floor {
	a.saved = a.server.Standing()
	return &statepb.Floor{
		Talker: uint32(a.saved.Talker), Priority: uint32(a.saved.Priority), RevokeCause: uint32(a.saved.Revoked),
		T2: statepb.Millis(a.saved.T2), T3: statepb.Millis(a.saved.T3), T4: statepb.Millis(a.saved.T4),
	}
}

func (a *arbiter) resume(f *statepb.Floor) {
	var participants []floor.Participant
	for leg := range a.call.Legs {
		a.joined[leg.ID], participants = true, append(participants, participant(leg))
	}
	a.call.service.metrics.participants.Add(float64(len(participants)))
	a.do(a.server.Resume(time.Now(), participants, floor.Standing{
		Talker: floor.ParticipantID(f.GetTalker()), Priority: uint8(f.GetPriority()), Revoked: floormsg.RevokeCause(f.GetRevokeCause()),
		T2: statepb.Time(f.GetT2()), T3: statepb.Time(f.GetT3()), T4: statepb.Time(f.GetT4()),
	}))
}

// join reports whether the leg was granted the floor.
func (a *arbiter) join(leg *focus.Leg, entry floor.Entry) bool {
	a.joined[leg.ID] = true
	a.do(a.server.Join(time.Now(), participant(leg), entry))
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
	if a.server.Standing() != a.saved {
		a.call.save()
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
