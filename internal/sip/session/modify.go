package session

import (
	"math/rand/v2"
	"strconv"
	"time"

	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/sdp"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// receiveModification serves a re-INVITE or an UPDATE (RFC 3261 14.2, RFC 3311 5.2).
func (s *Session) receiveModification(tx *stack.ServerTx) error {
	req, timing := tx.Request, s.timing
	parts, err := content.Parts(req)
	if err != nil {
		return err
	}
	offered := len(parts.Find(body.SDP)) > 0
	if err := s.checkIdle(offered || req.Method == sipmsg.INVITE); err != nil {
		return err
	}
	if err := timing.offered(req); err != nil {
		return err
	}
	res := sipmsg.NewResponse(sipmsg.OK).Add(sipmsg.Contact, s.Dialog.Contact)
	timing.respond(req, res)
	if offered {
		answer, err := s.answer(req, parts)
		if err != nil {
			return err
		}
		content.Attach(res, s.describe(answer))
	} else if req.Method == sipmsg.INVITE {
		content.Attach(res, s.describe(refreshed(s.local)))
	}
	wantAnswer := !offered && req.Method == sipmsg.INVITE
	if tx.Accept(res, func(ack *sipmsg.Message) { s.queue.Do(func() { s.reconfirmed(ack, wantAnswer) }) }) {
		s.timing, s.wantAnswer = timing, s.wantAnswer || wantAnswer
		s.endpoint.Retarget(s.Dialog, req)
		s.renewed()
	}
	return nil
}

func (s *Session) checkIdle(negotiates bool) error {
	switch {
	case s.hangup != nil:
		return refusal.New(sipmsg.DoesNotExist, "RFC 3261 15", "the session is ending")
	case s.phase == invited:
		return refusal.New(sipmsg.ServerInternalError, "RFC 3261 14.2", "the first INVITE has no final response yet").
			With(sipmsg.RetryAfter, strconv.Itoa(rand.IntN(11)))
	case negotiates && (s.outgoing != nil || s.wantAnswer):
		return refusal.New(sipmsg.RequestPending, "RFC 3261 14.2", "an offer is under way in the other direction")
	}
	return nil
}

func (s *Session) answer(req *sipmsg.Message, parts body.Parts) (sdp.Description, error) {
	offer, err := content.Description(parts, "RFC 3264 8")
	if err != nil {
		return sdp.Description{}, err
	}
	return s.events.Offered(req, offer)
}

func (s *Session) reconfirmed(ack *sipmsg.Message, wantAnswer bool) {
	if s.phase == ended || s.hangup != nil {
		return
	}
	if ack == nil || wantAnswer && s.agree(ack) != nil {
		s.abandon(Lost, nil)
	} else if wantAnswer {
		s.wantAnswer = false
		s.proceed()
	}
}

// refreshed returns d without the floor parameters that only an initial offer or its answer may have.
func refreshed(d sdp.Description) sdp.Description {
	if d.Floor != nil {
		floor := *d.Floor
		floor.Granted, floor.ImplicitRequest = false, false
		d.Floor = &floor
	}
	return d
}

// proceed sends the re-INVITE that is due, if no other offer is under way.
func (s *Session) proceed() {
	if !s.reoffer || s.phase != established || s.outgoing != nil || s.wantAnswer {
		return
	}
	s.reoffer = false
	req := s.Dialog.Request(sipmsg.INVITE).Add(sipmsg.Supported, "timer")
	s.timing.request(req, true)
	content.Attach(req, s.describe(refreshed(s.local)))
	s.outgoing = s.endpoint.Send(req, s.hop(), func(res *sipmsg.Message) {
		if res.Status.Final() {
			s.queue.Do(func() { s.reinviteResponse(res) })
		}
	})
}

// Refresh offers the local description again, as soon as no other offer is under way.
func (s *Session) Refresh() {
	s.reoffer = true
	s.proceed()
}

func (s *Session) reinviteResponse(res *sipmsg.Message) {
	tx := s.outgoing
	s.outgoing = nil
	if res.Status.Success() {
		s.endpoint.Retarget(s.Dialog, res)
		ack := s.Dialog.Request(sipmsg.ACK)
		sequence, _ := res.Sequence()
		tx.Ack(ack.Set(sipmsg.CSeq, sipmsg.FormatSequence(sequence, sipmsg.ACK)), s.hop())
	}
	switch {
	case s.phase == ended:
	case res.Status.Success() && s.agree(res) == nil:
		s.moving = false
		s.timing.accepted(res)
		s.renewed()
		s.proceed()
	case res.Status == sipmsg.DoesNotExist:
		s.end(End{Cause: Lost})
	case s.persist(res):
	case res.Status.Success() || res.Status == sipmsg.RequestTimeout || stack.Unanswered(res): // RFC 3261 12.2.1.2
		s.abandon(Lost, nil)
	case res.Status == sipmsg.RequestPending:
		s.retry.Set(s.queue, s.glareDelay(), s.Refresh)
	case s.timing.lengthen(res):
		s.Refresh()
	case s.moving:
		s.abandon(Lost, nil)
	default: // a peer that refuses the refresh is still there
		s.restartTimer()
	}
}

// glareDelay lets the two ends try again one after the other (RFC 3261 14.1).
func (s *Session) glareDelay() time.Duration {
	if s.caller {
		return 2100*time.Millisecond + rand.N(1900*time.Millisecond)
	}
	return rand.N(2 * time.Second)
}
