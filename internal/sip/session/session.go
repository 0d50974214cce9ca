// Package session runs one INVITE session, at either end: set-up with its races,
// offers and answers, the session timer, and release. Clients and services share it.
package session

import (
	"bytes"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/mcptt/mcptt/internal/wire/floormsg"

	"github.com/mcptt/mcptt/internal/runtime/serial"
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sdp"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// Events is how a session calls its owner, always on the owner's queue and never
// from within one of the session's methods. Only Offered, Agreed and Ended are required.
type Events struct {
	// Reached reports the first response to our INVITE, whatever it is.
	Reached func()
	// Progress gets a provisional response other than 100.
	Progress func(res *sipmsg.Message)
	// Answered gets the 2xx to our INVITE, after Agreed and before the ACK is sent.
	Answered func(res *sipmsg.Message)
	// Confirmed reports the ACK for our 2xx.
	Confirmed func()
	// Admit may refuse a request within the dialog.
	Admit func(tx *stack.ServerTx) error
	// Modified gets a re-INVITE or an UPDATE, to accept or refuse now or later. Without it each is accepted.
	Modified func(m *Modification)
	// Referred gets a REFER within the dialog, to answer. Without it each is refused.
	Referred func(tx *stack.ServerTx)
	// Informed gets the mcptt-info of an INFO.
	Informed func(info mcinfo.Info)
	// FloorRequested gets the floor request of an INFO (TS 24.379 6.3.4.1.3).
	FloorRequested func(request floormsg.Message)
	// Offered returns the answer to a later offer, or the refusal.
	Offered func(req *sipmsg.Message, offer sdp.Description) (sdp.Description, error)
	// Agreed gets the answer to any offer of ours. An error ends the session.
	Agreed func(answer sdp.Description) error
	// Changed reports that the Snapshot is new.
	Changed func()
	// Detour is for a session between services. It may name another way than that to the
	// peer's address, and makes a re-INVITE that fails for a passing reason be tried again.
	Detour func(peer netip.AddrPort) (transport.Flow, bool)
	// Ended is called once, unless the owner ends the session itself.
	Ended func(End)
}

// Cause is why a session ended.
type Cause uint8

// The causes.
const (
	// Refused means that our INVITE failed. The message is the response.
	Refused Cause = iota
	// Cancelled means that the caller gave up before the answer.
	Cancelled
	// Released means that the peer sent BYE, which is the message.
	Released
	// Lost means that the peer stopped responding, or broke the offer/answer rules.
	Lost
)

func (c Cause) String() string { return [...]string{"refused", "cancelled", "released", "lost"}[c] }

// End reports the end of a session.
type End struct {
	Cause   Cause
	Message *sipmsg.Message
	// Done must be called, at once or later. It answers the BYE, if there was one.
	Done func()
}

type phase uint8

const (
	inviting phase = iota // our INVITE has no final response
	invited               // the peer's INVITE has none
	accepted              // our 2xx has no ACK
	established
	ended
)

// Session is one INVITE dialog. Its methods must be called on its queue.
type Session struct {
	// Dialog may be read by the owner, who may also move its Flow.
	Dialog *stack.Dialog
	// KeysOnce may be set by the owner. Then a=key-mgmt is not repeated in later offers, since it was for one call.
	KeysOnce bool

	endpoint *stack.Endpoint
	unroute  func()
	queue    *serial.Queue
	events   Events
	phase    phase
	caller   bool
	local    sdp.Description
	remote   sdp.Description
	timing   timing

	incoming       *stack.ServerTx
	outgoing       *stack.ClientTx // our INVITE or refresh that has no final response
	early          *sipmsg.Message // the provisional response that has begun an early dialog
	wantAnswer     bool            // our 2xx holds an offer
	modifying      *Modification   // the peer's offer that the owner has yet to answer
	unacknowledged int             // our 2xx to re-INVITEs that have no ACK
	changes        []Change        // the first may be under way
	pausing        bool
	notes          []*sipmsg.Message
	provisional    provisional
	timer          serial.Timer
	retry          serial.Timer
	doubt          serial.Timer
	moving         bool      // the peer has yet to accept our new addresses
	troubled       time.Time // since when our re-INVITE has been failing
	hangup         *hangup
}

// hangup is a release that the owner asked for, which may have to wait for an ACK or a final response.
type hangup struct {
	extras *sipmsg.Message
	done   func()
}

func newSession(endpoint *stack.Endpoint, queue *serial.Queue, dialog *stack.Dialog, events Events) *Session {
	s := &Session{Dialog: dialog, endpoint: endpoint, queue: queue, events: events}
	s.local.SessionID, s.timing.interval = uint64(rand.Uint32()), DefaultInterval
	s.unroute = endpoint.Route(dialog.DialogID, func(tx *stack.ServerTx) { queue.Do(func() { s.receive(tx) }) })
	return s
}

// Local returns the description that this end last sent.
func (s *Session) Local() sdp.Description { return s.local }

// Remote returns the last answer from the peer.
func (s *Session) Remote() sdp.Description { return s.remote }

// describe makes d the local description, with the origin that RFC 3264 8 asks for.
func (s *Session) describe(d sdp.Description) body.Part {
	d.SessionID, d.Version = s.local.SessionID, s.local.Version
	if d.Version == 0 || !bytes.Equal(d.Marshal(), s.local.Marshal()) {
		d.Version++
	}
	s.local = d
	return body.Part{Type: body.SDP, Data: d.Marshal()}
}

func (s *Session) receive(tx *stack.ServerTx) {
	if err := s.admit(tx); err != nil {
		tx.Refuse(err)
		return
	}
	var err error
	switch tx.Request.Method {
	case sipmsg.BYE:
		s.receiveBye(tx)
	case sipmsg.INVITE, sipmsg.UPDATE:
		err = s.receiveModification(tx)
	case sipmsg.PRACK:
		err = s.receivePrack(tx)
	case sipmsg.INFO:
		err = s.receiveInfo(tx)
	case sipmsg.OPTIONS:
		tx.Respond(stack.Capabilities())
	default:
		if tx.Request.Method == sipmsg.REFER && s.events.Referred != nil {
			s.events.Referred(tx)
		} else {
			err = stack.NotServed(tx.Request)
		}
	}
	if err != nil {
		tx.Refuse(err)
	}
}

func (s *Session) admit(tx *stack.ServerTx) error {
	if s.phase == ended || s.phase == inviting && (s.Dialog.RemoteTag == "" || tx.Request.Method == sipmsg.BYE) {
		return refusal.New(sipmsg.DoesNotExist, "RFC 3261 12.2.2", "the session has ended, or has not begun")
	}
	if s.events.Admit != nil {
		if err := s.events.Admit(tx); err != nil {
			return err
		}
	}
	return s.Dialog.Admit(tx.Request)
}

func (s *Session) receiveBye(tx *stack.ServerTx) {
	if s.phase == invited { // RFC 3261 15.1.2
		s.incoming.Respond(sipmsg.NewResponse(sipmsg.RequestTerminated))
	}
	s.end(End{Released, tx.Request, func() { tx.Respond(sipmsg.NewResponse(sipmsg.OK)) }})
}

// Hangup ends the session in whatever way its phase allows: CANCEL, a refusal or
// BYE. A BYE gets the header fields and body of extras. done is called on the queue
// when the peer has responded or timed out. Both may be nil. No event follows.
func (s *Session) Hangup(extras *sipmsg.Message, done func()) {
	if done == nil {
		done = func() {}
	}
	if s.phase == ended || s.hangup != nil {
		s.queue.Do(done)
		return
	}
	s.hangup = &hangup{extras, done}
	switch s.phase {
	case inviting:
		s.outgoing.Cancel()
		if extras != nil && len(extras.Body) > 0 {
			s.retry.Set(s.queue, terminationTime, s.byeEarly)
		}
	case invited:
		res := sipmsg.NewResponse(sipmsg.TemporarilyUnavailable)
		res.Cause = refusal.New(res.Status, "RFC 3261 13.3.1.3", "the call was ended here before the invitation was answered")
		s.Reject(res)
		s.queue.Do(done)
	case established:
		s.bye()
	default: // RFC 3261 15: a BYE must wait for the ACK
	}
}

// terminationTime is how long a CANCEL has to bring a 487, if there is a BYE that could say more.
const terminationTime = 2 * time.Second

// byeEarly ends an early dialog that a CANCEL has not (TS 24.379 11.1.1.4.2 step 7 d). The INVITE's final response is still awaited.
func (s *Session) byeEarly() {
	if s.phase != inviting || s.early == nil {
		return
	}
	s.Dialog.Establish(s.early)
	s.endpoint.Send(s.byeRequest(), s.hop(), nil)
}

func (s *Session) byeRequest() *sipmsg.Message {
	req := s.Dialog.Request(sipmsg.BYE)
	if h := s.hangup; h != nil && h.extras != nil {
		req.Headers, req.Body = append(req.Headers, h.extras.Headers...), h.extras.Body
	}
	return req
}

func (s *Session) bye() {
	req, h := s.byeRequest(), s.hangup
	s.close()
	s.endpoint.Send(req, s.hop(), func(res *sipmsg.Message) {
		if h != nil && res.Status.Final() {
			s.queue.Do(h.done)
		}
	})
}

// abandon sends BYE for a session that cannot go on, and tells the owner.
func (s *Session) abandon(cause Cause, message *sipmsg.Message) {
	s.bye()
	if s.hangup == nil {
		s.events.Ended(End{cause, message, func() {}})
	}
}

// end closes a session that the peer ended.
func (s *Session) end(end End) {
	s.close()
	if end.Done == nil {
		end.Done = func() {}
	}
	if s.hangup == nil {
		s.events.Ended(end)
		return
	}
	end.Done()
	s.hangup.done()
}

func (s *Session) close() {
	s.phase, s.incoming = ended, nil
	s.timer.Stop()
	s.retry.Stop()
	s.doubt.Stop()
	s.provisional.timer.Stop()
	s.dropChanges()
	if s.modifying != nil { // RFC 3261 15.1.2
		s.modifying.Reject(sipmsg.NewResponse(sipmsg.RequestTerminated))
	}
	s.unroute()
}

// agree hands the answer in a 2xx or an ACK to the owner.
func (s *Session) agree(m *sipmsg.Message) error {
	parts, err := content.Parts(m)
	if err != nil {
		return err
	}
	answer, err := content.Description(parts, "RFC 3264 6")
	if err != nil {
		return err
	}
	if !answer.Audio.Fits(s.local.Audio) {
		return refusal.New(sipmsg.NotAcceptableHere, "RFC 3264 6", "it differs from the offer in its protection, or in a protected call's payload type or packing")
	}
	s.remote = answer
	return s.events.Agreed(answer)
}
