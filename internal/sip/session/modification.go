package session

import (
	"log/slog"
	"math/rand/v2"
	"strconv"

	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sdp"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// Modification is a re-INVITE or an UPDATE that has no final response yet. Its methods must be called on the session's queue.
type Modification struct {
	Tx    *stack.ServerTx
	Parts body.Parts
	Info  mcinfo.Info
	// Offer is nil if the request has none.
	Offer *sdp.Description

	session *Session
	timing  timing
}

// receiveModification serves a re-INVITE or an UPDATE (RFC 3261 14.2, RFC 3311 5.2).
func (s *Session) receiveModification(tx *stack.ServerTx) (err error) {
	m := &Modification{Tx: tx, session: s, timing: s.timing}
	if m.Parts, m.Info, err = content.Read(tx.Request); err != nil {
		return err
	}
	offered := len(m.Parts.Find(body.SDP)) > 0
	if err := s.checkIdle(offered || tx.Request.Method == sipmsg.INVITE); err != nil {
		return err
	}
	if err := m.timing.offered(tx.Request); err != nil {
		return err
	}
	if offered {
		offer, err := content.Description(m.Parts, "RFC 3264 8")
		if err != nil {
			return err
		}
		m.Offer = &offer
	}
	if m.negotiates() {
		s.modifying = m
	}
	if s.events.Modified != nil {
		s.events.Modified(m)
	} else {
		m.Accept(sipmsg.NewResponse(sipmsg.OK), nil)
	}
	return nil
}

func (m *Modification) negotiates() bool {
	return m.Offer != nil || m.Tx.Request.Method == sipmsg.INVITE
}

func (s *Session) checkIdle(negotiates bool) error {
	switch {
	case s.hangup != nil:
		return refusal.New(sipmsg.DoesNotExist, "RFC 3261 15", "the session is ending")
	case !negotiates:
	case s.phase == invited || s.modifying != nil:
		return refusal.New(sipmsg.ServerInternalError, "RFC 3261 14.2", "an earlier offer has no answer yet").
			With(sipmsg.RetryAfter, strconv.Itoa(rand.IntN(11)))
	case s.outgoing != nil || s.wantAnswer:
		return refusal.New(sipmsg.RequestPending, "RFC 3261 14.2", "an offer is under way in the other direction")
	}
	return nil
}

// Accept sends res, a 2xx, with the answer that Offered gives and the other bodies. adjust, if not nil,
// may change that answer. It reports false if the offer was refused, or the request has ended meanwhile.
func (m *Modification) Accept(res *sipmsg.Message, adjust func(answer *sdp.Description), parts ...body.Part) bool {
	s, req := m.session, m.Tx.Request
	if m.Tx.Answered() {
		m.finish()
		return false
	}
	wantAnswer := m.Offer == nil && m.negotiates()
	if m.Offer != nil {
		answer, err := s.events.Offered(req, *m.Offer)
		if err != nil {
			m.Refuse(err)
			return false
		}
		if adjust != nil {
			adjust(&answer)
		}
		parts = append(body.Parts{s.describe(answer)}, parts...)
	} else if wantAnswer {
		parts = append(body.Parts{s.describe(s.refreshed())}, parts...)
	}
	m.timing.respond(req, res.Add(sipmsg.Contact, s.Dialog.Contact))
	defer m.finish()
	if !m.Tx.Accept(content.Attach(res, parts...), func(ack *sipmsg.Message) { s.queue.Do(func() { s.reconfirmed(ack, wantAnswer) }) }) {
		return false
	}
	if req.Method == sipmsg.INVITE {
		s.unacknowledged++
	}
	s.endpoint.Retarget(s.Dialog, req)
	if s.phase == accepted || s.phase == established {
		s.timing, s.wantAnswer = m.timing, s.wantAnswer || wantAnswer
		s.renewed()
	}
	return true
}

// Refuse answers with the refusal that err stands for, and logs it. The session goes on as it was.
func (m *Modification) Refuse(err error, attrs ...slog.Attr) {
	m.Tx.Refuse(err, attrs...)
	m.finish()
}

// Reject is Refuse for a response that another function has made.
func (m *Modification) Reject(res *sipmsg.Message) {
	m.Tx.Respond(res)
	m.finish()
}

func (m *Modification) finish() {
	if s := m.session; s.modifying == m {
		s.modifying = nil
		s.queue.Do(s.proceed)
	}
}

func (s *Session) reconfirmed(ack *sipmsg.Message, wantAnswer bool) {
	if s.phase == ended || s.hangup != nil {
		return
	}
	if ack == nil || wantAnswer && s.agree(ack) != nil {
		s.abandon(Lost, nil)
		return
	}
	s.unacknowledged--
	s.wantAnswer = s.wantAnswer && !wantAnswer
	s.proceed()
}

// refreshed returns the local description without the floor parameters that only a request for the floor, or its answer, may have.
func (s *Session) refreshed() sdp.Description {
	d := s.local
	if s.KeysOnce {
		d.KeyMgmt = sdp.KeyMgmt{}
	}
	if d.Floor != nil {
		floor := *d.Floor
		floor.Granted, floor.ImplicitRequest = false, false
		d.Floor = &floor
	}
	return d
}
