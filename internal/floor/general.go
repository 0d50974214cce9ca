package floor

import (
	"time"

	"github.com/mcptt/mcptt/internal/wire/floormsg"
)

// generalState is a state of the machine for general floor control (6.3.4).
type generalState uint8

const (
	gStartStop generalState = iota
	gFloorIdle
	gFloorTaken
	gPendingRevoke
)

// turn is one talker's hold on the floor. It is zero while the floor is free.
type turn struct {
	talker     ParticipantID
	priority   uint8
	granted    time.Time
	t1, t2, t3 time.Time
}

// lull is the time between turns. It is zero while the floor is held.
type lull struct {
	t4, t7 time.Time
	c7     int
}

// request is a participant's wish for the floor, with its effective priority.
type request struct {
	from     *member
	priority uint8
}

// arbitrate decides on the Floor Request of a participant that does not hold the floor.
func (s *Server) arbitrate(r request) {
	if s.state == gFloorIdle {
		s.requestWhileIdle(r)
	} else {
		s.requestWhileTaken(r)
	}
}

// requestWhileIdle is 'G: Floor Idle' (6.3.4.3).
func (s *Server) requestWhileIdle(r request) {
	switch {
	case len(s.members) == 1:
		s.send(r.from, denyMessage(floormsg.DenyOnlyParticipant))
	case r.from.ReceiveOnly:
		s.send(r.from, denyMessage(floormsg.DenyReceiveOnly))
	default:
		s.grant(r, Plain)
	}
}

// requestWhileTaken answers a request while another talks (6.3.5.4).
func (s *Server) requestWhileTaken(r request) {
	if r.from.ReceiveOnly {
		s.send(r.from, denyMessage(floormsg.DenyReceiveOnly))
	} else {
		s.send(r.from, denyMessage(floormsg.DenyTaken))
	}
}

// grant enters 'G: Floor Taken' (6.3.4.4).
func (s *Server) grant(r request, how Entry) {
	s.state, s.lull = gFloorTaken, lull{}
	s.turn = turn{talker: r.from.ID, priority: r.priority, granted: s.now, t1: s.now.Add(s.timers.T1)}
	s.do(Forward{From: r.from.ID})
	if how != ImplicitRequestInAnswer {
		s.send(r.from, s.grantedMessage())
	}
	s.broadcast(r.from.ID, s.statusMessage())
}

// talkerVoice restarts T1, and in 'G: Floor Taken' starts T2 (6.3.4.4, 6.3.4.5).
func (s *Server) talkerVoice(at time.Time) {
	if at.Before(s.turn.granted) {
		return
	}
	s.turn.t1 = later(s.turn.t1, at.Add(s.timers.T1))
	if s.state == gFloorTaken && s.turn.t2.IsZero() {
		s.turn.t2 = at.Add(s.timers.T2)
	}
}

// revoke enters 'G: pending Floor Revoke' (6.3.4.5). Voice is still forwarded there.
func (s *Server) revoke(cause floormsg.RevokeCause) {
	s.state = gPendingRevoke
	s.turn.t1, s.turn.t2, s.turn.t3 = time.Time{}, time.Time{}, s.now.Add(s.timers.T3)
	s.startRevoking(s.members[s.turn.talker], cause)
}

// free ends the turn, however that came about.
func (s *Server) free() {
	s.settle(s.members[s.turn.talker])
	s.do(Forward{})
	s.becomeIdle()
	s.announceIdle()
}

// becomeIdle enters 'G: Floor Idle' (6.3.4.3).
func (s *Server) becomeIdle() {
	s.state, s.turn, s.lull = gFloorIdle, turn{}, lull{t4: s.now.Add(s.timers.T4)}
}

// announceIdle sends Floor Idle to all, and has T7 repeat it up to C7 (6.3.4.3).
func (s *Server) announceIdle() {
	s.broadcast(0, s.statusMessage())
	s.lull.t7 = time.Time{}
	if s.lull.c7++; s.lull.c7 < s.timers.C7 {
		s.lull.t7 = s.now.Add(s.timers.T7)
	}
}

// reportInactive leaves it to call control whether T4 ends the call (6.3.4.3).
func (s *Server) reportInactive() {
	s.do(Inactive{})
	s.lull.t4 = s.now.Add(s.timers.T4)
}

// remove forgets a participant. A talker left with no listener is told to stop.
func (s *Server) remove(m *member) {
	if m.ID == s.turn.talker {
		s.free()
	}
	delete(s.members, m.ID)
	if s.state == gFloorTaken && len(s.members) == 1 {
		s.revoke(floormsg.RevokeOnlyParticipant)
	}
}
