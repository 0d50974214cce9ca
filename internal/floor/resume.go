package floor

import (
	"slices"
	"time"

	"github.com/mcptt/mcptt/internal/wire/floormsg"
)

// Standing is what a server that takes over a call needs to know of its floor.
// It leaves out T1, which changes with every packet, and the repeats of messages.
type Standing struct {
	Class Class
	Turns []TurnStanding  // the oldest first
	Queue []QueueStanding // the next first
	T4    time.Time
}

// TurnStanding is one talker's part of a Standing.
type TurnStanding struct {
	Talker   ParticipantID
	Priority uint8
	Revoked  floormsg.RevokeCause // set while the talker has its grace
	T2, T3   time.Time
}

// QueueStanding is one waiting request's part of a Standing.
type QueueStanding struct {
	ID         ParticipantID
	Priority   uint8
	Preempting bool
}

// Standing returns how the floor stands.
func (s *Server) Standing() Standing {
	st := Standing{Class: s.class, T4: s.lull.t4}
	for _, t := range s.turns {
		st.Turns = append(st.Turns, TurnStanding{Talker: t.from.ID, Priority: t.priority, Revoked: t.from.revocation.cause, T2: t.t2, T3: t.t3})
	}
	for _, w := range s.queue {
		st.Queue = append(st.Queue, QueueStanding{ID: w.from.ID, Priority: w.priority, Preempting: w.preempting})
	}
	return st
}

// Revision returns a number that has risen if Standing differs from what it was at the last call.
func (s *Server) Revision() uint64 {
	st, old := s.Standing(), s.revised
	if st.Class != old.Class || !st.T4.Equal(old.T4) || !slices.Equal(st.Turns, old.Turns) || !slices.Equal(st.Queue, old.Queue) {
		s.revised = st
		s.revision++
	}
	return s.revision
}

// Resume starts a new server from another's standing. That may lag behind what
// the participants were last told, so all are told again.
func (s *Server) Resume(now time.Time, participants []Participant, st Standing) []Action {
	s.advance(now)
	s.class = st.Class
	for _, p := range participants {
		s.members[p.ID] = &member{Participant: p, excusedUntil: s.now.Add(Tail)}
	}
	s.resumeTurns(st.Turns)
	for _, q := range st.Queue {
		if m := s.members[q.ID]; m != nil && m.turn == nil {
			s.requeue(waiting{request: request{from: m, priority: q.Priority}, preempting: q.Preempting})
		}
	}
	if s.proceed(); len(s.turns) == 0 {
		if s.becomeIdle(); !st.T4.IsZero() {
			// The participants could not ask for the floor while they had no server.
			s.lull.t4 = later(st.T4, s.now.Add(min(s.timers.T4, s.timers.T1)))
		}
		s.announceIdle()
	}
	return s.finish()
}

func (s *Server) resumeTurns(turns []TurnStanding) {
	var resumed []TurnStanding
	for _, t := range turns {
		if m := s.members[t.Talker]; m != nil && m.turn == nil {
			s.beginTurn(request{from: m, priority: t.Priority})
			resumed = append(resumed, t)
		}
	}
	if len(resumed) == 0 {
		return
	}
	s.forward()
	s.announceTaken()
	for i, t := range s.turns {
		if t.t2 = resumed[i].T2; resumed[i].Revoked != 0 {
			s.revoke(t, resumed[i].Revoked)
			t.t3 = later(resumed[i].T3, s.now)
		} else { // one whose Floor Release is newer than the standing sends it again, so the floor need not wait for T1
			s.send(t.from, s.grantedMessage(t))
		}
	}
}
