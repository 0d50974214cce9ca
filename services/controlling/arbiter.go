package controlling

import (
	"math"
	"math/rand/v2"
	"time"

	"github.com/mcptt/mcptt/internal/floor"
	"github.com/mcptt/mcptt/internal/focus"
	"github.com/mcptt/mcptt/internal/runtime/serial"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/wire/floormsg"
	"github.com/mcptt/mcptt/internal/wire/location"
	"github.com/mcptt/mcptt/internal/wire/sdp"
	"github.com/mcptt/mcptt/services/controlling/emergency"
)

// expected stands in for the members who have yet to answer, so that a caller is not denied the floor for being alone.
const expected floor.ParticipantID = math.MaxUint32

// arbiter runs the floor control server on a call's queue, and carries out what it decides.
type arbiter struct {
	call      *call
	server    *floor.Server
	timer     serial.Timer
	deadline  time.Time
	saved     uint64
	expecting bool
	joined    map[floor.ParticipantID]bool
	locations map[floor.ParticipantID]floormsg.Location
	// waiting is the last message of a leg that has overtaken its 200, or released the floor while its speech is buffered.
	waiting map[floor.ParticipantID]floormsg.Message
}

func newArbiter(c *call) *arbiter {
	t, ms := c.record.GetTimers(), func(n int64) time.Duration { return time.Duration(n) * time.Millisecond }
	timers := floor.Timers{
		T1: ms(t.GetT1()), T2: ms(t.GetT2()), T3: ms(t.GetT3()), T4: ms(t.GetT4()), T7: ms(t.GetT7()), T8: ms(t.GetT8()), T20: ms(t.GetT20()),
		C7: int(t.GetC7()), C20: int(t.GetC20()),
	}
	policy := floor.Policy{
		QueueDepth: int(c.rules.GetQueueDepth()), AudioCutIn: c.rules.GetAudioCutIn(), MaxTalkers: int(c.rules.GetMaxTalkers()), Broadcast: c.rules.GetBroadcast(),
		PreemptFrom: c.service.config.Policy.PreemptFrom, Details: c.service.config.Policy.FloorDetails,
	}
	return &arbiter{
		call: c, server: floor.NewServer(timers, policy, rand.Uint32()), joined: map[floor.ParticipantID]bool{},
		locations: map[floor.ParticipantID]floormsg.Location{}, waiting: map[floor.ParticipantID]floormsg.Message{},
	}
}

func (a *arbiter) participant(leg *focus.Leg) floor.Participant {
	p := floor.Participant{
		ID: leg.ID, User: leg.User, MaxPriority: leg.FloorPriority(), ReceiveOnly: leg.ReceiveOnly, Queueing: leg.Queueing(), MultiTalker: leg.MultiTalker,
		Originator: string(leg.User) == a.call.record.GetOriginator(), Class: floor.Class(emergency.ClassOf(a.call.state, leg.User)),
		Alias: leg.Alias, ShowLocation: leg.ShowLocation,
	}
	if leg.Invited && p.MaxPriority == sdp.OneDigitPriority { // its offer was capped
		p.Priority = leg.Priority
	}
	p.Location.Value, p.Location.Present = a.locations[leg.ID]
	return p
}

// locate remembers where a leg's request says that it is, if the others may know.
func (a *arbiter) locate(leg *focus.Leg, body []byte) {
	if len(body) == 0 || !leg.ShowLocation {
		return
	}
	if report, err := location.Parse(body); err == nil && report.Position != nil {
		a.locations[leg.ID] = report.Position.Floor()
	}
}

// join reports whether the leg was granted the floor.
func (a *arbiter) join(leg *focus.Leg, entry floor.Entry) bool {
	a.joined[leg.ID] = true
	a.call.service.metrics.participants.Inc()
	a.do(a.server.Join(time.Now(), a.participant(leg), entry))
	if message, ok := a.waiting[leg.ID]; ok {
		a.call.Queue.Do(func() { a.call.Floor(leg, message) })
	}
	return a.server.Holds(leg.ID)
}

// request is the implicit request of an upgrade. It reports whether the leg has the floor.
func (a *arbiter) request(leg *focus.Leg, entry floor.Entry) bool {
	a.do(a.server.Request(time.Now(), leg.ID, entry))
	return a.server.Holds(leg.ID)
}

func (a *arbiter) update(leg *focus.Leg) {
	if a.joined[leg.ID] {
		a.do(a.server.Update(time.Now(), a.participant(leg)))
	}
}

func (a *arbiter) setClass(class statepb.Class) {
	a.do(a.server.SetClass(time.Now(), floor.Class(class)))
}

func (a *arbiter) leave(leg *focus.Leg) {
	delete(a.waiting, leg.ID)
	delete(a.locations, leg.ID)
	if a.joined[leg.ID] {
		delete(a.joined, leg.ID)
		a.call.service.metrics.participants.Dec()
		a.do(a.server.Leave(time.Now(), leg.ID))
	}
}

func (a *arbiter) expectListener() {
	a.expecting = true
	a.do(a.server.Join(time.Now(), floor.Participant{ID: expected, ReceiveOnly: true}, floor.Plain))
}

// listenerCame reports whether one was expected.
func (a *arbiter) listenerCame() bool {
	was := a.expecting
	if a.expecting = false; was {
		a.do(a.server.Leave(time.Now(), expected))
	}
	return was
}

func (a *arbiter) stop() {
	a.timer.Stop()
	a.call.service.metrics.participants.Sub(float64(len(a.joined)))
	clear(a.joined)
}

// Floor implements focus.Role. A talker keeps the floor until its buffered speech has been heard.
func (c *call) Floor(leg *focus.Leg, message floormsg.Message) {
	a := c.arbiter
	switch {
	case message.Type == floormsg.Ack:
	case !a.joined[leg.ID] || message.Type == floormsg.Release && a.server.Holds(leg.ID) && c.Buffered():
		a.waiting[leg.ID] = message
	default:
		delete(a.waiting, leg.ID)
		a.do(a.server.Receive(time.Now(), leg.ID, message))
	}
}

func (a *arbiter) drained() {
	for id, message := range a.waiting {
		if leg := a.call.Leg(id); leg != nil {
			a.call.Floor(leg, message)
		}
	}
}

// Voice implements focus.Role.
func (c *call) Voice(leg *focus.Leg, at time.Time) { c.arbiter.do(c.arbiter.server.Voice(at, leg.ID)) }

func (a *arbiter) tick() {
	a.deadline = time.Time{}
	for _, id := range a.server.Talkers() {
		if a.call.Buffered() {
			a.do(a.server.Voice(time.Now(), id))
		} else if leg := a.call.Leg(id); leg != nil {
			if at, ok := leg.LastVoice(); ok {
				a.do(a.server.Voice(at, id))
			}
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
	if a.server.Revision() != a.saved {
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
		if !c.rules.GetChat() {
			c.release(endInactive, nil)
		}
	case floor.Drop:
		if leg := c.Leg(action.ID); leg != nil {
			c.remove(leg, "it kept sending without the floor")
		}
	}
}

func (a *arbiter) checkpoint() *statepb.Floor {
	st := a.server.Standing()
	a.saved = a.server.Revision()
	f := &statepb.Floor{Class: statepb.Class(st.Class), T4: statepb.Millis(st.T4)}
	for _, t := range st.Turns {
		f.Turns = append(f.Turns, &statepb.Turn{Talker: uint32(t.Talker), Priority: uint32(t.Priority), RevokeCause: uint32(t.Revoked), T2: statepb.Millis(t.T2), T3: statepb.Millis(t.T3)})
	}
	for _, q := range st.Queue {
		f.Queue = append(f.Queue, &statepb.QueuedRequest{Leg: uint32(q.ID), Priority: uint32(q.Priority), Preempting: q.Preempting})
	}
	return f
}

func (a *arbiter) resume(f *statepb.Floor) {
	st := floor.Standing{Class: floor.Class(a.call.state.GetClass()), T4: statepb.Time(f.GetT4())}
	for _, t := range f.GetTurns() {
		st.Turns = append(st.Turns, floor.TurnStanding{
			Talker: floor.ParticipantID(t.GetTalker()), Priority: uint8(t.GetPriority()), Revoked: floormsg.RevokeCause(t.GetRevokeCause()),
			T2: statepb.Time(t.GetT2()), T3: statepb.Time(t.GetT3()),
		})
	}
	for _, q := range f.GetQueue() {
		st.Queue = append(st.Queue, floor.QueueStanding{ID: floor.ParticipantID(q.GetLeg()), Priority: uint8(q.GetPriority()), Preempting: q.GetPreempting()})
	}
	var participants []floor.Participant
	for leg := range a.call.Legs {
		a.joined[leg.ID], participants = true, append(participants, a.participant(leg))
	}
	a.call.service.metrics.participants.Add(float64(len(participants)))
	a.do(a.server.Resume(time.Now(), participants, st))
}
