package floor

import (
	"time"

	"github.com/mcptt/mcptt/internal/wire/floormsg"
)

// Server is the floor control server of one call: the general machine (6.3.4)
// and a machine for each participant (6.3.5). The cost of an event does not
// grow with the number of participants. Events that name an unknown participant
// are ignored.
type Server struct {
	timers Timers
	policy Policy
	ssrc   uint32

	now      time.Time // the latest time of any event
	class    Class
	turns    []*turn   // the oldest first
	queue    []waiting // the next first
	lull     lull
	sequence uint16 // of the latest Floor Taken or Floor Idle
	members  map[ParticipantID]*member
	t8s      []expiry // the running T8 timers, the earliest first

	revision uint64
	revised  Standing // as of that revision

	actions []Action  // of the event in hand
	ended   []*member // whose turns it has ended, until that is announced
}

// NewServer returns the server of a call that has no participants yet.
// Its messages carry the given SSRC.
func NewServer(timers Timers, policy Policy, ssrc uint32) *Server {
	timers = timers.withDefaults()
	policy.MaxTalkers, policy.QueueDepth = max(policy.MaxTalkers, 1), min(policy.QueueDepth, maxPosition)
	if policy.AudioCutIn { // it knows neither queue nor grace
		policy.QueueDepth, timers.T3 = 0, 0
	}
	return &Server{timers: timers, policy: policy, ssrc: ssrc, members: map[ParticipantID]*member{}}
}

// Join adds a participant, whose ID must not be 0. One that is there already
// starts afresh. An implicit request is granted if the floor is free and the
// participant may talk, even if it is alone so far; Holds tells whether it was,
// and so whether the SDP answer may say mc_granted. Anyone else learns how the
// floor stands. An implicit request pre-empts only a talker of a lower class.
func (s *Server) Join(now time.Time, p Participant, how Entry) []Action {
	if p.ID == 0 {
		panic("floor: a participant joined with ID 0")
	}
	s.advance(now)
	if old := s.members[p.ID]; old != nil {
		s.withdraw(old)
		s.proceed()
	}
	m := &member{Participant: p, excusedUntil: s.now}
	s.members[p.ID] = m
	s.enter(m, how)
	return s.finish()
}

// Update changes a participant's attributes. Its request moves if its rank
// changes, and its turn is revoked if it may talk no longer.
func (s *Server) Update(now time.Time, p Participant) []Action {
	s.advance(now)
	m := s.members[p.ID]
	if m == nil {
		return nil
	}
	oldClass := m.Class
	m.Participant = p
	if i := s.placeOf(m); i >= 0 {
		w := s.queue[i]
		w.priority = m.Effective(w.priority)
		if m.Class != oldClass || w.priority != s.queue[i].priority || !s.policy.mayTalk(m) || !w.preempting && !s.policy.mayQueue(m) {
			s.requeue(w)
		}
	}
	if m.turn != nil && !m.turn.revoked() && !s.policy.mayTalk(m) {
		s.revoke(m.turn, floormsg.RevokeNoPermission)
	}
	s.proceed()
	return s.finish()
}

// SetClass sets the class of the call, which the Floor Indicator shows, and announces a change.
func (s *Server) SetClass(now time.Time, class Class) []Action {
	s.advance(now)
	if class == s.class {
		return nil
	}
	s.class = class
	for _, t := range s.turns {
		if !t.revoked() {
			s.send(t.from, s.grantedMessage(t))
		}
	}
	if len(s.turns) > 0 {
		s.announceTaken()
	} else if len(s.members) > 0 {
		s.broadcast(0, s.statusMessage())
	}
	return s.finish()
}

// Request handles an implicit request made during the call, which may pre-empt
// like any other. Holds tells whether it was granted at once.
func (s *Server) Request(now time.Time, id ParticipantID, how Entry) []Action {
	s.advance(now)
	m := s.members[id]
	if m == nil || how == Plain {
		return nil
	}
	if m.turn != nil && m.turn.revoked() {
		s.endTurn(m.turn)
	}
	if m.turn == nil {
		s.settle(m)
		s.arbitrate(m.implicitRequest(), how, true)
	} else if how == ImplicitRequest {
		s.send(m, s.grantedMessage(m.turn))
	}
	return s.finish()
}

// Leave removes a participant.
func (s *Server) Leave(now time.Time, id ParticipantID) []Action {
	s.advance(now)
	if m := s.members[id]; m != nil {
		s.remove(m)
	}
	return s.finish()
}

// Receive handles a participant's floor message.
func (s *Server) Receive(now time.Time, id ParticipantID, msg floormsg.Message) []Action {
	s.advance(now)
	if m := s.members[id]; m != nil {
		if msg.AckWanted {
			s.send(m, acknowledgement(msg, floormsg.SourceControlling))
		}
		s.receive(m, msg)
	}
	return s.finish()
}

// Voice reports that a participant sent a voice packet at the given time, which
// may lie before events already handled. It is not needed for each packet: only
// for the first of a turn, for the talker's latest just before each Tick, and
// about once a second for a participant that sends without permission.
func (s *Server) Voice(at time.Time, id ParticipantID) []Action {
	s.advance(at)
	if m := s.members[id]; m != nil {
		s.voice(m, at)
	}
	return s.finish()
}

// Tick handles the timers that have expired, the earliest first.
func (s *Server) Tick(now time.Time) []Action {
	s.advance(now)
	for {
		due, running := s.Deadline()
		if !running || due.After(now) {
			return s.finish()
		}
		s.expire(due)
		s.pruneT8s()
	}
}

// Deadline returns when Tick is next needed, if at all. Any event can change it.
func (s *Server) Deadline() (time.Time, bool) {
	due, running := earliest(s.lull.t4, s.lull.t7, s.nextT8())
	for _, t := range s.turns {
		due, running = earliest(due, t.t1, t.t2, t.t3, t.t20)
	}
	return due, running
}

// Holds reports whether a participant holds the floor, if only for its grace.
func (s *Server) Holds(id ParticipantID) bool {
	m := s.members[id]
	return m != nil && m.turn != nil
}

// Talkers returns who holds the floor, the oldest turn first.
func (s *Server) Talkers() []ParticipantID {
	var ids []ParticipantID
	for _, t := range s.turns {
		ids = append(ids, t.from.ID)
	}
	return ids
}

// expire handles one timer that is due at that time. In a tie the timer that
// makes the others needless goes first.
func (s *Server) expire(due time.Time) {
	for _, t := range s.turns {
		switch {
		case due.Equal(t.t1), due.Equal(t.t3):
			s.free(t)
		case due.Equal(t.t2):
			s.revoke(t, floormsg.RevokeTooLong)
		case due.Equal(t.t20):
			s.send(t.from, s.grantedMessage(t))
			s.countGranted(t)
		default:
			continue
		}
		return
	}
	switch {
	case due.Equal(s.lull.t4):
		s.reportInactive()
	case due.Equal(s.lull.t7):
		s.announceIdle()
	default:
		s.expireT8(s.members[s.t8s[0].id])
	}
}

func (s *Server) advance(now time.Time) { s.now = later(s.now, now) }

func (s *Server) finish() []Action {
	s.pruneT8s()
	actions := s.actions
	s.actions = nil
	return actions
}

func (s *Server) do(a Action) { s.actions = append(s.actions, a) }

func (s *Server) send(to *member, msg floormsg.Message) {
	msg.SSRC = s.ssrc
	s.do(Send{To: to.ID, Message: msg})
}

func (s *Server) broadcast(except ParticipantID, msg floormsg.Message) {
	msg.SSRC = s.ssrc
	s.do(Broadcast{Except: except, Message: msg})
}
