package controlling

import (
	"cmp"
	"slices"
	"time"

	"github.com/mcptt/mcptt/internal/floor"
	"github.com/mcptt/mcptt/internal/focus"
	"github.com/mcptt/mcptt/internal/state/statepb"
	"github.com/mcptt/mcptt/internal/wire/floormsg"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/services/controlling/emergency"
)

const (
	// firstTracked is above any leg's number.
	firstTracked floor.ParticipantID = 1 << 31
	// maxTracked is more than can talk and wait at once. maxEarly bounds what is kept until the call has started.
	maxTracked = 1024
	maxEarly   = 256
)

// tracked is a participant behind a non-controlling function, which Track Info names (TS 24.380 6.5).
type tracked struct {
	leg   *focus.Leg
	user  ident.User
	alias string
	track floormsg.TrackInfo
	// alone is set if it may not talk beside others.
	alone bool
}

// early is a constituent's message from before the call has started.
type early struct {
	leg     *focus.Leg
	message floormsg.Message
	// talking is set for the request of somebody who was talking when its call was merged.
	talking bool
}

// legOf returns the leg by which a floor participant is reached, or nil.
func (a *arbiter) legOf(id floor.ParticipantID) *focus.Leg {
	if t := a.tracked[id]; t != nil {
		return t.leg
	}
	return a.call.Leg(id)
}

func (a *arbiter) userOf(id floor.ParticipantID) ident.User {
	if t := a.tracked[id]; t != nil {
		return t.user
	}
	if leg := a.call.Leg(id); leg != nil {
		return leg.User
	}
	return ""
}

func (a *arbiter) trackedParticipant(id floor.ParticipantID) floor.Participant {
	t := a.tracked[id]
	return floor.Participant{
		ID: id, User: t.user, MaxPriority: t.leg.FloorPriority(), Queueing: t.track.CanQueue && t.leg.Queueing(), MultiTalker: !t.alone,
		Class: floor.Class(emergency.ClassOf(a.call.state, t.user)), Alias: t.alias, ShowLocation: true,
	}
}

// sender returns the participant that a constituent's message is from, which without Track Info is the function itself.
func (a *arbiter) sender(leg *focus.Leg, message floormsg.Message) floor.ParticipantID {
	if len(message.Track.References) == 0 {
		return leg.ID
	}
	for id, t := range a.tracked {
		if t.leg == leg && slices.Equal(t.track.References, message.Track.References) {
			return id
		}
	}
	if len(a.tracked) >= maxTracked {
		return 0
	}
	id := firstTracked
	for a.tracked[id] != nil {
		id++
	}
	t := &tracked{leg: leg, user: message.User, alias: message.Alias, track: message.Track}
	t.alone = leg.Partner == "" && message.Indicator&floormsg.MultiTalker == 0                               // another vendor's function need not say
	if t.user == "" || leg.Partner != "" && a.call.service.partners.OfUser(t.user).Domain() != leg.Partner { // a partner can assert only its own users
		t.user, t.alias = leg.User, ""
	}
	a.tracked[id] = t
	a.server.Introduce(time.Now(), a.trackedParticipant(id)) // a newcomer changes nothing
	return id
}

// receiveTracked serves a constituent's floor message.
func (a *arbiter) receiveTracked(leg *focus.Leg, message floormsg.Message) {
	if a.keepEarly(early{leg: leg, message: message}) {
		return
	}
	if message.Type == floormsg.Release && len(message.Track.References) == 0 {
		a.regrant(leg)
	}
	a.do(a.server.Receive(time.Now(), a.sender(leg, message), message))
}

// regrant repeats Floor Granted for a function that asks how the floor stands. It may have
// been adopted from a checkpoint that is older than the grant, and only Track Info names the talker.
func (a *arbiter) regrant(leg *focus.Leg) {
	for _, id := range a.server.Talkers() {
		if t := a.tracked[id]; t != nil && t.leg == leg {
			a.do(a.server.Receive(time.Now(), id, floormsg.Message{Type: floormsg.Request}))
		}
	}
}

// carry serves the request of somebody who was talking when its call was merged.
func (a *arbiter) carry(leg *focus.Leg, request floormsg.Message) {
	if !a.keepEarly(early{leg, request, true}) {
		a.do(a.server.Carry(time.Now(), a.sender(leg, request), request.Priority.Value))
	}
}

func (a *arbiter) keepEarly(e early) bool {
	if !a.joined[e.leg.ID] && len(a.early) < maxEarly {
		a.early = append(a.early, e)
	}
	return !a.joined[e.leg.ID]
}

// initialise ends 'G: Floor Initialising' (TS 24.380 6.3.4.9). Of those who were talking, the highest priority goes on.
func (a *arbiter) initialise() {
	gathered := a.early
	a.early = nil
	rank := func(e early) int {
		if e.talking {
			return 1 + int(e.message.Priority.Value)
		}
		return 0
	}
	slices.SortStableFunc(gathered, func(x, y early) int { return cmp.Compare(rank(y), rank(x)) })
	for _, e := range gathered {
		if !a.joined[e.leg.ID] {
			continue
		}
		if e.talking {
			a.carry(e.leg, e.message)
		} else {
			a.receiveTracked(e.leg, e.message)
		}
	}
}

// forgetTracked removes those of a leg that has left, and those who neither talk nor wait.
func (a *arbiter) forgetTracked() {
	for id, t := range a.tracked {
		if !a.joined[t.leg.ID] || !a.server.Engaged(id) {
			actions := a.server.Leave(time.Now(), id)
			delete(a.tracked, id)
			a.carryOutAll(actions)
		}
	}
}

// reclassify follows a change of who is in an emergency.
func (a *arbiter) reclassify() {
	for id := range a.tracked {
		a.do(a.server.Update(time.Now(), a.trackedParticipant(id)))
	}
}

func (a *arbiter) checkpointTracked() (records []*statepb.Tracked) {
	for id, t := range a.tracked {
		records = append(records, &statepb.Tracked{
			Id: uint32(id), Leg: uint32(t.leg.ID), User: string(t.user), Queueing: t.track.CanQueue, ParticipantType: t.track.ParticipantType, References: t.track.References,
		})
	}
	return records
}

func (a *arbiter) resumeTracked(records []*statepb.Tracked) (participants []floor.Participant) {
	for _, r := range records {
		if id, leg := floor.ParticipantID(r.GetId()), a.call.Leg(floor.ParticipantID(r.GetLeg())); leg != nil {
			track := floormsg.TrackInfo{CanQueue: r.GetQueueing(), ParticipantType: r.GetParticipantType(), References: r.GetReferences()}
			a.tracked[id] = &tracked{leg: leg, user: ident.User(r.GetUser()), track: track}
			participants = append(participants, a.trackedParticipant(id))
		}
	}
	return participants
}
