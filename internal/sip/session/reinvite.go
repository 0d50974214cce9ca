package session

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/mcptt/mcptt/internal/wire/floorrequest"

	"github.com/mcptt/mcptt/internal/wire/floormsg"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"

	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/sdp"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// Change is what a re-INVITE of ours holds besides the local description.
type Change struct {
	Headers []sipmsg.Header
	Parts   body.Parts
	// RequestFloor and GrantInAnswer add mc_implicit_request and mc_granted to the offer.
	RequestFloor, GrantInAnswer bool
	// Edit, if set, changes the offer.
	Edit func(offer *sdp.Description)
	// Done, if set, gets the final response on the queue, after Agreed. A session that ends first gives it a 481.
	Done func(res *sipmsg.Message)
}

// Reinvite sends a re-INVITE as soon as no other offer is under way, and again after glare.
func (s *Session) Reinvite(change Change) {
	if s.changes = append(s.changes, change); s.phase == ended {
		s.dropChanges()
	}
	s.proceed()
}

// Refresh offers the local description again, unless a re-INVITE is due anyway.
func (s *Session) Refresh() {
	if len(s.changes) == 0 {
		s.Reinvite(Change{})
	}
}

// Rekey offers the peer these a=key-mgmt attributes, unless there are none or it has them.
func (s *Session) Rekey(key sdp.KeyMgmt) {
	if !key.IsZero() && !key.Equal(s.local.KeyMgmt) {
		s.Reinvite(Change{Edit: func(offer *sdp.Description) { offer.KeyMgmt = key }})
	}
}

func (s *Session) dropChanges() {
	for _, change := range s.changes {
		if change.Done != nil {
			s.queue.Do(func() { change.Done(stack.NoDialog().Response(s.endpoint.Agent())) })
		}
	}
	s.changes = nil
}

// proceed sends what has been waiting for its turn.
func (s *Session) proceed() {
	s.sendNotes()
	if len(s.changes) == 0 || s.phase != established || s.outgoing != nil || s.modifying != nil || s.wantAnswer || s.pausing {
		return
	}
	change, offer := s.changes[0], s.refreshed()
	if offer.Floor != nil {
		offer.Floor.ImplicitRequest, offer.Floor.Granted = change.RequestFloor, change.RequestFloor && change.GrantInAnswer
	}
	if change.Edit != nil {
		change.Edit(&offer)
	}
	req := s.Dialog.Request(sipmsg.INVITE).Add(sipmsg.Supported, "timer")
	req.Headers = append(req.Headers, change.Headers...)
	s.timing.request(req, true)
	content.Attach(req, append(body.Parts{s.describe(offer)}, change.Parts...)...)
	s.outgoing = s.endpoint.Send(req, s.hop(), func(res *sipmsg.Message) {
		if res.Status.Final() {
			s.queue.Do(func() { s.reinviteResponse(res) })
		}
	})
}

// pause tries the first change again later.
func (s *Session) pause(d time.Duration) {
	s.pausing = true
	s.retry.Set(s.queue, d, func() {
		s.pausing = false
		s.proceed()
	})
}

func (s *Session) reinviteResponse(res *sipmsg.Message) {
	tx := s.outgoing
	s.outgoing = nil
	if res.Status.Success() {
		s.endpoint.Retarget(s.Dialog, res)
		s.acknowledge(tx, res)
	}
	switch {
	case s.phase == ended:
	case res.Status.Success() && s.agree(res) == nil:
		s.moving = false
		s.timing.accepted(res)
		s.renewed()
		s.changed(res)
	case res.Status == sipmsg.DoesNotExist:
		s.end(End{Cause: Lost, Message: res})
	case s.persist(res):
	case res.Status.Success() || res.Status == sipmsg.RequestTimeout || stack.Unanswered(res): // RFC 3261 12.2.1.2
		s.abandon(Lost, nil)
	case res.Status == sipmsg.RequestPending:
		s.pause(s.glareDelay())
	case s.timing.lengthen(res):
		s.proceed()
	case s.moving:
		s.abandon(Lost, nil)
	default: // a peer that refuses is still there
		s.troubled = time.Time{}
		s.restartTimer()
		s.changed(res)
	}
}

func (s *Session) changed(res *sipmsg.Message) {
	if len(s.changes) == 0 { // the owner has ended the session from within Agreed
		return
	}
	done := s.changes[0].Done
	if s.changes = slices.Delete(s.changes, 0, 1); done != nil {
		done(res)
	}
	s.proceed()
}

// acknowledge sends the ACK for a 2xx. Other requests may have been sent since the INVITE.
func (s *Session) acknowledge(tx *stack.ClientTx, res *sipmsg.Message) {
	sequence, _ := res.Sequence()
	flow := s.endpoint.NextHop(s.Dialog)
	if s.phase != inviting {
		flow = s.hop()
	}
	tx.Ack(s.Dialog.Request(sipmsg.ACK).Set(sipmsg.CSeq, sipmsg.FormatSequence(sequence, sipmsg.ACK)), flow)
}

// glareDelay lets the two ends try again one after the other (RFC 3261 14.1).
func (s *Session) glareDelay() time.Duration {
	if s.caller {
		return 2100*time.Millisecond + rand.N(1900*time.Millisecond)
	}
	return rand.N(2 * time.Second)
}

// Inform sends an INFO of the package g.3gpp.mcptt-info, once the peer has acknowledged what went before it (6.3.3.1.18).
func (s *Session) Inform(info body.Part) { s.inform(sipmsg.MCPTTInfoPackage, info) }

// RequestFloor is Inform for the package g.3gpp.mcptt-floor-request (6.3.4.1.3).
func (s *Session) RequestFloor(info mcinfo.Info, request floormsg.Message) {
	s.inform(sipmsg.FloorRequestPackage, content.Info(info), floorrequest.Part(request))
}

func (s *Session) inform(name string, parts ...body.Part) {
	extras := new(sipmsg.Message).Add(sipmsg.InfoPackage, name).Add(sipmsg.ContentDisposition, "Info-Package")
	s.note(sipmsg.INFO, content.Attach(extras, parts...))
}

func (s *Session) infoPackages() string {
	if s.events.FloorRequested != nil {
		return sipmsg.MCPTTInfoPackage + ", " + sipmsg.FloorRequestPackage
	}
	return sipmsg.MCPTTInfoPackage
}

func (s *Session) receiveFloorRequest(tx *stack.ServerTx) error {
	parts, err := content.Parts(tx.Request)
	if err != nil {
		return err
	}
	request, err := floorrequest.Parse(parts.Find(body.FloorRequest))
	if err != nil {
		return refusal.Malformed(err)
	}
	tx.Respond(sipmsg.NewResponse(sipmsg.OK))
	s.events.FloorRequested(request)
	return nil
}

// Correct tells the peer its Resource-Priority by UPDATE, as soon as there is a dialog to send that in (6.3.3.1.8).
func (s *Session) Correct(priority string) {
	s.note(sipmsg.UPDATE, new(sipmsg.Message).Add(sipmsg.ResourcePriority, priority))
}

// note queues a request whose response changes nothing.
func (s *Session) note(method sipmsg.Method, extras *sipmsg.Message) {
	extras.Method = method
	s.notes = append(s.notes, extras)
	s.sendNotes()
}

func (s *Session) sendNotes() {
	s.notes = slices.DeleteFunc(s.notes, func(extras *sipmsg.Message) bool {
		early := extras.Method == sipmsg.UPDATE && s.provisional.acknowledged && s.phase != ended
		if !early && (s.phase != established || s.unacknowledged > 0 || s.modifying != nil) {
			return false
		}
		req := s.Dialog.Request(extras.Method)
		if extras.Method == sipmsg.UPDATE { // it counts as a refresh, so it must not lack the timer (RFC 4028 7.4)
			s.timing.request(req.Add(sipmsg.Supported, "timer"), true)
		}
		req.Headers, req.Body = append(req.Headers, extras.Headers...), extras.Body
		s.endpoint.Send(req, s.hop(), nil)
		return true
	})
}

func (s *Session) receiveInfo(tx *stack.ServerTx) error {
	name, _ := sipmsg.CutParams(tx.Request.Get(sipmsg.InfoPackage))
	if name == sipmsg.FloorRequestPackage && s.events.FloorRequested != nil {
		return s.receiveFloorRequest(tx)
	}
	if s.events.Informed == nil || name != "" && name != sipmsg.MCPTTInfoPackage {
		return refusal.New(sipmsg.BadInfoPackage, "RFC 6086 4.2.2", "this INFO package is not served here")
	}
	_, info, err := content.Read(tx.Request)
	if err == nil {
		tx.Respond(sipmsg.NewResponse(sipmsg.OK))
		s.events.Informed(info)
	}
	return err
}
