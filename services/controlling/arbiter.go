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
	tracked   map[floor.ParticipantID]*tracked
	early     []early
	talkers   []floor.ParticipantID // as the feed was last told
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
		PreemptFrom: c.service.config.Policy.PreemptFrom, Details: c.service.config.Policy.FloorDetails, Temporary: c.temporary(),
	}
	return &arbiter{
		call: c, server: floor.NewServer(timers, policy, rand.Uint32()), joined: map[floor.ParticipantID]bool{},
		tracked: map[floor.ParticipantID]*tracked{}, locations: map[floor.ParticipantID]floormsg.Location{}, waiting: map[floor.ParticipantID]floormsg.Message{},
	}
}

func (a *arbiter) participant(leg *focus.Leg) floor.Participant {
	p := leg.Participant()
	p.Originator, p.Class = string(leg.User) == a.call.record.GetOriginator(), floor.Class(emergency.ClassOf(a.call.state, leg.User))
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
	a.call.service.metrics.Participants.Inc()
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
		a.call.service.metrics.Participants.Dec()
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
	a.call.service.metrics.Participants.Sub(float64(len(a.joined)))
	clear(a.joined)
}

// Floor implements focus.Role. A talker keeps the floor until its buffered speech has been heard.
func (c *call) Floor(leg *focus.Leg, message floormsg.Message) {
	a := c.arbiter
	switch {
	case message.Type == floormsg.Ack:
	case leg.Group != "":
		a.receiveTracked(leg, message)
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
func (c *call) Voice(leg *focus.Leg, at time.Time) {
	a := c.arbiter
	if leg.Group == "" {
		a.do(a.server.Voice(at, leg.ID))
		return
	}
	for _, id := range a.server.Talkers() { // its own function revokes a member who sends without the floor
		if a.legOf(id) == leg {
			a.do(a.server.Voice(at, id))
		}
	}
}

func (a *arbiter) tick() {
	a.deadline = time.Time{}
	for _, id := range a.server.Talkers() {
		if a.call.Buffered() {
			a.do(a.server.Voice(time.Now(), id))
		} else if leg := a.legOf(id); leg != nil {
			if at, ok := leg.LastVoice(); ok {
				a.do(a.server.Voice(at, id))
			}
		}
	}
	a.do(a.server.Tick(time.Now()))
}

func (a *arbiter) carryOutAll(actions []floor.Action) {
	for _, action := range actions {
		if !a.call.Ended {
			a.carryOut(action)
		}
	}
}

func (a *arbiter) do(actions []floor.Action) {
	a.carryOutAll(actions)
	a.forgetTracked()
	if a.server.Revision() != a.saved {
		a.call.Save()
	}
	// A timer that is early only costs a Tick with nothing to do.
	if deadline, ok := a.server.Deadline(); ok && !a.call.Ended && (a.deadline.IsZero() || deadline.Before(a.deadline)) {
		a.deadline = deadline
		a.timer.Set(&a.call.Queue, time.Until(deadline), a.tick)
	}
}

func (a *arbiter) carryOut(action floor.Action) {
	c := a.call
	switch action := action.(type) {
	case floor.Send:
		if leg := a.legOf(action.To); leg != nil {
			if t := a.tracked[action.To]; t != nil {
				action.Message.Track = t.track
			}
			a.reportSent(action)
			c.service.metrics.FloorSent(action.Message)
			leg.Send(action.Message)
			if action.Message.Type == floormsg.Granted && !leg.Asked.IsZero() {
				c.service.metrics.access.Observe(time.Since(leg.Asked).Seconds())
			}
		}
	case floor.Broadcast:
		c.service.metrics.FloorSent(action.Message)
		if t := a.tracked[action.Except]; t != nil && action.Message.Type == floormsg.Taken { // its function tells its own others
			action.Except = t.leg.ID
		}
		c.Broadcast(action.Message, action.Except)
	case floor.Forward:
		var legs []floor.ParticipantID
		for _, id := range action.From {
			if leg := a.legOf(id); leg != nil {
				legs = append(legs, leg.ID)
			}
		}
		c.Forward(legs)
		a.reportTalkers(action.From)
	case floor.Inactive: // 6.3.8.1
		if !c.rules.GetChat() {
			c.End(focus.EndInactive)
		}
	case floor.Drop:
		if leg := c.Leg(action.ID); leg != nil {
			c.Remove(leg, "it kept sending without the floor")
		}
	}
}

func (a *arbiter) checkpoint() *statepb.Floor {
	f := focus.FloorOf(a.server.Standing())
	a.saved, f.Tracked = a.server.Revision(), a.checkpointTracked()
	return f
}

func (a *arbiter) resume(f *statepb.Floor) {
	st := focus.StandingOf(f)
	st.Class = floor.Class(a.call.state.GetClass())
	var participants []floor.Participant
	for leg := range a.call.Legs {
		a.joined[leg.ID], participants = true, append(participants, a.participant(leg))
	}
	a.call.service.metrics.Participants.Add(float64(len(participants)))
	a.do(a.server.Resume(time.Now(), append(participants, a.resumeTracked(f.GetTracked())...), st))
}
