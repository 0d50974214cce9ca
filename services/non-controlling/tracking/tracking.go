// Package tracking is the floor control of a non-controlling function (TS 24.380 6.5). It does not
// arbitrate: it passes members' messages up with Track Info, and the answers down by it. It has no socket or clock.
package tracking

import (
	"math"
	"slices"
	"time"

	"github.com/mcptt/mcptt/internal/floor"
	"github.com/mcptt/mcptt/internal/wire/floormsg"
)

// Upstream is the controlling function, in floor.Send. A floor.Broadcast never reaches it.
const Upstream floor.ParticipantID = math.MaxUint32

// Member is a participant in the constituent group's call.
type Member struct {
	floor.Participant
	// Type is its participant-type.
	Type string
}

type member struct {
	Member
	// asked is set while its request has had no outcome, so that it is withdrawn if the member leaves.
	asked bool
	// ackWanted is set while the controlling function waits for its Floor Ack.
	ackWanted bool
	// carried is set while it talks by a grant from before the merge.
	carried      bool
	excusedUntil time.Time
}

type heldMessage struct {
	from    floor.ParticipantID
	message floormsg.Message
}

// Router is the floor of one constituent group's call. It holds members' messages back until Finalise.
type Router struct {
	salt, ssrc uint32
	members    map[floor.ParticipantID]*member
	talkers    []floor.ParticipantID
	// status is the latest Floor Taken or Floor Idle, once there is one.
	status *floormsg.Message
	// putOff is a Floor Idle that the members have yet to get.
	putOff   *floormsg.Message
	sequence uint16
	final    bool
	held     []heldMessage

	now     time.Time
	actions []floor.Action
}

// New returns a router without members. The salt makes their references, so one that takes over a call needs the same.
func New(salt, ssrc uint32) *Router {
	return &Router{salt: salt, ssrc: ssrc, members: map[floor.ParticipantID]*member{}}
}

// Talkers returns whose voice goes to the others.
func (r *Router) Talkers() []floor.ParticipantID { return slices.Clone(r.talkers) }

// Join adds a member, or updates it. A new one learns how the floor stands.
func (r *Router) Join(m Member) []floor.Action {
	if known := r.members[m.ID]; known != nil {
		known.Member = m
	} else if r.members[m.ID] = (&member{Member: m}); r.status != nil {
		r.send(m.ID, r.numbered(*r.status))
	}
	return r.finish()
}

// Leave removes a member, and gives up its turn or its place in the queue.
func (r *Router) Leave(now time.Time, id floor.ParticipantID) []floor.Action {
	if m := r.members[id]; m != nil {
		r.now = now
		if m.asked || m.carried || slices.Contains(r.talkers, id) {
			r.up(m, floormsg.Message{Type: floormsg.Release})
		}
		r.silence(m)
		delete(r.members, id)
	}
	return r.finish()
}

// Initialise is the first step of a switch from another controlling function (6.5.2.3). Those who talk go on, and
// their requests are returned for the INFO. Those who wait ask again at Finalise.
func (r *Router) Initialise(st floor.Standing) (requests []floormsg.Message, actions []floor.Action) {
	r.final, r.held, r.putOff = false, nil, nil
	for _, turn := range st.Turns {
		if m := r.members[turn.Talker]; m != nil && turn.Revoked == 0 {
			m.carried = true
			r.permit(m, true)
			requests = append(requests, r.tracked(m, floormsg.Message{Type: floormsg.Request, SSRC: r.ssrc, Priority: floormsg.Some(turn.Priority)}))
		}
	}
	for _, q := range st.Queue {
		r.held = append(r.held, heldMessage{q.ID, floormsg.Message{Type: floormsg.Request, SSRC: r.ssrc, Priority: floormsg.Some(q.Priority)}})
	}
	return requests, r.finish()
}

// Finalise is the second step (6.3.5.3), and the end of any set-up: what was held back goes up.
func (r *Router) Finalise(now time.Time) []floor.Action {
	held := r.held
	r.now, r.final, r.held = now, true, nil
	for _, h := range held {
		if m := r.members[h.from]; m != nil {
			r.fromMember(m, h.message)
		}
	}
	return r.finish()
}

// Expire revokes the carried talkers about whom the controlling function has said nothing.
func (r *Router) Expire(now time.Time) []floor.Action {
	r.now = now
	for _, m := range r.members {
		if m.carried {
			r.unseat(m, floormsg.RevokeOther)
		}
	}
	return r.finish()
}

// Standing returns who talks and who waits.
func (r *Router) Standing() (st floor.Standing) {
	for _, id := range r.talkers {
		st.Turns = append(st.Turns, floor.TurnStanding{Talker: id, Priority: r.members[id].Effective(math.MaxUint8)})
	}
	return st
}

// Resume goes on from another router's standing. A Floor Release without Track Info makes the controlling function say how the floor stands.
func (r *Router) Resume(now time.Time, st floor.Standing) []floor.Action {
	r.now, r.final = now, true
	for _, m := range r.members {
		m.excusedUntil = now.Add(floor.Tail)
	}
	for _, turn := range st.Turns {
		if m := r.members[turn.Talker]; m != nil {
			r.permit(m, true)
		}
	}
	r.send(Upstream, floormsg.Message{Type: floormsg.Release})
	return r.finish()
}

// permit lets a member talk, in place of the others unless several may.
func (r *Router) permit(m *member, beside bool) {
	for _, id := range r.Talkers() {
		if !beside && id != m.ID {
			r.silence(r.members[id])
		}
	}
	if !slices.Contains(r.talkers, m.ID) {
		r.talkers = append(r.talkers, m.ID)
		r.actions = append(r.actions, floor.Forward{From: r.Talkers()})
	}
}

func (r *Router) silence(m *member) {
	if i := slices.Index(r.talkers, m.ID); i >= 0 {
		r.talkers, m.excusedUntil = slices.Delete(r.talkers, i, i+1), r.now.Add(floor.Tail)
		r.actions = append(r.actions, floor.Forward{From: r.Talkers()})
	}
}

// unseat ends a carried talker's turn.
func (r *Router) unseat(m *member, cause floormsg.RevokeCause) {
	m.carried = false
	r.silence(m)
	m.excusedUntil = r.now.Add(floor.Tail)
	r.send(m.ID, floormsg.Message{Type: floormsg.Revoke, RevokeCause: cause})
}

// numbered gives a Floor Taken or Floor Idle this function's own sequence number.
func (r *Router) numbered(status floormsg.Message) floormsg.Message {
	r.sequence++
	status.Sequence, status.AckWanted, status.SSRC, status.Track = floormsg.Some(r.sequence), false, r.ssrc, floormsg.TrackInfo{}
	return status
}

func (r *Router) send(to floor.ParticipantID, message floormsg.Message) {
	if to != Upstream || message.SSRC == 0 {
		message.SSRC = r.ssrc
	}
	r.actions = append(r.actions, floor.Send{To: to, Message: message})
}

func (r *Router) finish() []floor.Action {
	if r.putOff != nil {
		r.idle(*r.putOff)
	}
	actions := r.actions
	r.actions = nil
	return actions
}
