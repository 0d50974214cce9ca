package floor

import (
	"time"

	"github.com/mcptt/mcptt/internal/wire/floormsg"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

// Output is what a Client produces: Transmit, or one of the notices for its
// user, which are Queued, Granted, Denied, TimedOut, Revoked, Taken and Idle.
type Output interface{ output() }

// Transmit sends a message to the floor control server.
type Transmit struct{ Message floormsg.Message }

// Granted says that the user may talk. Duration is 0 if the server named no limit.
type Granted struct{ Duration time.Duration }

// Denied says that the request was refused.
type Denied struct{ Cause floormsg.DenyCause }

// TimedOut says that the request got no answer.
type TimedOut struct{}

// Revoked says that the user must stop talking. The cause is RevokeOther if the
// server ended the turn without Floor Revoke, as it does after a long silence.
type Revoked struct{ Cause floormsg.RevokeCause }

// Taken says that someone else has the floor. Talker is empty if the server hides who.
type Taken struct {
	Talker     ident.User   // the newest
	Talkers    []ident.User // all that are named; in a multi-talker call our user may be one
	MayRequest bool
	Alias      string // of Talker
}

// Queued says that the request waits, and where. Its outcome is still to come.
type Queued struct{ Position, Priority uint8 }

// Idle says that nobody has the floor.
type Idle struct{}

func (Transmit) output() {}
func (Granted) output()  {}
func (Denied) output()   {}
func (TimedOut) output() {}
func (Revoked) output()  {}
func (Taken) output()    {}
func (Queued) output()   {}
func (Idle) output()     {}
