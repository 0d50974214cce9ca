package floor

import (
	"math"

	"github.com/mcptt/mcptt/internal/wire/floormsg"
)

// The server's messages hold no more than the MCOP client accepts, since it
// discards a message with a field that it does not expect. So Floor Deny, Floor
// Revoke and Floor Queue Position Info have no Floor Indicator.

// grantedMessage gives the talker what is left of T2, in seconds rounded up.
func (s *Server) grantedMessage(t *turn) floormsg.Message {
	left := s.timers.T2
	if !t.t2.IsZero() {
		left = t.t2.Sub(s.now)
	}
	seconds := min(max(math.Ceil(left.Seconds()), 1), math.MaxUint16)
	return floormsg.Message{
		Type:      floormsg.Granted,
		Priority:  floormsg.Some(t.priority),
		Duration:  floormsg.Some(uint16(seconds)),
		Indicator: s.policy.indicator(s.class),
	}
}

// statusMessage is Floor Taken or Floor Idle, as the floor stands, with the next sequence number.
func (s *Server) statusMessage() floormsg.Message {
	s.sequence++
	msg := floormsg.Message{Type: floormsg.Idle, Sequence: floormsg.Some(s.sequence), Indicator: s.policy.indicator(s.class)}
	if len(s.turns) == 0 {
		return msg
	}
	newest := s.turns[len(s.turns)-1].from
	msg.Type, msg.GrantedParty, msg.MayRequest = floormsg.Taken, newest.User, floormsg.Some(!s.policy.Broadcast)
	if s.policy.Details {
		msg.Alias, msg.Location = newest.Alias, newest.Location
	}
	for _, t := range s.turns {
		if len(s.turns) > 1 && t.from.User != "" {
			msg.GrantedUsers = append(msg.GrantedUsers, t.from.User)
		}
	}
	return msg
}

func (s *Server) releasedMessage(m *member) floormsg.Message {
	return floormsg.Message{Type: floormsg.ReleaseMultiTalker, User: m.User, Indicator: s.policy.indicator(s.class)}
}

func denyMessage(cause floormsg.DenyCause) floormsg.Message {
	return floormsg.Message{Type: floormsg.Deny, DenyCause: cause}
}

func revokeMessage(cause floormsg.RevokeCause) floormsg.Message {
	return floormsg.Message{Type: floormsg.Revoke, RevokeCause: cause}
}

func notQueuedMessage() floormsg.Message {
	return positionMessage(floormsg.QueueInfo{Position: floormsg.NotQueued})
}

func positionMessage(info floormsg.QueueInfo) floormsg.Message {
	return floormsg.Message{Type: floormsg.QueuePositionInfo, Queue: floormsg.Some(info)}
}
