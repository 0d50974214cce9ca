// Package focus is a call as the function that hosts it sees it: its legs, their
// invitation and release, and the bridge that carries one leg's voice to the others.
// Who is admitted and who may talk is for the Role to decide.
package focus

import (
	"log/slog"
	"time"

	"github.com/mcptt/mcptt/internal/floor"
	"github.com/mcptt/mcptt/internal/runtime/link"
	"github.com/mcptt/mcptt/internal/runtime/serial"
	"github.com/mcptt/mcptt/internal/sip/session"
	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/state/calls"
	"github.com/mcptt/mcptt/internal/wire/floormsg"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// Role is the function that runs a call. Its methods are called on the call's queue.
type Role interface {
	// Progress gets an invited leg's provisional response.
	Progress(leg *Leg, res *sipmsg.Message)
	// Modified gets a leg's re-INVITE or UPDATE, to accept or refuse.
	Modified(leg *Leg, m *session.Modification)
	// Drained reports that no speech is buffered any more.
	Drained()
	// Answered reports that an invited leg has accepted.
	Answered(leg *Leg)
	// Left reports that a leg has ended from its own side. It is no longer in the call.
	Left(leg *Leg, end session.End)
	// Floor gets a leg's floor control message.
	Floor(leg *Leg, message floormsg.Message)
	// Voice reports speech from a leg: the first of its turn, then about once a second.
	Voice(leg *Leg, at time.Time)
	// Failed reports a panic, after which the call must be released.
	Failed(err error)
}

// Call is one call. It has one owner: its methods must be called on its Queue.
type Call struct {
	// ID is the token in the session identity.
	ID string
	// Group is what the call is claimed under: its group, or a name of its own if it is private.
	Group ident.Group
	Queue serial.Queue
	Log   *slog.Logger
	// Queueing is set if legs may negotiate mc_queueing.
	Queueing bool

	link     *link.Link
	psi      string
	contact  string
	role     Role
	held     *calls.Held
	probed   func()
	bridge   *bridge
	watchers *watchers
	legs     map[floor.ParticipantID]*Leg
	byClient map[clientKey]*Leg
	// unconfirmed are the legs whose relay may not be ready: their 2xx has no ACK, or they are moving here.
	unconfirmed map[*Leg]struct{}
	lastLeg     floor.ParticipantID
	connected   int
}

type clientKey struct {
	user   ident.User
	client ident.Client
}

// NewCall returns a call without legs, hosted under the public service identity and checkpointed under the claim.
func NewCall(l *link.Link, psi string, held *calls.Held, secret []byte, role Role, log *slog.Logger) *Call {
	id := held.GetCallId()
	c := &Call{
		ID: id, Group: held.Group, Log: log.With("call", id, "group", string(held.Group)),
		link: l, psi: psi, held: held, role: role, bridge: newBridge(l, secret, held.GetFence()),
		contact: sipmsg.FocusContact(l.SIP.URI("session", transport.TCP) + ";gr=" + id), // 4.5
		legs:    map[floor.ParticipantID]*Leg{}, byClient: map[clientKey]*Leg{}, unconfirmed: map[*Leg]struct{}{},
	}
	c.Queue.OnPanic, c.watchers = role.Failed, newWatchers(c)
	return c
}

// Leg returns the leg with this number, or nil.
func (c *Call) Leg(id floor.ParticipantID) *Leg { return c.legs[id] }

// LegOf returns a client's latest leg, or nil.
func (c *Call) LegOf(user ident.User, client ident.Client) *Leg {
	return c.byClient[clientKey{user, client}]
}

// Legs yields every leg. Legs may be removed on the way.
func (c *Call) Legs(yield func(*Leg) bool) {
	for _, leg := range c.legs {
		if !yield(leg) {
			return
		}
	}
}

// Connected returns the number of legs whose INVITE has had a 2xx.
func (c *Call) Connected() int { return c.connected }

// Size returns the number of legs, connected or not.
func (c *Call) Size() int { return len(c.legs) }

// Forward makes the voice of these legs go to the others, and nobody else's.
func (c *Call) Forward(from []floor.ParticipantID) {
	var talkers []*mouth
	for _, id := range from {
		if leg := c.legs[id]; leg != nil {
			talkers = append(talkers, leg.mouth)
		}
	}
	c.bridge.forward(talkers)
}

// Broadcast sends a floor message to every connected leg but one.
func (c *Call) Broadcast(message floormsg.Message, except floor.ParticipantID) {
	datagram := message.Append(nil)
	c.bridge.floorToOthers(datagram, except)
	for leg := range c.unconfirmed {
		if leg.ID != except {
			leg.hold(datagram)
		}
	}
}

// Release ends every leg (6.3.3.1.5). Each BYE gets the header fields and body of
// extras, which may be nil. done is called once all have responded or timed out.
func (c *Call) Release(extras *sipmsg.Message, done func()) {
	waiting := len(c.legs) + 1
	one := func() {
		if waiting--; waiting == 0 {
			done()
		}
	}
	c.bridge.close()
	c.stopBuffer()
	c.watchers.close(false)
	for leg := range c.Legs {
		leg.Hangup(extras, one)
	}
	one()
}
