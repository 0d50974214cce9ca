package floor

import (
	"time"

	"github.com/mcptt/mcptt/internal/wire/floormsg"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

// ParticipantID names a participant within one call. 0 is nobody.
type ParticipantID uint32

// Participant is what floor control knows of a member of the call.
type Participant struct {
	ID          ParticipantID
	User        ident.User // named in Floor Taken, unless empty
	MaxPriority uint8      // the negotiated mc_priority
	ReceiveOnly bool
}

// Server is the floor control server of one call: the general machine (6.3.4)
// and a machine for each participant (6.3.5). The cost of an event does not
// grow with the number of participants. Events that name an unknown participant
// are ignored.
type Server struct {
	timers Timers
	ssrc   uint32

	now      time.Time // the latest time of any event
	state    generalState
	turn     turn
	lull     lull
	sequence uint16 // of the latest Floor Taken or Floor Idle
	members  map[ParticipantID]*member
	t8s      []expiry // the running T8 timers, the earliest first

	actions []Action // of the event in hand
}

// NewServer returns the server of a call that has no participants yet.
// Its messages carry the given SSRC.
func NewServer(timers Timers, ssrc uint32) *Server {
	return &Server{timers: timers.withDefaults(), ssrc: ssrc, members: map[ParticipantID]*member{}}
}

// Join adds a participant, whose ID must not be 0. One that is there already
// starts afresh. An implicit request is granted if the floor is free and the
// participant may talk, even if it is alone so far; Talker tells whether it was,
// and so whether the SDP answer may say mc_granted. Anyone else learns how the floor stands.
func (s *Server) Join(now time.Time, p Participant, how Entry) []Action {
	if p.ID == 0 {
		panic("floor: a participant joined with ID 0")
	}
	s.advance(now)
	if s.turn.talker == p.ID {
		s.free()
	}
	m := &member{Participant: p, excusedUntil: s.now}
	s.members[p.ID] = m
	s.enter(m, how)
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
	return earliest(s.turn.t1, s.turn.t2, s.turn.t3, s.lull.t4, s.lull.t7, s.nextT8())
}

// Talker returns who holds the floor, or 0.
func (s *Server) Talker() ParticipantID { return s.turn.talker }

// expire handles one timer that is due at that time. In a tie the timer that
// makes the others needless goes first.
func (s *Server) expire(due time.Time) {
	switch {
	case due.Equal(s.turn.t1), due.Equal(s.turn.t3):
		s.free()
	case due.Equal(s.turn.t2):
		s.revoke(floormsg.RevokeTooLong)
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
