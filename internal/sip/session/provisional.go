package session

import (
	"math/rand/v2"
	"strconv"
	"strings"
	"time"

	"github.com/mcptt/mcptt/internal/runtime/serial"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

const reliableOption = "100rel"

// provisional is the state of reliable provisional responses (RFC 3262), at either end.
type provisional struct {
	sequence uint32 // the last RSeq sent or received
	rack     string // what the PRACK for the last one sent must have
	// waiting has those to send. The first has been sent, and has no PRACK.
	waiting      []*sipmsg.Message
	timer        serial.Timer
	acknowledged bool
	// answer is a response of the peer's that had SDP, which its 2xx need not repeat.
	answer *sipmsg.Message
}

// Progress sends a provisional response, reliably if the peer requires that.
func (s *Session) Progress(res *sipmsg.Message) { s.progress(res, sipmsg.Require) }

// ProgressReliably sends a provisional response, reliably if the peer supports that.
func (s *Session) ProgressReliably(res *sipmsg.Message) { s.progress(res, sipmsg.Supported) }

// Reliable reports whether a provisional response was sent reliably.
func Reliable(res *sipmsg.Message) bool { return res.Lists(sipmsg.Require, reliableOption) }

func (s *Session) progress(res *sipmsg.Message, wish sipmsg.Name) {
	if s.phase != invited {
		return
	}
	if res.Status != sipmsg.Trying {
		res.Add(sipmsg.Contact, s.Dialog.Contact)
	}
	req, p := s.incoming.Request, &s.provisional
	if res.Status == sipmsg.Trying || !req.Lists(wish, reliableOption) && !req.Lists(sipmsg.Require, reliableOption) {
		s.incoming.Respond(res)
	} else if p.waiting = append(p.waiting, res); len(p.waiting) == 1 {
		s.sendReliably()
	}
}

func (s *Session) sendReliably() {
	p := &s.provisional
	if p.sequence++; p.sequence == 1 {
		p.sequence += rand.Uint32N(1 << 30)
	}
	invite, _ := s.incoming.Request.Sequence()
	p.rack = strconv.FormatUint(uint64(p.sequence), 10) + " " + sipmsg.FormatSequence(invite, sipmsg.INVITE)
	p.waiting[0].Add(sipmsg.Require, reliableOption).Add(sipmsg.RSeq, strconv.FormatUint(uint64(p.sequence), 10))
	s.repeatProvisional(stack.T1)
}

func (s *Session) repeatProvisional(interval time.Duration) {
	switch {
	case s.phase != invited:
	case interval > stack.Timeout: // RFC 3262 3
		s.incoming.Refuse(refusal.New(sipmsg.ServerInternalError, "RFC 3262 3", "a reliable provisional response got no PRACK"))
		s.end(End{Cause: Cancelled})
	default:
		s.incoming.Respond(s.provisional.waiting[0])
		s.provisional.timer.Set(s.queue, interval, func() { s.repeatProvisional(2 * interval) })
	}
}

// receivePrack also serves one that the 2xx has overtaken.
func (s *Session) receivePrack(tx *stack.ServerTx) error {
	p, fields := &s.provisional, strings.Fields(tx.Request.Get(sipmsg.RAck))
	if len(p.waiting) == 0 || strings.Join(fields, " ") != p.rack {
		return refusal.New(sipmsg.DoesNotExist, "RFC 3262 3", "RAck matches no provisional response")
	}
	tx.Respond(sipmsg.NewResponse(sipmsg.OK))
	p.timer.Stop()
	if p.waiting, p.acknowledged = p.waiting[1:], true; s.phase != invited {
		p.waiting = nil
	} else if len(p.waiting) > 0 {
		s.sendReliably()
	}
	s.sendNotes()
	return nil
}

// prack acknowledges a provisional response if it asks for that, and reports whether it is new and in order (RFC 3262 4).
func (s *Session) prack(res *sipmsg.Message) bool {
	sequence, err := strconv.ParseUint(res.Get(sipmsg.RSeq), 10, 32)
	if err != nil || !Reliable(res) {
		return true
	}
	p := &s.provisional
	if res.Tag(sipmsg.To) == s.Dialog.RemoteTag && uint32(sequence) != p.sequence+1 {
		return false
	}
	if p.sequence = uint32(sequence); len(res.Body) > 0 {
		p.answer = res
	}
	s.Dialog.Establish(res)
	req := s.Dialog.Request(sipmsg.PRACK).Add(sipmsg.RAck, res.Get(sipmsg.RSeq)+" "+res.Get(sipmsg.CSeq))
	s.endpoint.Send(req, s.endpoint.NextHop(s.Dialog), nil)
	return true
}
