package tracking

import (
	"cmp"
	"slices"
	"time"

	"github.com/mcptt/mcptt/internal/floor"
	"github.com/mcptt/mcptt/internal/wire/floormsg"
)

// FromUpstream handles the controlling function's floor message.
func (r *Router) FromUpstream(now time.Time, message floormsg.Message) []floor.Action {
	r.now = now
	if references := message.Track.References; len(references) > 0 { // the last one is ours, and a member adds none
		message.Track = floormsg.TrackInfo{}
		if m := r.members[floor.ParticipantID(references[len(references)-1]^r.salt)]; m != nil {
			r.toMember(m, message)
		} else if message.Type == floormsg.Granted { // it has left, and its Floor Release was lost
			r.status = nil // so the next grant is announced, even to the talker before
			r.send(Upstream, floormsg.Message{Type: floormsg.Release, Track: floormsg.TrackInfo{References: references}})
		}
		return r.finish()
	}
	if message.AckWanted {
		r.send(Upstream, floormsg.Message{Type: floormsg.Ack, Source: floormsg.Some(floormsg.SourceNonControlling), Acked: floormsg.Some(message.Type)})
	}
	switch message.AckWanted, message.SSRC = false, r.ssrc; message.Type {
	case floormsg.Idle:
		r.idle(message)
	case floormsg.Taken:
		r.taken(message)
	case floormsg.ReleaseMultiTalker:
		for _, id := range r.Talkers() {
			if r.members[id].User == message.User {
				r.silence(r.members[id])
			}
		}
		r.actions = append(r.actions, floor.Broadcast{Message: message})
	default:
	}
	return r.finish()
}

// idle is put off while a carried talker's request is on its way.
func (r *Router) idle(message floormsg.Message) {
	if r.putOff = &message; slices.ContainsFunc(r.talkers, func(id floor.ParticipantID) bool { return r.members[id].carried }) {
		return
	}
	for _, id := range r.Talkers() {
		r.silence(r.members[id])
	}
	r.announce(message, 0)
}

// taken silences whom it does not name. A carried talker is not told, since its Floor Revoke says more.
func (r *Router) taken(message floormsg.Message) {
	var except floor.ParticipantID
	for _, id := range r.Talkers() {
		m := r.members[id]
		named := m.User == message.GrantedParty || slices.Contains(message.GrantedUsers, m.User)
		if m.carried || named && len(message.GrantedUsers) == 0 {
			except = id
		}
		if !named && message.Indicator&floormsg.MultiTalker == 0 {
			r.silence(m)
		}
	}
	r.announce(message, except)
}

func (r *Router) announce(status floormsg.Message, except floor.ParticipantID) {
	r.status, r.putOff = &status, nil
	r.actions = append(r.actions, floor.Broadcast{Except: except, Message: r.numbered(status)})
}

func (r *Router) toMember(m *member, message floormsg.Message) {
	switch message.Type {
	case floormsg.Granted:
		r.granted(m, message)
		return
	case floormsg.Revoke, floormsg.Deny, floormsg.QueuePositionInfo:
		if m.carried { // whatever the answer is called, it must stop
			r.unseat(m, cmp.Or(message.RevokeCause, floormsg.RevokePreempted))
			return
		}
		if message.Type == floormsg.Deny {
			m.asked = false
		}
	case floormsg.Taken, floormsg.Idle:
		ackWanted := message.AckWanted
		message = r.numbered(message)
		message.AckWanted = ackWanted
	default:
	}
	m.ackWanted = m.ackWanted || message.AckWanted
	r.send(m.ID, message)
}

// granted tells the other members too, since the controlling function sends no Floor Taken to the talker's function.
func (r *Router) granted(m *member, message floormsg.Message) {
	several := message.Indicator&floormsg.MultiTalker != 0
	known := !m.carried && slices.Contains(r.talkers, m.ID) && r.status != nil && r.status.Indicator == message.Indicator
	m.asked, m.carried, m.ackWanted = false, false, message.AckWanted
	r.permit(m, several)
	r.send(m.ID, message)
	if !known {
		r.announce(floormsg.Message{Type: floormsg.Taken, GrantedParty: m.User, MayRequest: floormsg.Some(true), Indicator: message.Indicator}, m.ID)
	}
}
