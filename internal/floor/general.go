package floor

import (
	"slices"
	"time"

	"github.com/mcptt/mcptt/internal/wire/floormsg"
)

// The state of the machine for general floor control (6.3.4) follows from the
// turns: 'G: Floor Idle' without any, and otherwise for each talker 'G: Floor
// Taken' or 'G: pending Floor Revoke'.

// turn is one talker's hold on the floor.
type turn struct {
	request
	granted         time.Time
	t1, t2, t3, t20 time.Time
	c20             int
}

func (t *turn) revoked() bool { return !t.t3.IsZero() }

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

// arbitrate decides on the request of a participant that does not hold the floor
// (6.3.4.3, 6.3.5.4). Only an implicit request is granted to one who is alone.
func (s *Server) arbitrate(r request, how Entry, mayPreempt bool) {
	place := s.placeOf(r.from)
	switch {
	case how == Plain && len(s.members) == 1:
		s.send(r.from, denyMessage(floormsg.DenyOnlyParticipant))
	case !s.policy.mayTalk(r.from):
		s.send(r.from, denyMessage(floormsg.DenyReceiveOnly))
	case place < 0 && s.hasRoomFor(r.from) && s.placeFor(waiting{request: r}) == 0:
		s.grant(r, how)
	case mayPreempt && (place < 0 || !s.queue[place].preempting) && s.canPreempt(r):
		s.dequeue(r.from)
		s.enqueue(waiting{request: r, preempting: true})
	case place >= 0: // it keeps its place, and is told again
		s.queue[place].told = floormsg.QueueInfo{}
	case !s.policy.mayQueue(r.from):
		s.send(r.from, denyMessage(floormsg.DenyTaken))
	case len(s.queue) >= s.policy.QueueDepth:
		s.send(r.from, denyMessage(floormsg.DenyQueueFull))
	default:
		s.enqueue(waiting{request: r})
	}
	s.proceed()
}

// hasRoomFor reports whether a participant can talk without ending another's turn.
func (s *Server) hasRoomFor(m *member) bool {
	return len(s.turns) == 0 || len(s.turns) < s.policy.MaxTalkers && m.MultiTalker &&
		!slices.ContainsFunc(s.turns, func(t *turn) bool { return !t.from.MultiTalker })
}

// proceed follows every change to the turns or the queue. It serves the queue,
// with no Floor Idle between turns (6.3.4.3), and announces what has changed.
func (s *Server) proceed() {
	for again := true; again; {
		again = s.grantHead() || s.preempt()
	}
	if len(s.ended) > 0 {
		if s.forward(); len(s.turns) == 0 {
			s.becomeIdle()
			s.announceIdle()
		}
	}
	s.tellNewPlaces()
}

// grantHead grants the first request in the queue if there is room, and starts T20 (6.3.4.4).
func (s *Server) grantHead() bool {
	if len(s.queue) == 0 || !s.hasRoomFor(s.queue[0].from) {
		return false
	}
	head := s.queue[0].request
	s.dequeue(head.from)
	s.grant(head, Plain)
	s.countGranted(head.from.turn)
	return true
}

// grant enters 'G: Floor Taken' (6.3.4.4).
func (s *Server) grant(r request, how Entry) {
	s.beginTurn(r)
	s.forward()
	if how != ImplicitRequestInAnswer {
		s.send(r.from, s.grantedMessage(r.from.turn))
	}
	s.announceTaken()
}

func (s *Server) beginTurn(r request) {
	s.settle(r.from)
	r.from.turn = &turn{request: r, granted: s.now, t1: s.now.Add(s.timers.T1)}
	s.turns, s.lull = append(s.turns, r.from.turn), lull{}
}

// countGranted has T20 repeat Floor Granted up to C20 (6.3.4.4).
func (s *Server) countGranted(t *turn) {
	t.t20 = time.Time{}
	if t.c20++; t.c20 < s.timers.C20 {
		t.t20 = s.now.Add(s.timers.T20)
	}
}

// forward reports the talkers, and in a multi-talker call who has stopped while others go on.
func (s *Server) forward() {
	s.do(Forward{From: s.Talkers()})
	for _, m := range s.ended {
		if s.policy.multiTalker() && len(s.turns) > 0 {
			s.broadcast(m.ID, s.releasedMessage(m))
			if s.members[m.ID] == m && m.turn == nil {
				s.send(m, s.statusMessage())
			}
		}
	}
	s.ended = nil
}

// announceTaken sends Floor Taken to all but a lone talker.
func (s *Server) announceTaken() {
	var except ParticipantID
	if len(s.turns) == 1 {
		except = s.turns[0].from.ID
	}
	s.broadcast(except, s.statusMessage())
}

// talkerVoice restarts T1 and stops T20, and in 'G: Floor Taken' starts T2 (6.3.4.4, 6.3.4.5).
func (s *Server) talkerVoice(t *turn, at time.Time) {
	if at.Before(t.granted) {
		return
	}
	t.t1, t.t20 = later(t.t1, at.Add(s.timers.T1)), time.Time{}
	if !t.revoked() && t.t2.IsZero() {
		t.t2 = at.Add(s.timers.T2)
	}
}

// revoke enters 'G: pending Floor Revoke' (6.3.4.5). Voice is still forwarded there.
func (s *Server) revoke(t *turn, cause floormsg.RevokeCause) {
	*t = turn{request: t.request, granted: t.granted, t3: s.now.Add(s.timers.T3)}
	s.startRevoking(t.from, cause)
}

// endTurn takes a talker off the floor, and leaves it to proceed to announce that.
func (s *Server) endTurn(t *turn) {
	s.settle(t.from)
	t.from.turn = nil
	s.turns = slices.DeleteFunc(s.turns, func(other *turn) bool { return other == t })
	s.ended = append(s.ended, t.from)
}

// free ends a turn, however that came about.
func (s *Server) free(t *turn) {
	s.endTurn(t)
	s.proceed()
}

// becomeIdle enters 'G: Floor Idle' (6.3.4.3).
func (s *Server) becomeIdle() { s.lull = lull{t4: s.now.Add(s.timers.T4)} }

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

// withdraw forgets a participant with its turn or its request.
func (s *Server) withdraw(m *member) {
	delete(s.members, m.ID)
	s.dequeue(m)
	if m.turn != nil {
		s.endTurn(m.turn)
	}
}

// remove forgets a participant. One who is left with no listener neither talks nor waits.
func (s *Server) remove(m *member) {
	s.withdraw(m)
	if len(s.members) == 1 && len(s.queue) == 1 {
		s.send(s.queue[0].from, denyMessage(floormsg.DenyOnlyParticipant))
		s.queue = nil
	}
	s.proceed()
	if len(s.members) == 1 && len(s.turns) == 1 && !s.turns[0].revoked() {
		s.revoke(s.turns[0], floormsg.RevokeOnlyParticipant)
	}
}
