package floor

import (
	"github.com/mcptt/mcptt/internal/wire/floormsg"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

// Policy is how a call shares its floor.
type Policy struct {
	QueueDepth  int   // requests that may wait; 0 is no queue
	PreemptFrom uint8 // the least priority that pre-empts a lower one of its class
	AudioCutIn  bool  // a newcomer takes over at once, unless the talker's class is higher
	MaxTalkers  int   // above 1 in a multi-talker group
	Broadcast   bool  // only the originator may talk
	Temporary   bool  // the call is a temporary group's
	Details     bool  // Floor Taken has alias and location, for which the MCOP client discards it
}

// Class is the urgency of a call or of a participant. It counts before any priority.
type Class uint8

// The classes, the lowest first.
const (
	Normal Class = iota
	ImminentPeril
	Emergency
)

// ParticipantID names a participant within one call. 0 is nobody.
type ParticipantID uint32

// Participant is what floor control knows of a member of the call.
type Participant struct {
	ID          ParticipantID
	User        ident.User // named in Floor Taken, unless empty
	MaxPriority uint8      // the negotiated mc_priority
	Priority    uint8      // what a request for MaxPriority counts as, if higher: the offer may have been capped
	Class       Class
	ReceiveOnly bool
	Queueing    bool // mc_queueing was negotiated
	MultiTalker bool // may talk beside others who may too
	Originator  bool // may talk in a broadcast call

	Alias        string
	Location     floormsg.Optional[floormsg.Location]
	ShowLocation bool // a location in a Floor Request replaces Location
}

// Effective returns the priority that a request counts as (6.3.5.4).
func (p Participant) Effective(asked uint8) uint8 {
	if asked < p.MaxPriority {
		return asked
	}
	return max(p.MaxPriority, p.Priority)
}

func (p Policy) multiTalker() bool { return p.MaxTalkers > 1 }

func (p Policy) mayTalk(m *member) bool { return !m.ReceiveOnly && (m.Originator || !p.Broadcast) }

func (p Policy) mayQueue(m *member) bool { return m.Queueing && p.QueueDepth > 0 }

// outranks reports whether a request may take the floor from a talker.
func (p Policy) outranks(r, talker request) bool {
	if r.from.Class != talker.from.Class {
		return r.from.Class > talker.from.Class
	}
	return p.AudioCutIn || r.priority > talker.priority && r.priority >= p.PreemptFrom
}

// indicator returns the Floor Indicator for a call of the given class.
func (p Policy) indicator(class Class) (bits floormsg.Indicator) {
	switch {
	case class == Emergency:
		bits = floormsg.EmergencyCall
	case class == ImminentPeril:
		bits = floormsg.ImminentPerilCall
	case !p.Broadcast:
		bits = floormsg.NormalCall
	}
	if p.Broadcast {
		bits |= floormsg.BroadcastCall
	}
	if p.QueueDepth > 0 {
		bits |= floormsg.QueueingSupported
	}
	if p.Temporary {
		bits |= floormsg.TemporaryGroupCall
	}
	if p.multiTalker() {
		bits |= floormsg.MultiTalker
	}
	return bits
}
