// Package floor decides who may talk: the floor control server and the floor
// participant of TS 24.380, whose clauses the comments cite.
//
// Both are plain state machines with no clock, socket or goroutine, and neither
// is safe for concurrent use. The owner passes each event with its time, carries
// out the results in order, and calls Tick when Deadline has come.
package floor

import (
	"time"

	"github.com/mcptt/mcptt/internal/wire/floormsg"
)

// Tail is how long voice may still be under way after a turn has ended. Voice
// and floor control use different sockets, so a Floor Release can overtake the
// last frames. They draw no Floor Revoke, and should still be forwarded.
const Tail = 300 * time.Millisecond

// Entry says whether a participant asks for the floor as it enters a call.
type Entry uint8

const (
	// Plain asks for nothing.
	Plain Entry = iota
	// ImplicitRequest asks for the floor, and is answered by a floor message.
	ImplicitRequest
	// ImplicitRequestInAnswer asks for the floor, and is granted by mc_granted in the SDP answer.
	ImplicitRequestInAnswer
)

// acknowledgement answers a message that asks for a Floor Ack.
func acknowledgement(m floormsg.Message, from floormsg.Source) floormsg.Message {
	return floormsg.Message{Type: floormsg.Ack, Source: floormsg.Some(from), Acked: floormsg.Some(m.Type)}
}
