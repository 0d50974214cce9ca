package client

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/mcptt/mcptt/internal/floor"
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/floormsg"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/mcpc"
	"github.com/mcptt/mcptt/internal/wire/recipients"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// errSessionTaken means that a call could not use the session that seemed idle, and has to be placed on demand.
var errSessionTaken = errors.New("the pre-established session is in use or gone")

// refer returns a REFER outside the dialog, for this session (10.1.2.2.2.1, 11.1.1.2.2.1).
func (s *Session) refer(target string) *sipmsg.Message {
	d, own := s.client.newDialog(), s.session.Dialog
	d.RemoteURI, d.RemoteTarget = s.client.services.PreEstablished, own.RemoteTarget
	return d.Request(sipmsg.REFER).Add(sipmsg.ReferTo, "<"+target+">").Add(sipmsg.ReferSub, "false").Add(sipmsg.Supported, "norefersub").
		Add(sipmsg.TargetDialog, own.CallID+";local-tag="+own.LocalTag+";remote-tag="+own.RemoteTag).Add(sipmsg.PPreferredService, sipmsg.ICSI)
}

func (s *Session) send(req *sipmsg.Message, final func(*sipmsg.Message)) {
	s.client.sip.Send(req, s.client.flow, func(res *sipmsg.Message) {
		if res.Status.Final() {
			s.client.queue.Do(func() { final(res) })
		}
	})
}

// start asks for a call. Connect or Disconnect tells how that has ended.
func (s *Session) start(c *Call, p plan) {
	s.referred, s.asking = c, c
	s.media.expect(p.secrets.encrypted && p.kind == FirstToAnswer) // the answerer may speak before its key is checked
	invitation := c.invitation(p)
	entry := recipients.Entry{Headers: slices.DeleteFunc(invitation.Headers, func(h sipmsg.Header) bool {
		return h.Name == sipmsg.PPreferredService || h.Name == sipmsg.ResourcePriority
	})}
	if entry.Parts = content.Kept(invitation.Parts, body.Info); p.options.RequestFloor || p.options.FullDuplex || p.secrets.pck != nil {
		agreed := s.session.Local().Audio
		invitation.Offer.Audio.PayloadType, invitation.Offer.Audio.OctetAligned = agreed.PayloadType, agreed.OctetAligned
		entry.Parts = append(entry.Parts, body.Part{Type: body.SDP, Data: invitation.Offer.Marshal()})
	}
	var uris []string
	for _, entry.URI = range append(texts(p.callees), string(p.group)) {
		if entry.URI != "" {
			uris = append(uris, entry.String())
		}
	}
	list := recipients.Part(uris...)
	list.ID = stack.NewToken() + "@" + s.client.services.Domain
	req := s.refer("cid:"+list.ID).Add(sipmsg.Require, "multiple-refer").Add(sipmsg.ResourcePriority, s.client.priorityOf(p))
	parts := append(body.Parts{list}, content.Kept(invitation.Parts, body.Location)...)
	if len(parts) == 1 {
		req.Add(sipmsg.ContentID, "<"+list.ID+">").Add(sipmsg.ContentDisposition, list.Disposition)
	}
	s.send(content.Attach(req, parts...), func(res *sipmsg.Message) {
		if s.asking == c {
			s.asking = nil
		}
		switch warning, _ := refusal.WarningOf(res); {
		case res.Status.Success():
			if c.referred = true; c.state == over && c.identity == "" { // the user gave up meanwhile
				s.leave(c, nil, nil)
			}
		case c.state != calling:
		case res.Status == sipmsg.DoesNotExist:
			c.finish(errSessionTaken)
			s.release(nil)
		case res.Status == sipmsg.BusyHere && warning == 0:
			c.finish(errSessionTaken)
		default:
			c.finish(failure(res))
		}
	})
}

// departure is a request to leave a call. confirmed is nil once it has been called.
type departure struct {
	identity string
	// extras has the body, or is nil.
	extras    *sipmsg.Message
	confirmed func()
}

func (d *departure) confirm() {
	if confirmed := d.confirmed; confirmed != nil {
		d.confirmed = nil
		confirmed()
	}
}

// leave ends a call and keeps the session (6.2.4.2). Before Connect the call has no identity, and the session's stands for it.
func (s *Session) leave(c *Call, extras *sipmsg.Message, confirmed func()) {
	d := &departure{cmp.Or(c.identity, s.session.Dialog.RemoteTarget), extras, confirmed}
	if c.identity == "" && !c.referred || !slices.Contains(s.client.sessions, s) { // the server has nothing to leave, or not yet
		d.confirm()
		return
	}
	s.departed()
	s.leaving = d
	s.depart()
}

// depart sends the REFER until it is accepted. The dialog outlasts the call, so nothing else would tell a server that has missed it.
func (s *Session) depart() {
	d := s.leaving
	if d == nil {
		return
	}
	req := s.refer(d.identity + ";method=BYE")
	if d.extras != nil {
		req.Headers, req.Body = append(req.Headers, d.extras.Headers...), d.extras.Body
	}
	s.send(req, func(res *sipmsg.Message) {
		switch {
		case s.leaving != d:
		case res.Status.Success():
			s.departed()
		case res.Status == sipmsg.DoesNotExist:
			s.release(nil)
		default:
			d.confirm()
			s.again.Set(&s.client.queue, resumeTime, s.depart)
		}
	})
}

func (s *Session) departed() {
	if d := s.leaving; d != nil {
		s.leaving = nil
		s.again.Stop()
		d.confirm()
	}
}

// detach frees the session of a call that is over.
func (s *Session) detach(c *Call) {
	if s.referred == c {
		s.referred = nil
	}
	if s.call == c {
		s.call, s.over = nil, c.identity
		s.media.serve(nil)
	}
	s.media.expect(false)
}

// maxOvertaken bounds the floor messages that wait for Connect.
const maxOvertaken = 16

// receiveControl runs on the socket's reader. Going through the queue keeps Connect before the floor messages that follow it.
func (s *Session) receiveControl(datagram []byte) {
	controls, _ := mcpc.Decode(datagram) // what precedes a fault counts
	floors, _ := floormsg.Decode(datagram)
	s.client.queue.Do(func() {
		for _, message := range controls {
			s.control(message)
		}
		for _, message := range floors {
			if c := cmp.Or(s.call, s.referred); c != nil && c.state == connected {
				c.receiveFloor(message)
			} else if c != nil && c.kind == FirstToAnswer && len(c.overtaken) < maxOvertaken { // its Connect waits for the key
				c.overtaken = append(c.overtaken, func() { c.receiveFloor(message) })
			}
		}
	})
}

// control is the client's machine of TS 24.380 9.2.2.
func (s *Session) control(message mcpc.Message) {
	code := mcpc.Accepted
	switch identity := message.Session.URI; {
	case message.Type == mcpc.Acknowledge || !slices.Contains(s.client.sessions, s):
		return
	case message.Type == mcpc.Disconnect:
		s.disconnected(message)
	case s.call != nil && s.call.identity == identity: // a repeat
	case s.opening != "" && s.opening == identity: // a repeat, whose answer is not known yet
		return
	case message.Inviting != "" && (s.leaving == nil || s.leaving.identity != identity):
		s.invited(message)
		return
	case message.Inviting == "" && s.referred != nil && (message.Group == "" || message.Group == s.referred.group):
		s.connectCaller(message)
	default:
		code = mcpc.NotAccepted
	}
	s.acknowledge(message, code)
}

func (s *Session) acknowledge(message mcpc.Message, code mcpc.ReasonCode) {
	if code != mcpc.Accepted { // the Disconnect that follows is not about a call of the user's
		s.over = message.Session.URI
	}
	s.media.sendFloor(mcpc.Message{Type: mcpc.Acknowledge, SSRC: s.media.ssrc, ReasonCode: floormsg.Some(code)}.Append(nil))
}

func (s *Session) disconnected(message mcpc.Message) {
	switch identity := message.Session.URI; {
	case identity == s.session.Dialog.RemoteTarget: // the session has moved, without any call that it had
		s.opening = ""
		if s.call != nil {
			s.call.finish(released(""))
		}
		if s.referred != nil && s.referred.referred {
			s.referred.finish(errSessionTaken)
		}
	case s.opening != "" && (identity == "" || identity == s.opening):
		s.opening, s.over = "", s.opening
		s.media.expect(false)
	case s.call != nil && (identity == "" || identity == s.call.identity):
		s.call.finish(released(message.Warning))
	case s.referred != nil && (identity == "" || identity != s.over):
		s.referred.identity, s.over, s.asking = identity, identity, nil
		refused := &RefusedError{Text: cmp.Or(message.Warning, "the call was not set up")}
		if warning, text := refusal.WarningOf(warned(message)); warning != 0 {
			refused.Warning, refused.Text = int(warning), text
		}
		if message.ReasonCause == floormsg.Some(mcpc.CauseBusy) {
			refused.Status = int(sipmsg.BusyHere)
		} else if message.ReasonCause == floormsg.Some(mcpc.CauseAuthentication) {
			refused.Status, refused.Warning = int(sipmsg.NotAcceptableHere), int(refusal.KeyNotAuthentic)
		}
		s.referred.finish(refused)
	}
}

// warned returns a message's warnings as a response would have them.
func warned(message mcpc.Message) *sipmsg.Message {
	res := sipmsg.NewResponse(sipmsg.OK)
	for text := range strings.SplitSeq(message.Warning, "; ") {
		res.Add(sipmsg.Warning, "399 - "+sipmsg.Quote(text))
	}
	return res
}

func (s *Session) carry(c *Call, message mcpc.Message) {
	if s.call != nil { // its Disconnect was lost
		s.call.finish(released(""))
	}
	s.call, c.identity, c.remote = c, message.Session.URI, s.remote
	c.duplex = message.Streams.Present && message.Streams.Value.Control == 0
}

func (s *Session) connectCaller(message mcpc.Message) {
	c := s.referred
	s.referred, s.asking = nil, nil
	s.carry(c, message)
	options := *c.requested
	c.answeredBy(message.Invited)
	if len(message.KeyMessage) > 0 {
		c.encryption.offered = message.KeyMessage
	}
	c.secureAnswered(mcinfo.Info{}, c.encryption.offered, func() {
		c.placedWith(options, warned(message))
		entry, joined := floor.Plain, slices.Contains(c.warnings, sessionExists) || c.chat && !c.broadcast
		if options.RequestFloor && (!joined || options.Priority != Normal) {
			entry = floor.ImplicitRequest
		}
		c.connect(entry)
	})
}

// invited acknowledges a callee's Connect, once it has the keys that the session calls for.
func (s *Session) invited(message mcpc.Message) {
	if !s.remote.Audio.Secure && len(message.KeyMessage) == 0 {
		s.acknowledge(message, s.connectCallee(message, secrets{}))
		return
	}
	s.opening = message.Session.URI
	s.media.expect(true)
	// An acknowledgement cannot carry a key, so a private call's Connect must.
	o := keyOffer{message.Group, []ident.User{message.Inviting}, append([]byte{}, message.KeyMessage...)}
	s.client.withSecrets(func(ctx context.Context) (secrets, error) { return s.client.secretsOffered(ctx, o) }, func(found secrets, err error) {
		if s.opening != message.Session.URI || !slices.Contains(s.client.sessions, s) {
			return
		}
		s.opening = ""
		code := mcpc.NotAccepted
		if err == nil {
			code = s.connectCallee(message, found)
		} else if s.client.config.Log.Warn("an encrypted call was refused", "error", err); refusal.From(err).Warning == refusal.KeyNotAuthentic {
			code = mcpc.AuthenticationFailed
		}
		s.media.expect(false)
		s.acknowledge(message, code)
	})
}

func (s *Session) connectCallee(message mcpc.Message, found secrets) mcpc.ReasonCode {
	client, kind := s.client, GroupCall
	if message.Group == "" {
		kind = PrivateCall
	}
	older := client.callTo(message.Group)
	if older != nil && older.state == calling { // our own request is about to join that call
		return mcpc.Busy
	}
	c, err := client.newCall(kind, message.Group, message.Inviting, answering, s)
	if err != nil {
		return mcpc.NotAccepted
	}
	s.carry(c, message)
	if older != nil && older.state != over { // a group has one call at a time, so the server has lost the earlier one
		older.hangUp(nil)
	}
	c.chat = message.Session.Type == mcpc.Chat
	c.encrypt(found)
	c.connect(floor.Plain)
	return mcpc.Accepted
}

// toldWithin takes in a re-INVITE on the session, which says what Connect could not (6.2.8.1.16).
func (c *Call) toldWithin(info mcinfo.Info, position *Position) {
	switch {
	case info.CallingGroup != "" && !c.concerns(info): // it was meant for the call before
	case c.state != connected: // it has overtaken Connect, as a first-to-answer call's key must
		c.overtaken = append(c.overtaken, func() { c.toldWithin(info, position) })
	case c.alertInDoubt && info.Alert == mcinfo.False:
		c.informed(info)
	default:
		if c.broadcast = c.broadcast || info.Broadcast == mcinfo.True; !c.placed && info.CallingUser == c.caller {
			c.alias = cmp.Or(info.FunctionalAlias, c.alias)
		}
		c.merge(info)
		c.client.announce(c.standing().told(info, position))
	}
}
