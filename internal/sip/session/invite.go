package session

import (
	"github.com/mcptt/mcptt/internal/runtime/serial"
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/sdp"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// allowed is the value of Allow within a session.
const allowed = "INVITE, ACK, CANCEL, BYE, UPDATE, OPTIONS, PRACK, INFO"

// Invitation is what an INVITE holds besides what the dialog gives it.
type Invitation struct {
	Headers []sipmsg.Header
	Offer   sdp.Description
	Parts   body.Parts
}

// Invite begins a session by sending an INVITE on the dialog's flow.
func Invite(endpoint *stack.Endpoint, queue *serial.Queue, dialog *stack.Dialog, invitation Invitation, events Events) *Session {
	s := newSession(endpoint, queue, dialog, events)
	s.caller = true
	s.sendInvite(invitation)
	return s
}

func (s *Session) sendInvite(invitation Invitation) {
	req := s.Dialog.Request(sipmsg.INVITE).Add(sipmsg.Allow, allowed)
	req.Headers = append(req.Headers, invitation.Headers...)
	if !req.Lists(sipmsg.Supported, "timer") {
		req.Add(sipmsg.Supported, "timer")
	}
	req.Add(sipmsg.Supported, reliableOption).Add(sipmsg.RecvInfo, s.infoPackages())
	s.timing.request(req, false)
	content.Attach(req, append(body.Parts{s.describe(invitation.Offer)}, invitation.Parts...)...)
	s.outgoing = s.endpoint.Send(req, s.Dialog.Flow, func(res *sipmsg.Message) {
		s.queue.Do(func() { s.inviteResponse(invitation, res) })
	})
}

func (s *Session) inviteResponse(invitation Invitation, res *sipmsg.Message) {
	if reached := s.events.Reached; reached != nil {
		s.events.Reached = nil
		reached()
	}
	switch {
	case s.phase != inviting || res.Status == sipmsg.Trying:
	case !res.Status.Final():
		if res.Tag(sipmsg.To) != "" {
			s.early = res
		}
		if s.prack(res) && s.hangup == nil && s.events.Progress != nil {
			s.events.Progress(res)
		}
	case res.Status.Success():
		s.answered(res)
	case s.hangup == nil && s.Dialog.RemoteTag == "" && s.timing.lengthen(res):
		s.sendInvite(invitation)
	default:
		s.end(End{Cause: Refused, Message: res})
	}
}

func (s *Session) answered(res *sipmsg.Message) {
	s.Dialog.Establish(res)
	s.early = nil
	var unusable error
	withAnswer := res
	if len(res.Body) == 0 && s.provisional.answer != nil {
		withAnswer = s.provisional.answer
	}
	if s.provisional.answer = nil; s.hangup == nil {
		if unusable = s.agree(withAnswer); unusable == nil && s.events.Answered != nil {
			s.events.Answered(res)
		}
	}
	s.acknowledge(s.outgoing, res)
	s.phase, s.outgoing = established, nil
	switch {
	case s.hangup != nil: // the 2xx crossed our CANCEL
		s.bye()
	case unusable != nil:
		reason := "the answer cannot be used: " + refusal.From(unusable).Reason
		s.abandon(Refused, refusal.New(sipmsg.NotAcceptableHere, "RFC 3264 6", reason).Response(s.endpoint.Agent()))
	default:
		s.timing.accepted(res)
		s.renewed()
		s.proceed()
	}
}

// Receive begins a session for an INVITE that the owner will Accept or Reject. With
// an error there is no session, and the caller refuses the request with it.
func Receive(queue *serial.Queue, tx *stack.ServerTx, contact string, refresher Refresher, events Events) (*Session, error) {
	dialog, err := tx.Dialog(contact)
	if err != nil {
		return nil, err
	}
	timing := timing{interval: DefaultInterval, weRefresh: refresher == UAS}
	if err := timing.offered(tx.Request); err != nil {
		return nil, err
	}
	s := newSession(tx.Endpoint(), queue, dialog, events)
	s.phase, s.incoming, s.timing = invited, tx, timing
	tx.OnCancel(func() {
		queue.Do(func() {
			if s.phase == invited {
				s.end(End{Cause: Cancelled})
			}
		})
	})
	return s, nil
}

// Accept sends res, a 2xx, with the answer and the other bodies. If a CANCEL came
// first it reports false, and Ended follows.
func (s *Session) Accept(res *sipmsg.Message, answer sdp.Description, parts ...body.Part) bool {
	if s.phase != invited {
		return false
	}
	res.Add(sipmsg.Contact, s.Dialog.Contact).Add(sipmsg.Allow, allowed).Add(sipmsg.RecvInfo, s.infoPackages())
	s.timing.respond(s.incoming.Request, res)
	content.Attach(res, append(body.Parts{s.describe(answer)}, parts...)...)
	if !s.incoming.Accept(res, func(ack *sipmsg.Message) { s.queue.Do(func() { s.confirmed(ack) }) }) {
		return false
	}
	s.phase, s.incoming = accepted, nil
	s.renewed()
	return true
}

func (s *Session) confirmed(ack *sipmsg.Message) {
	if s.phase != accepted {
		return
	}
	s.phase = established
	switch {
	case s.hangup != nil:
		s.bye()
	case ack == nil: // RFC 3261 13.3.1.4
		s.abandon(Lost, nil)
	default:
		if s.events.Confirmed != nil {
			s.events.Confirmed()
		}
		s.proceed()
	}
}

// Reject ends a session that was not answered, with a final response that is not a 2xx. No event follows.
func (s *Session) Reject(res *sipmsg.Message) {
	if s.phase == invited {
		s.incoming.Respond(res)
		s.close()
	}
}
