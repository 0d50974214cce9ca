package floor

import (
	"time"

	"github.com/mcptt/mcptt/internal/wire/floormsg"
)

// Standing is what a server that takes over a call needs to know of its floor.
// It leaves out T1, which changes with every packet, and the repeats of messages.
type Standing struct {
	Talker   ParticipantID
	Priority uint8
	// Revoked is set while the talker has its grace.
	Revoked    floormsg.RevokeCause
	T2, T3, T4 time.Time
}

// Standing returns how the floor stands.
func (s *Server) Standing() Standing {
	st := Standing{Talker: s.turn.talker, Priority: s.turn.priority, T2: s.turn.t2, T3: s.turn.t3, T4: s.lull.t4}
	if s.state == gPendingRevoke {
		st.Revoked = s.members[s.turn.talker].revocation.cause
	}
	return st
}

// Resume starts a new server from another's standing. That may lag behind what
// the participants were last told, so all are told again.
func (s *Server) Resume(now time.Time, participants []Participant, st Standing) []Action {
	s.advance(now)
	for _, p := range participants {
		s.members[p.ID] = &member{Participant: p, excusedUntil: s.now.Add(Tail)}
	}
	talker := s.members[st.Talker]
	if talker == nil {
		if s.becomeIdle(); !st.T4.IsZero() {
			// The participants could not ask for the floor while they had no server.
			s.lull.t4 = later(st.T4, s.now.Add(min(s.timers.T4, s.timers.T1)))
		}
		s.announceIdle()
		return s.finish()
	}
	s.grant(request{from: talker, priority: st.Priority}, ImplicitRequestInAnswer)
	if s.turn.t2 = st.T2; st.Revoked != 0 {
		s.revoke(st.Revoked)
		s.turn.t3 = st.T3
	}
	return s.finish()
}
