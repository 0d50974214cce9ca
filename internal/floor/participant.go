package floor

import (
	"slices"
	"time"

	"github.com/mcptt/mcptt/internal/wire/floormsg"
)

// member is the server's machine towards one participant (6.3.5). Its state is
// not stored but follows from the general state, so a grant touches no listener.
type member struct {
	Participant
	turn         *turn     // nil unless it holds the floor
	excusedUntil time.Time // voice from before this draws no Floor Revoke
	revocation   revocation
}

// participantState is a state of that machine. The two states 'U: not permitted
// and Floor Idle' and 'and Floor Taken' are one here, told apart by the general state.
type participantState uint8

const (
	uNotPermitted participantState = iota
	uPermitted
	uPendingRevoke
	uSendsMedia
)

func (s *Server) stateOf(m *member) participantState {
	switch talks, revoked := m.turn != nil, m.revocation.cause != 0; {
	case talks && revoked:
		return uPendingRevoke
	case talks:
		return uPermitted
	case revoked:
		return uSendsMedia
	}
	return uNotPermitted
}

// enter is 'Start-stop' (6.3.5.2).
func (s *Server) enter(m *member, how Entry) {
	if len(s.turns) == 0 && s.lull.t4.IsZero() {
		s.becomeIdle()
	}
	if how != Plain {
		lower := func(t *turn) bool { return t.from.Class < m.Class }
		s.arbitrate(m.implicitRequest(), how, slices.ContainsFunc(s.turns, lower))
	}
	if m.turn == nil {
		s.send(m, s.statusMessage())
	}
}

func (m *member) implicitRequest() request {
	return request{from: m, priority: m.Effective(m.MaxPriority)}
}

// receive passes a message to the participant's state, which drops one that it has no procedure for.
func (s *Server) receive(m *member, msg floormsg.Message) {
	switch s.stateOf(m) {
	case uNotPermitted:
		s.notPermitted(m, msg)
	case uPermitted:
		s.permitted(m, msg)
	case uPendingRevoke:
		s.pendingRevoke(m, msg)
	case uSendsMedia:
		s.sendsMedia(m, msg)
	}
}

// notPermitted is 'U: not permitted and Floor Idle' (6.3.5.3) and 'U: not
// permitted and Floor Taken' (6.3.5.4).
func (s *Server) notPermitted(m *member, msg floormsg.Message) {
	switch msg.Type {
	case floormsg.Request:
		if m.ShowLocation && msg.Location.Present {
			m.Location = msg.Location
		}
		s.arbitrate(request{from: m, priority: m.Effective(msg.Priority.Value)}, Plain, true)
	case floormsg.Release:
		s.dequeue(m)
		s.send(m, s.statusMessage())
		s.proceed()
	case floormsg.QueuePositionRequest:
		s.tellPlace(m)
	default:
	}
}

// permitted is 'U: permitted' (6.3.5.5).
func (s *Server) permitted(m *member, msg floormsg.Message) {
	switch msg.Type {
	case floormsg.Request: // the Floor Granted was lost
		s.send(m, s.grantedMessage(m.turn))
	case floormsg.Release:
		s.free(m.turn)
	case floormsg.QueuePositionRequest:
		s.send(m, notQueuedMessage())
	default:
	}
}

// pendingRevoke is 'U: pending Floor Revoke' (6.3.5.6).
func (s *Server) pendingRevoke(m *member, msg floormsg.Message) {
	if msg.Type == floormsg.Release {
		s.free(m.turn)
	}
}

// sendsMedia is 'U: not permitted but sends media' (6.3.5.7). The standard
// leaves it only on Floor Release. A Floor Request does too, or a participant
// whose release was lost could not get the floor.
func (s *Server) sendsMedia(m *member, msg floormsg.Message) {
	if msg.Type == floormsg.Release || msg.Type == floormsg.Request {
		s.settle(m)
	}
	s.notPermitted(m, msg)
}

func (s *Server) voice(m *member, at time.Time) {
	switch s.stateOf(m) {
	case uPermitted, uPendingRevoke:
		s.talkerVoice(m.turn, at)
	case uNotPermitted: // 6.3.5.3, 6.3.5.4
		if !at.Before(m.excusedUntil) {
			s.startRevoking(m, floormsg.RevokeNoPermission)
			m.revocation.heard = at
		}
	case uSendsMedia:
		m.revocation.heard = later(m.revocation.heard, at)
	}
}

// settle ends a participant's sending, and excuses the frames still under way.
func (s *Server) settle(m *member) {
	m.revocation, m.excusedUntil = revocation{}, s.now.Add(Tail)
}
