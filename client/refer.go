package client

import (
	"cmp"
	"errors"
	"slices"
	"strings"

	"github.com/mcptt/mcptt/internal/floor"
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/session"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/floormsg"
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
	s.referred = c
	invitation := c.invitation(p)
	entry := recipients.Entry{Headers: slices.DeleteFunc(invitation.Headers, func(h sipmsg.Header) bool {
		return h.Name == sipmsg.PPreferredService || h.Name == sipmsg.ResourcePriority
	})}
	if entry.Parts = content.Kept(invitation.Parts, body.Info); p.options.RequestFloor || p.options.FullDuplex {
		invitation.Offer.Audio.OctetAligned = s.session.Local().Audio.OctetAligned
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
		switch warning, _ := refusal.WarningOf(res); {
		case res.Status.Success():
			if c.referred = true; c.state == over && c.identity == "" { // the user gave up meanwhile
				s.leave(c, nil)
			}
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

// leave ends a call and keeps the session (6.2.4.2). Before Connect the call has no identity, and the session's stands for it.
func (s *Session) leave(c *Call, confirmed func()) {
	if confirmed == nil {
		confirmed = func() {}
	}
	if c.identity == "" && (!c.referred || s.call != nil && s.call != c) { // it might end another call
		s.client.queue.Do(confirmed)
		return
	}
	s.send(s.refer(cmp.Or(c.identity, s.session.Dialog.RemoteTarget)+";method=BYE"), func(*sipmsg.Message) { confirmed() })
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
}

// receiveControl runs on the socket's reader. Going through the queue keeps Connect before the floor messages that follow it.
func (s *Session) receiveControl(datagram []byte) {
	controls, _ := mcpc.Decode(datagram) // what precedes a fault counts
	floors, _ := floormsg.Decode(datagram)
	s.client.queue.Do(func() {
		for _, message := range controls {
			s.control(message)
		}
		for _, message := range floors {
			if s.call != nil {
				s.call.receiveFloor(message)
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
	case message.Inviting != "":
		code = s.connectCallee(message)
	case s.referred != nil:
		s.connectCaller(message)
	default:
		code = mcpc.NotAccepted
	}
	s.media.sendFloor(mcpc.Message{Type: mcpc.Acknowledge, SSRC: s.media.ssrc, ReasonCode: floormsg.Some(code)}.Append(nil))
}

func (s *Session) disconnected(message mcpc.Message) {
	switch identity := message.Session.URI; {
	case s.call != nil && (identity == "" || identity == s.call.identity):
		s.call.finish(released(message.Warning))
	case s.referred != nil && (identity == "" || identity != s.over):
		refused := &RefusedError{Text: cmp.Or(message.Warning, "the call was not set up")}
		if warning, text := refusal.WarningOf(warned(message)); warning != 0 {
			refused.Warning, refused.Text = int(warning), text
		}
		if message.ReasonCause == floormsg.Some(mcpc.CauseBusy) {
			refused.Status = int(sipmsg.BusyHere)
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
	s.referred = nil
	s.carry(c, message)
	options := *c.requested
	c.peer = cmp.Or(message.Invited, c.peer)
	c.placedWith(options, warned(message))
	entry, joined := floor.Plain, slices.Contains(c.warnings, sessionExists) || c.chat && !c.broadcast
	if options.RequestFloor && (!joined || options.Priority != Normal) {
		entry = floor.ImplicitRequest
	}
	c.connect(entry)
}

func (s *Session) connectCallee(message mcpc.Message) mcpc.ReasonCode {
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
	c.connect(floor.Plain)
	return mcpc.Accepted
}

// toldWithin takes in a re-INVITE on the session, which says what Connect could not (6.2.8.1.16).
func (c *Call) toldWithin(m *session.Modification) {
	switch {
	case c.state != connected: // a first-to-answer call's key comes before its Connect
		c.overtaken = &m.Info
	case m.Info.CallingGroup != "" && m.Info.CallingGroup != c.group: // it was meant for the call before
	case c.alertInDoubt:
		c.informed(m.Info)
	default:
		if c.broadcast = c.broadcast || m.Info.Broadcast == mcinfo.True; !c.placed && m.Info.CallingUser == c.caller {
			c.alias = cmp.Or(m.Info.FunctionalAlias, c.alias)
		}
		c.client.announce(c.standing().told(m.Info, positionIn(m.Parts)))
	}
}
