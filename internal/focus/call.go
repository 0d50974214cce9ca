// Package focus is a call as the function that hosts it sees it: its legs, their
// invitation and release, and the bridge that carries one leg's voice to the others.
// Who is admitted and who may talk is for the Role to decide.
package focus

import (
	"log/slog"
	"maps"
	"sync/atomic"
	"time"

	"github.com/mcptt/mcptt/internal/runtime/feed"
	"github.com/mcptt/mcptt/internal/state/statepb"
	mcpttv1 "github.com/mcptt/mcptt/proto/mcptt/v1"

	"github.com/mcptt/mcptt/internal/wire/mcinfo"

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
	Answered(leg *Leg, res *sipmsg.Message)
	// Left reports that a leg has ended from its own side. It is no longer in the call.
	Left(leg *Leg, end session.End)
	// Floor gets a leg's floor control message.
	Floor(leg *Leg, message floormsg.Message)
	// Voice reports speech from a leg: the first of its turn, then about once a second.
	Voice(leg *Leg, at time.Time)
	// Failed reports a panic, after which the call must be released.
	Failed(err error)
}

// PeerRole is a Role whose call may have legs to other functions that host calls.
type PeerRole interface {
	// Informed gets the mcptt-info of such a leg's INFO.
	Informed(leg *Leg, info mcinfo.Info)
	// FloorRequested gets the request of somebody who was talking when its call was merged (6.3.4.1.3).
	FloorRequested(leg *Leg, request floormsg.Message)
	// Counted reports that Behind may have changed.
	Counted(leg *Leg)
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
	// Called is the user whom a private call is for, until one has answered.
	Called ident.User
	// Ended is set by the Role once it has released the call or given it up.
	Ended bool

	link    *link.Link
	psi     string
	contact string
	record  *statepb.Call
	kind    mcpttv1.CallType
	feed    *feed.Feed
	role    Role
	peer    PeerRole
	// held is the claim, which the audit reads too.
	held       atomic.Pointer[calls.Held]
	reclaiming bool
	// started is closed when the first INVITE has been answered.
	started chan struct{}
	probed  func()
	bridge  *bridge
	// invitations is nil in a call that invites nobody.
	invitations *Invitations
	// watchers are told of everybody, and ownWatchers of this call's own legs. Only a constituent group's call has those.
	watchers, ownWatchers *watchers
	// peers are the legs that have a Group.
	peers    map[*Leg]struct{}
	legs     map[floor.ParticipantID]*Leg
	byClient map[ClientKey]*Leg
	// unconfirmed are the legs whose relay may not be ready: their 2xx has no ACK, or they are moving here.
	unconfirmed map[*Leg]struct{}
	lastLeg     floor.ParticipantID
	connected   int
	// traced are the members whom a trace names.
	traced []ident.User
}

// ClientKey names a user's client.
type ClientKey struct {
	User   ident.User
	Client ident.Client
}

// Site is the function at which calls are hosted.
type Site struct {
	Link *link.Link
	// PSI is its public service identity.
	PSI     string
	Log     *slog.Logger
	Feed    *feed.Feed
	Metrics *Metrics
}

// NewCall returns a call without legs, checkpointed under the claim. The record stays the Role's to change.
func NewCall(site Site, held *calls.Held, record *statepb.Call, role Role) *Call {
	l, id := site.Link, held.GetCallId()
	c := &Call{
		ID: id, Group: held.Group, record: record, feed: site.Feed, kind: callTypes[InvitationOf(record, 0).Info.SessionType], Log: site.Log.With("call", id, "group", string(held.Group)),
		link: l, psi: site.PSI, role: role, started: make(chan struct{}), peers: map[*Leg]struct{}{}, bridge: newBridge(l, record.GetTrunkSecret(), held.GetFence()),
		contact: sipmsg.FocusContact(l.SIP.URI("session", transport.TCP) + ";gr=" + id), // 4.5
		legs:    map[floor.ParticipantID]*Leg{}, byClient: map[ClientKey]*Leg{}, unconfirmed: map[*Leg]struct{}{},
	}
	c.held.Store(held)
	c.bridge.entrants.delay = site.Metrics.lateEntry
	c.peer, _ = role.(PeerRole)
	if c.Queue.OnPanic, c.watchers = role.Failed, newWatchers(c); held.GetNonControlling() {
		c.ownWatchers = newWatchers(c)
	}
	return c
}

// Base implements Hosted.
func (c *Call) Base() *Call { return c }

// Peers yields the legs to other functions that host calls.
func (c *Call) Peers(yield func(*Leg) bool) { maps.Keys(c.peers)(yield) }

func (c *Call) start() {
	select {
	case <-c.started:
	default:
		close(c.started)
	}
}

// Leg returns the leg with this number, or nil.
func (c *Call) Leg(id floor.ParticipantID) *Leg { return c.legs[id] }

// LegOf returns a client's latest leg, or nil.
func (c *Call) LegOf(user ident.User, client ident.Client) *Leg {
	return c.byClient[ClientKey{user, client}]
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

// Broadcast sends a floor message to every connected leg but one, and never upstream.
func (c *Call) Broadcast(message floormsg.Message, except floor.ParticipantID) {
	datagram := message.Append(nil)
	if c.link.Tap.On() {
		c.traceBroadcast(datagram, except)
	}
	c.bridge.floorToOthers(datagram, except)
	for leg := range c.unconfirmed {
		if leg.ID != except && !leg.Upstream {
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
	c.ownWatchers.close(false)
	for leg := range c.Legs {
		leg.Hangup(extras, one)
	}
	one()
}
