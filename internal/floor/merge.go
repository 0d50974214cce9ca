package floor

import (
	"time"

	"github.com/mcptt/mcptt/internal/wire/floormsg"
)

// Those behind a non-controlling function are participants only while they talk or wait (6.3.5, 6.5).

// Introduce adds a participant, or updates it, without telling it how the floor stands.
func (s *Server) Introduce(now time.Time, p Participant) []Action {
	if s.members[p.ID] != nil {
		return s.Update(now, p)
	}
	s.advance(now)
	s.members[p.ID] = &member{Participant: p, excusedUntil: s.now}
	return nil
}

// Engaged reports whether a participant holds the floor or waits for it.
func (s *Server) Engaged(id ParticipantID) bool {
	m := s.members[id]
	return m != nil && (m.turn != nil || s.placeOf(m) >= 0)
}

// Carry decides on a participant who was talking when its call was merged (6.3.4.9). It goes on if there is room, and is revoked if not.
func (s *Server) Carry(now time.Time, id ParticipantID, priority uint8) []Action {
	s.advance(now)
	switch m := s.members[id]; {
	case m == nil:
	case m.turn != nil:
		s.send(m, s.grantedMessage(m.turn))
	case s.policy.mayTalk(m) && s.hasRoomFor(m):
		s.dequeue(m)
		s.grant(request{from: m, priority: m.Effective(priority)}, Plain)
		s.countGranted(m.turn)
		s.proceed()
	default:
		s.send(m, revokeMessage(floormsg.RevokePreempted))
	}
	return s.finish()
}
