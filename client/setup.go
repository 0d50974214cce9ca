package client

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/mcptt/mcptt/internal/floor"
	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/session"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sdp"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// payloadType is the one that this client offers. Any dynamic one would do.
const payloadType = 97

// Call calls a group, or joins the call that it has, and returns once connected. If the client
// is in that call already, or rung for it, it returns that Call, upgraded if options has a Priority.
// A refusal is a *RefusedError. If ctx ends first, the attempt is cancelled.
func (c *Client) Call(ctx context.Context, group string, options CallOptions) (*Call, error) {
	id, err := ident.ParseGroup(group)
	if err != nil {
		return nil, err
	}
	return c.join(ctx, id, c.services.Participating, options)
}

// Rejoin is Call for a call that the user has left, declined or lost (10.1.1.2.4.1). It never begins
// a new call: if that one is over for everybody, the error is ErrCallEnded, and a *RefusedError too.
func (c *Client) Rejoin(ctx context.Context, earlier *Call, options CallOptions) (*Call, error) {
	var identity string
	earlier.client.queue.Wait(func() { identity, options.Chat, options.Broadcast = earlier.identity, earlier.chat, false })
	if identity == "" {
		return nil, errors.New("the server gave that call no session identity")
	}
	call, err := c.join(ctx, earlier.group, identity, options)
	if refused, ok := errors.AsType[*RefusedError](err); ok && refused.Status == int(sipmsg.NotFound) {
		return nil, fmt.Errorf("%w: %w", ErrCallEnded, err)
	}
	return call, err
}

func (c *Client) join(ctx context.Context, group ident.Group, target string, options CallOptions) (call *Call, err error) {
	if err := options.check(); err != nil {
		return nil, err
	}
	placed := false
	c.queue.Wait(func() {
		if call = c.callTo(group); call != nil {
			call.accept()
		} else if call, err = c.newCall(group, c.user, calling); err == nil {
			placed = true
			call.invite(target, options)
		}
	})
	if err == nil {
		err = call.wait(ctx)
	}
	if err == nil && !placed && options.Priority != Normal {
		err = call.Upgrade(ctx, options)
	}
	if err != nil {
		if placed {
			c.queue.Wait(func() { call.hangUp(nil) })
		}
		return nil, err
	}
	return call, nil
}

// info returns what each of the client's INVITEs and re-INVITEs says.
func (c *Call) info() mcinfo.Info {
	info := mcinfo.Info{SessionType: mcinfo.Prearranged, RequestURI: string(c.group), ClientID: c.client.id}
	if c.chat {
		info.SessionType = mcinfo.Chat
	}
	return info
}

// invite is 10.1.1.2.1.1 and 10.1.2.2.1.1.
func (c *Call) invite(target string, options CallOptions) {
	client := c.client
	c.placed, c.chat, c.alias = true, options.Chat, options.Alias
	info := c.info()
	if options.Broadcast {
		info.Broadcast = mcinfo.True
	}
	audio, control := c.media.addrs()
	invitation := session.Invitation{
		Headers: new(sipmsg.Message).AddAcceptContact().Add(sipmsg.PPreferredService, sipmsg.ICSI).Headers,
		Offer: sdp.Description{
			Audio: sdp.Audio{Addr: audio, PayloadType: payloadType, OctetAligned: true},
			// The answer lowers the priority to what the group allows this user.
			Floor: &sdp.Floor{Addr: control, Queueing: client.config.Queueing, Priority: new(uint8(255)), Granted: options.RequestFloor, ImplicitRequest: options.RequestFloor},
		},
		Parts: options.parts(info),
	}
	if options.Priority != Normal {
		invitation.Headers = append(invitation.Headers, client.resourcePriority(options.Priority))
	}
	events := c.events()
	events.Answered = func(res *sipmsg.Message) {
		c.identity = res.Address(sipmsg.Contact).URI
		c.accepted(options, res)
		c.broadcast = c.broadcast || options.Broadcast && !slices.Contains(c.warnings, sessionExists)
		c.connect(entryOf(c.remote.Floor))
	}
	dialog := client.newDialog()
	dialog.RemoteTarget = target
	c.session = session.Invite(client.sip, &client.queue, dialog, invitation, events)
}

// sessionExists is the warning that an INVITE has joined a running call.
const sessionExists = 123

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
	case own.placed && own.identity != "" && own.identity == tx.Request.Address(sipmsg.Contact).URI: // the 200 to our own INVITE has overtaken this one
		return alreadyJoined()
	case own.state == calling: // our own INVITE is about to join that call, after which the server cancels this one
		tx.Respond(sipmsg.NewResponse(sipmsg.Trying))
		own.held = append(own.held, tx)
		return nil
	}
	return c.ring(tx, info, offer, positionIn(parts))
}

func alreadyJoined() error {
	return refusal.New(sipmsg.BusyHere, "10.1.1.2.1.2", "the client has joined the call itself")
}

func (c *Client) ring(tx *stack.ServerTx, info mcinfo.Info, offer sdp.Description, position *Position) error {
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
	call.remote, call.identity, call.alias = offer, tx.Request.Address(sipmsg.Contact).URI, info.FunctionalAlias
	call.chat, call.broadcast = info.SessionType == mcinfo.Chat, info.Broadcast == mcinfo.True
	c.announce(c.standingOf(call.group).entered(info, position))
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
