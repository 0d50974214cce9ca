package client

import (
	"context"
	"strings"

	"github.com/mcptt/mcptt/internal/floor"
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/session"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sdp"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// CallOptions changes how a call is placed. The zero value places an ordinary one.
type CallOptions struct {
	// RequestFloor asks for the floor along with the call. FloorGranted tells if that
	// worked; it does not if the group is in a call already. Press may follow in any case.
	RequestFloor bool
}

// payloadType is the one that this client offers. Any dynamic one would do.
const payloadType = 97

// Call calls a prearranged group, or joins the call that it has, and returns once
// connected. If the client is in that call already, or rung for it, it returns that Call.
// A refusal is a *RefusedError. If ctx ends first, the attempt is cancelled.
func (c *Client) Call(ctx context.Context, group string, options CallOptions) (call *Call, err error) {
	id, err := ident.ParseGroup(group)
	if err != nil {
		return nil, err
	}
	placed := false
	c.queue.Wait(func() {
		if call = c.callTo(id); call != nil {
			call.accept()
		} else if call, err = c.newCall(id, c.user, calling); err == nil {
			placed = true
			call.invite(options)
		}
	})
	if err == nil {
		err = call.wait(ctx)
	}
	if err != nil {
		if placed {
			c.queue.Wait(func() { call.hangUp(nil) })
		}
		return nil, err
	}
	return call, nil
}

// invite is 10.1.1.2.1.1.
func (c *Call) invite(options CallOptions) {
	client := c.client
	audio, control := c.media.addrs()
	invitation := session.Invitation{
		Headers: new(sipmsg.Message).AddAcceptContact().Add(sipmsg.PPreferredService, sipmsg.ICSI).Headers,
		Offer: sdp.Description{
			Audio: sdp.Audio{Addr: audio, PayloadType: payloadType, OctetAligned: true},
			// The answer lowers the priority to what the group allows this user.
			Floor: &sdp.Floor{Addr: control, Priority: new(uint8(255)), Granted: options.RequestFloor, ImplicitRequest: options.RequestFloor},
		},
		Parts: body.Parts{content.Info(mcinfo.Info{SessionType: mcinfo.Prearranged, RequestURI: string(c.group), ClientID: client.id})},
	}
	events := c.events()
	events.Answered = func(res *sipmsg.Message) {
		c.identity = res.Address(sipmsg.Contact).URI
		c.connect(entryOf(c.remote.Floor))
	}
	c.session = session.Invite(client.sip, &client.queue, client.newDialog(), invitation, events)
}

func entryOf(answer *sdp.Floor) floor.Entry {
	switch {
	case answer != nil && answer.Granted:
		return floor.ImplicitRequestInAnswer
	case answer != nil && answer.ImplicitRequest:
		return floor.ImplicitRequest
	}
	return floor.Plain
}

// invited is 10.1.1.2.1.2.
func (c *Client) invited(tx *stack.ServerTx) {
	if err := c.takeInvitation(tx); err != nil {
		tx.Refuse(err)
	}
}

func (c *Client) takeInvitation(tx *stack.ServerTx) error {
	parts, info, err := content.Read(tx.Request)
	if err != nil || tx.Answered() {
		return err
	}
	offer, err := content.Description(parts, "6.2.2")
	if err != nil {
		return err
	}
	if info.CallingGroup == "" {
		return refusal.New(sipmsg.NotAcceptableHere, "10.1.1.2.1.2", "this client takes group calls only")
	}
	switch own := c.callTo(info.CallingGroup); {
	case own == nil:
	case own.identity != "" && own.identity == tx.Request.Address(sipmsg.Contact).URI: // the 200 to our own INVITE has overtaken this one
		return alreadyJoined()
	case own.state == calling: // our own INVITE is about to join that call, after which the server cancels this one
		tx.Respond(sipmsg.NewResponse(sipmsg.Trying))
		own.held = append(own.held, tx)
		return nil
	}
	return c.ring(tx, info, offer)
}

func alreadyJoined() error {
	return refusal.New(sipmsg.BusyHere, "10.1.1.2.1.2", "the client has joined the call itself")
}

func (c *Client) ring(tx *stack.ServerTx, info mcinfo.Info, offer sdp.Description) error {
	older := c.callTo(info.CallingGroup)
	call, err := c.newCall(info.CallingGroup, info.CallingUser, ringing)
	if err != nil {
		return refusal.New(sipmsg.TemporarilyUnavailable, "10.1.1.2.1.2", err.Error())
	}
	events := call.events()
	events.Confirmed = func() { call.connect(floor.Plain) }
	if call.session, err = session.Receive(&c.queue, tx, c.contact(), session.UAS, events); err != nil {
		call.state = calling // the application has not heard of it
		call.finish(err)
		return err
	}
	if older != nil { // a group has one call at a time, so the server has lost the earlier one
		older.hangUp(nil)
	}
	call.remote = offer
	if c.answersAutomatically(tx.Request) {
		call.accept()
		return nil
	}
	call.session.Progress(sipmsg.NewResponse(sipmsg.Ringing))
	c.events.put(Ringing{call})
	return nil
}

func (c *Client) answersAutomatically(req *sipmsg.Message) bool {
	says := func(name sipmsg.Name, mode string) bool {
		return strings.HasPrefix(strings.ToLower(req.Get(name)), mode)
	}
	return says(sipmsg.PrivAnswerMode, "auto") || !c.config.ManualAnswer && !says(sipmsg.AnswerMode, "manual")
}
