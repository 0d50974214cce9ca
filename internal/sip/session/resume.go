package session

import (
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/mcptt/mcptt/internal/runtime/serial"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/wire/sdp"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

const (
	// sequenceJump is more requests than an earlier owner can have sent since its checkpoint.
	// After the jump the peer refuses whatever that owner still sends (RFC 3261 12.2.2).
	sequenceJump = 1000
	// doubtTime is how long the other side's replicas get to take a session over before it asks.
	doubtTime = 3 * time.Second
	// patience is how long a session between services waits for one of them to answer for it.
	patience = 20 * time.Second
)

// Snapshot is an established session, as plain data.
type Snapshot struct {
	Dialog    *stack.Dialog
	Local     sdp.Description
	Caller    bool
	Interval  uint32
	Refresher bool
}

// Snapshot returns what Resume needs, and false if the session is not established.
func (s *Session) Snapshot() (Snapshot, bool) {
	return Snapshot{s.Dialog, s.local, s.caller, s.timing.interval, s.timing.weRefresh}, s.phase == accepted || s.phase == established
}

// Resume takes over a session that has changed hands so many times since its
// snapshot, and offers the peer its new Contact and media by re-INVITE.
func Resume(endpoint *stack.Endpoint, queue *serial.Queue, snapshot Snapshot, handovers uint32, offer sdp.Description, events Events) *Session {
	s := newSession(endpoint, queue, snapshot.Dialog, events)
	s.Dialog.LocalCSeq += handovers * sequenceJump
	s.phase, s.caller, s.local, s.moving = established, snapshot.Caller, snapshot.Local, true
	s.timing = timing{interval: max(snapshot.Interval, MinInterval), weRefresh: snapshot.Refresher}
	// An offer that was made since the snapshot may have used the next version.
	s.local.Version += uint64(handovers) * sequenceJump
	offer.Layout = snapshot.Local.Layout
	s.describe(offer)
	queue.Do(s.Refresh)
	return s
}

// Forget drops a session that another replica has taken over. Nothing is sent, and no event follows.
func (s *Session) Forget() {
	if s.phase != ended {
		s.close()
	}
}

// Doubt is for when the replica at an address is gone. If that was the peer, the
// session is refreshed unless a successor is heard from soon, and ends if there is none.
func (s *Session) Doubt(lost netip.AddrPort) {
	target, _ := sipmsg.ParseURI(s.Dialog.RemoteTarget)
	if peer, _ := target.AddrPort(); peer == lost && (s.phase == accepted || s.phase == established) {
		s.doubt.Set(s.queue, doubtTime+rand.N(doubtTime/3), s.Refresh)
	}
}

func (s *Session) hop() transport.Flow {
	flow := s.endpoint.NextHop(s.Dialog)
	if s.events.Detour != nil {
		target, _ := sipmsg.ParseURI(s.Dialog.RemoteTarget)
		peer, _ := target.AddrPort()
		if detour, ok := s.events.Detour(peer); ok {
			return detour
		}
	}
	return flow
}

// persist schedules another re-INVITE if a service's failure may pass, and reports whether it has.
func (s *Session) persist(res *sipmsg.Message) bool {
	passing := stack.Unanswered(res) || res.Status == sipmsg.RequestPending || res.Status == sipmsg.ServerInternalError || res.Status == sipmsg.ServiceUnavailable
	// Somebody who waits for the outcome is told of a refusal that outlasts a failover.
	awaited := len(s.changes) > 0 && s.changes[0].Done != nil && res.Status == sipmsg.ServerInternalError && time.Since(s.troubled) > doubtTime && !s.troubled.IsZero()
	if s.events.Detour == nil || !passing || awaited {
		return false
	}
	if s.troubled.IsZero() {
		s.troubled = time.Now()
	}
	waited := time.Since(s.troubled)
	if waited > patience {
		s.abandon(Lost, nil)
		return true
	}
	delay := min(100*time.Millisecond+waited/2, 2*time.Second)
	s.pause(delay/2 + rand.N(delay/2))
	return true
}

// renewed notes that the peer has taken part in a re-INVITE or UPDATE.
func (s *Session) renewed() {
	s.doubt.Stop()
	s.troubled = time.Time{}
	s.restartTimer()
	if s.events.Changed != nil {
		s.queue.Do(s.events.Changed)
	}
}
