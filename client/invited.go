package client

import (
	"context"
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

// invited is 10.1.1.2.1.2 and 11.1.1.2.1.2.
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
	switch kind := kindOf(info); {
	case kind == GroupCall:
	case info.CallingUser == "":
		return refusal.New(sipmsg.NotAcceptableHere, "11.1.1.2.1.2", "mcptt-info names neither a group nor a caller")
	default:
		info.CallingGroup = ""
	}
	in := invitation{tx: tx, info: info, offer: offer, position: positionIn(parts)}
	o := keyOffer{info.CallingGroup, []ident.User{info.CallingUser}, keyMessageIn(offer)}
	if keyed := c.keeper != nil && o.group == "" && o.message != nil; !offer.Audio.Secure && !keyed {
		if c.keeper != nil && kindOf(info) == ListenedTo { // the user would not even know
			return refusal.New(sipmsg.NotAcceptableHere, "TS 33.180 7", "a client that has keys is not listened to without encryption")
		}
		return c.consider(in)
	}
	tx.Respond(sipmsg.NewResponse(sipmsg.Trying))
	c.withSecrets(func(ctx context.Context) (secrets, error) { return c.secretsOffered(ctx, o) }, func(found secrets, err error) {
		if in.secrets = found; err == nil && !offer.Audio.Secure { // its caller expects encryption, so it is not taken for plain
			err = refusal.New(sipmsg.NotAcceptableHere, "RFC 4567 4.1", "the offer has a key, and is not RTP/SAVP")
		} else if err == nil && !tx.Answered() {
			err = c.consider(in)
		}
		if err != nil {
			tx.Refuse(err)
		}
	})
	return nil
}

// invitation is an INVITE that has been read, with its keys.
type invitation struct {
	tx       *stack.ServerTx
	info     mcinfo.Info
	offer    sdp.Description
	position *Position
	secrets  secrets
}

// consider rings, unless the client's other calls stand in the way.
func (c *Client) consider(in invitation) error {
	tx, info := in.tx, in.info
	if kindOf(info) == FirstToAnswer && c.busy() { // step 8 c
		return refusal.New(sipmsg.BusyHere, "11.1.1.2.1.2", "the user is in another call")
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
	return c.ring(in)
}

func alreadyJoined() error {
	return refusal.New(sipmsg.BusyHere, "10.1.1.2.1.2", "the client has joined the call itself")
}

func (c *Client) ring(in invitation) error {
	tx, info := in.tx, in.info
	older := c.callTo(info.CallingGroup)
	call, err := c.newCall(kindOf(info), info.CallingGroup, info.CallingUser, ringing, nil)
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
	call.remote, call.identity, call.alias = in.offer, tx.Request.Address(sipmsg.Contact).URI, info.FunctionalAlias
	call.chat, call.broadcast = info.SessionType == mcinfo.Chat, info.Broadcast == mcinfo.True
	call.locate(info)
	call.session.KeysOnce = true
	call.encrypt(in.secrets)
	if call.kind == FirstToAnswer { // step 3 b
		call.restore = call.standing().saved()
		call.unanswered.Set(&c.queue, c.ringTime, call.rangOut)
	}
	if call.kind != ListenedTo && call.kind != Listening {
		c.announce(call.standing().entered(info, in.position))
	}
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
	return says(sipmsg.PrivAnswerMode, "auto") || !c.config.ManualAnswer && !says(sipmsg.PrivAnswerMode, "manual") && !says(sipmsg.AnswerMode, "manual")
}
