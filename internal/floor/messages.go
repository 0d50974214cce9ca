package floor

import (
	"math"

	"github.com/mcptt/mcptt/internal/wire/floormsg"
)

// The server's messages hold no more than the MCOP client accepts, since it
// discards a message with a field that it does not expect. So Floor Deny, Floor
// Revoke and Floor Queue Position Info have no Floor Indicator.

// grantedMessage gives the talker what is left of T2, in seconds rounded up.
func (s *Server) grantedMessage() floormsg.Message {
	left := s.timers.T2
	if !s.turn.t2.IsZero() {
		left = s.turn.t2.Sub(s.now)
	}
	seconds := min(max(math.Ceil(left.Seconds()), 1), math.MaxUint16)
	return floormsg.Message{
		Type:      floormsg.Granted,
		Priority:  floormsg.Some(s.turn.priority),
		Duration:  floormsg.Some(uint16(seconds)),
		Indicator: floormsg.NormalCall,
	}
}

// statusMessage is Floor Taken or Floor Idle, as the floor stands, with the next sequence number.
func (s *Server) statusMessage() floormsg.Message {
	s.sequence++
	msg := floormsg.Message{Type: floormsg.Idle, Sequence: floormsg.Some(s.sequence), Indicator: floormsg.NormalCall}
	if talker := s.members[s.turn.talker]; talker != nil {
		msg.Type, msg.GrantedParty, msg.MayRequest = floormsg.Taken, talker.User, floormsg.Some(true)
	}
	return msg
}

func denyMessage(cause floormsg.DenyCause) floormsg.Message {
	return floormsg.Message{Type: floormsg.Deny, DenyCause: cause}
}

func revokeMessage(cause floormsg.RevokeCause) floormsg.Message {
	return floormsg.Message{Type: floormsg.Revoke, RevokeCause: cause}
}

func notQueuedMessage() floormsg.Message {
	return floormsg.Message{Type: floormsg.QueuePositionInfo, Queue: floormsg.Some(floormsg.QueueInfo{Position: floormsg.NotQueued})}
}
