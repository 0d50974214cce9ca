package client

import (
	"cmp"
	"strings"
	"sync"
	"time"
)

// Event is one of the types below. Later releases may add more, so ignore those that you do not know.
type Event interface{ event() }

// Ringing reports a call that waits for Answer or Hangup.
type Ringing struct{ Call *Call }

// PeerRinging reports that a private or first-to-answer call that the user is placing rings. A pre-established session does not tell.
type PeerRinging struct{ Users []string }

func (PeerRinging) event() {}

// Connected reports that the user is in a call, whoever placed it.
type Connected struct{ Call *Call }

// Ended reports the end of a call that had rung or connected. It is the call's last event.
type Ended struct {
	Call *Call
	// Reason is for people to read.
	Reason string
}

// FloorGranted reports that the user may talk.
type FloorGranted struct {
	Call *Call
	// Limit is the longest that the user may talk, or 0 if the server did not say.
	Limit time.Duration
}

// FloorDenied reports that a request for the floor has failed.
type FloorDenied struct {
	Call *Call
	// Err is a *DeniedError, or ErrNoResponse.
	Err error
}

// FloorRevoked reports that the user must stop talking.
type FloorRevoked struct {
	Call *Call
	// Cause is that of TS 24.380 8.2.10.2, and Text the same in words.
	Cause int
	Text  string
}

// FloorTaken reports that someone else has the floor.
type FloorTaken struct {
	Call *Call
	// Talker is empty if the server does not say who. In a temporary group it may be the talker's group.
	Talker string
	// Alias is the talker's functional alias, or empty.
	Alias string
	// ListenOnly says that the user may not ask for the floor.
	ListenOnly bool
	// several has a line for each talker if there is more than one. A slice would keep events from being compared.
	several string
}

// Talkers returns everybody who has the floor. A multi-talker group may have several.
func (e FloorTaken) Talkers() []string {
	return strings.FieldsFunc(cmp.Or(e.several, e.Talker), func(r rune) bool { return r == '\n' })
}

// FloorQueued reports that the user's request for the floor waits in the queue, or has moved in it.
type FloorQueued struct {
	Call *Call
	// Position is 1 for the next to talk, or 0 if the server does not say.
	Position int
}

// FloorIdle reports that nobody has the floor.
type FloorIdle struct{ Call *Call }

// Voice is a frame of someone else's speech. Speech and floor control use different
// sockets, so a turn's first frame may come before FloorTaken and its last after FloorIdle.
type Voice struct {
	Call  *Call
	Frame Frame
	// SSRC tells talkers apart, and Timestamp is the frame's place in the talker's stream, in 1/16000 s.
	SSRC, Timestamp uint32
}

// PriorityChanged reports a group's new priority, or a further user who has asked for the one that it has.
// The client need not be in a call. For a call that begins with a priority, it comes before Ringing and Connected.
type PriorityChanged struct {
	// Peer is set instead of Group for the emergency of private calls with that user.
	Group, Peer string
	Priority    Priority
	// By is the user who caused it, or empty if the server does not say. If the
	// client first learns of it from an invitation, By is the caller, who may only have inherited it.
	By string
}

// AlertRaised reports another user's emergency alert, or a new position for it.
type AlertRaised struct {
	Group, User, Organisation string
	// Position is nil if the alert has none.
	Position *Position
}

// AlertCancelled reports that User's alert was cancelled by the user By.
type AlertCancelled struct{ Group, User, By string }

// AlertAcknowledged reports that the group's server has the user's alert, or its cancellation.
type AlertAcknowledged struct {
	Group     string
	Cancelled bool
}

// AlertRefused reports that the user's emergency call was accepted without its alert.
type AlertRefused struct{ Group string }

// MembersMissing reports the members without whom the user's call has begun.
type MembersMissing struct {
	Call  *Call
	Users []string
}

// Participants reports who is in a call, after Call.WatchParticipants.
type Participants struct {
	Call *Call
	// List is in order of user. It is empty if the call is so large that the server gives only the Count.
	List  []Participant
	Count int
}

// AliasesChanged reports the user's active functional aliases when they change, as when one is taken over.
type AliasesChanged struct{ Aliases []string }

// Affiliated reports that the groups to which the client is affiliated have changed.
type Affiliated struct{ Groups []string }

// Offline reports that the server was lost. The client tries to sign on again, and reports Online when it has.
type Offline struct{ Err error }

// Online reports that the client has signed on again.
type Online struct{ Server string }

func (Ringing) event()      {}
func (Connected) event()    {}
func (Ended) event()        {}
func (FloorGranted) event() {}
func (FloorDenied) event()  {}
func (FloorRevoked) event() {}
func (FloorTaken) event()   {}
func (FloorIdle) event()    {}
func (Voice) event()        {}
func (Affiliated) event()   {}
func (Offline) event()      {}
func (Online) event()       {}

func (FloorQueued) event()       {}
func (PriorityChanged) event()   {}
func (AlertRaised) event()       {}
func (AlertCancelled) event()    {}
func (AlertAcknowledged) event() {}
func (AlertRefused) event()      {}
func (MembersMissing) event()    {}
func (Participants) event()      {}
func (AliasesChanged) event()    {}

const (
	channelSize = 64
	// maxVoiceBacklog is ten seconds of speech.
	maxVoiceBacklog = 500
	maxBacklog      = 5000
)

// mailbox feeds the events channel without ever making the protocol wait for the application.
type mailbox struct {
	out     chan Event
	closing chan struct{}
	pump    sync.WaitGroup

	mu      sync.Mutex
	backlog []Event
	pumping bool
	closed  bool
}

func newMailbox() *mailbox {
	return &mailbox{out: make(chan Event, channelSize), closing: make(chan struct{})}
}

func (m *mailbox) put(e Event) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if _, voice := e.(Voice); m.closed || voice && len(m.backlog) >= maxVoiceBacklog {
		return
	}
	if !m.pumping {
		select {
		case m.out <- e:
			return
		default:
			m.pumping = true
			m.pump.Go(m.drain)
		}
	}
	m.backlog = append(m.backlog[max(0, len(m.backlog)-maxBacklog+1):], e)
}

func (m *mailbox) drain() {
	for {
		m.mu.Lock()
		if m.pumping = len(m.backlog) > 0; !m.pumping {
			m.backlog = nil
			m.mu.Unlock()
			return
		}
		next := m.backlog[0]
		m.backlog = m.backlog[1:]
		m.mu.Unlock()
		select {
		case m.out <- next:
		case <-m.closing:
			return
		}
	}
}

// closeGrace is how long a reader has to take the backlog once the client is closed.
const closeGrace = time.Second

func (m *mailbox) close() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.closed = true
	grace := time.AfterFunc(closeGrace, func() { close(m.closing) })
	go func() {
		m.pump.Wait()
		grace.Stop()
		close(m.out)
	}()
}
