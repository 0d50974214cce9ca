package floor

import "github.com/mcptt/mcptt/internal/wire/floormsg"

// Action is something that a Server wants done: Send, Broadcast, Forward,
// Inactive or Drop.
type Action interface{ action() }

// Send sends a message to one participant.
type Send struct {
	To      ParticipantID
	Message floormsg.Message
}

// Broadcast sends Floor Taken, Floor Idle or Floor Release Multi Talker to every
// participant but one, or to all if Except is 0. It never asks for an acknowledgement.
type Broadcast struct {
	Except  ParticipantID
	Message floormsg.Message
}

// Forward says whose voice goes to the others from now on.
// It comes before the messages that announce the change.
type Forward struct{ From []ParticipantID }

// Inactive says that the floor has been idle for T4. It is repeated each T4 if the call stays.
type Inactive struct{}

// Drop asks for a participant's leg to be released, because it kept sending
// through C8 Floor Revokes. The server has already forgotten it.
type Drop struct{ ID ParticipantID }

func (Send) action()      {}
func (Broadcast) action() {}
func (Forward) action()   {}
func (Inactive) action()  {}
func (Drop) action()      {}
