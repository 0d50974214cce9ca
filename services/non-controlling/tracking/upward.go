package tracking

import (
	"cmp"
	"slices"
	"time"

	"github.com/mcptt/mcptt/internal/floor"
	"github.com/mcptt/mcptt/internal/wire/floormsg"
)

// FromMember handles a member's floor message.
func (r *Router) FromMember(now time.Time, id floor.ParticipantID, message floormsg.Message) []floor.Action {
	r.now = now
	switch m := r.members[id]; {
	case m == nil:
	case r.final:
		r.fromMember(m, message)
	case message.Type == floormsg.Request || message.Type == floormsg.Release: // the later one says what the member wants
		r.hold(heldMessage{id, message})
	}
	return r.finish()
}

// hold lets a repeated request keep its place.
func (r *Router) hold(next heldMessage) {
	same := func(h heldMessage) bool { return h.from == next.from }
	if i := slices.IndexFunc(r.held, same); i >= 0 && r.held[i].message.Type == next.message.Type {
		r.held[i] = next
	} else {
		r.held = append(slices.DeleteFunc(r.held, same), next)
	}
}

func (r *Router) fromMember(m *member, message floormsg.Message) {
	own := floormsg.Message{Type: message.Type, AckWanted: message.AckWanted, SSRC: message.SSRC, Indicator: message.Indicator}
	switch message.Type {
	case floormsg.Request:
		if m.ReceiveOnly {
			r.send(m.ID, floormsg.Message{Type: floormsg.Deny, DenyCause: floormsg.DenyReceiveOnly})
			return
		}
		if own.Priority, own.Alias = floormsg.Some(m.Effective(message.Priority.Value)), m.Alias; m.ShowLocation {
			own.Location = message.Location
		}
		m.asked = true
	case floormsg.Release:
		m.asked, m.carried = false, false
		r.silence(m)
	case floormsg.QueuePositionRequest:
	case floormsg.Ack:
		if !m.ackWanted {
			return
		}
		m.ackWanted, own.Source, own.Acked = false, message.Source, message.Acked
	default:
		return
	}
	r.up(m, own)
}

func (r *Router) up(m *member, message floormsg.Message) { r.send(Upstream, r.tracked(m, message)) }

// tracked names the member, by its user and by a reference that only this function can read.
func (r *Router) tracked(m *member, message floormsg.Message) floormsg.Message {
	if message.User, message.Indicator = m.User, message.Indicator&^floormsg.MultiTalker; m.MultiTalker { // only this function knows of the right
		message.Indicator |= floormsg.MultiTalker
	}
	message.Track = floormsg.TrackInfo{CanQueue: m.Queueing, ParticipantType: cmp.Or(m.Type, "unknown"), References: []uint32{uint32(m.ID) ^ r.salt}}
	return message
}

// Voice reports that a member has sent speech, about once a second. Without the floor it is told to stop.
func (r *Router) Voice(at time.Time, id floor.ParticipantID) []floor.Action {
	if m := r.members[id]; m != nil && r.final && !m.carried && !slices.Contains(r.talkers, id) && at.After(m.excusedUntil) {
		r.send(id, floormsg.Message{Type: floormsg.Revoke, RevokeCause: floormsg.RevokeNoPermission})
	}
	return r.finish()
}
