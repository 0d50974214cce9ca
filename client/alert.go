package client

import (
	"cmp"
	"context"

	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// Alert raises an emergency alert in a group without a call, and affiliates the client to it.
// position may be nil. A refusal is a *RefusedError; otherwise AlertAcknowledged follows.
func (c *Client) Alert(ctx context.Context, group string, position *Position) error {
	if err := position.check(); err != nil {
		return err
	}
	return c.tell(ctx, group, mcinfo.Info{Alert: mcinfo.True}, position.parts(true)...) // 12.1.1.1
}

// CancelAlert cancels a user's alert in a group: the client's own user's, if user is empty.
func (c *Client) CancelAlert(ctx context.Context, group, user string) error {
	info := mcinfo.Info{Alert: mcinfo.False} // 12.1.1.2
	originator, err := ident.ParseUser(cmp.Or(user, c.User()))
	if err != nil {
		return err
	}
	if originator != c.user {
		info.OriginatedBy = originator
	}
	return c.tell(ctx, group, info)
}

// CancelPriority ends a group's Emergency or ImminentPeril without a call. Alerts go on.
func (c *Client) CancelPriority(ctx context.Context, group string, priority Priority) error {
	if err := priority.checkRaised(); err != nil {
		return err
	}
	return c.tell(ctx, group, priority.indicate(mcinfo.Info{}, mcinfo.False))
}

// tell sends indications about a group in a MESSAGE.
func (c *Client) tell(ctx context.Context, group string, info mcinfo.Info, parts ...body.Part) error {
	id, err := ident.ParseGroup(group)
	if err != nil {
		return err
	}
	info.RequestURI, info.ClientID = string(id), c.id
	c.queue.Do(func() { c.standingOf(id).acknowledged = mcinfo.Absent })
	if err = c.message(ctx, append(body.Parts{content.Info(info)}, parts...)); err == nil {
		c.queue.Wait(func() { c.did(c.standingOf(id), info) })
	}
	return err
}

func (c *Client) message(ctx context.Context, parts body.Parts) error {
	if c.life.Err() != nil {
		return ErrClosed
	}
	_, err := c.request(ctx, func() *sipmsg.Message {
		return content.Attach(c.newDialog().Request(sipmsg.MESSAGE).AddAcceptContact().Add(sipmsg.PPreferredService, sipmsg.ICSI), parts...)
	})
	return err
}

// messaged is 12.1.1.3.
func (c *Client) messaged(tx *stack.ServerTx) error {
	parts, info, err := content.Read(tx.Request)
	if err != nil {
		return err
	}
	if data := parts.Find(body.Regroup); data != nil {
		return c.regrouped(tx, data, info.CallingUser)
	}
	if info.Asked() != "" && info.CallingUser != "" {
		tx.Respond(sipmsg.NewResponse(sipmsg.OK))
		c.asked(info)
		return nil
	}
	if info.CallingGroup == "" {
		return refusal.New(sipmsg.NotAcceptableHere, "12.1.1.3", "the message is no user's request, and mcptt-calling-group-id is missing")
	}
	tx.Respond(sipmsg.NewResponse(sipmsg.OK))
	c.announce(c.standingOf(info.CallingGroup).told(info, positionIn(parts)))
	return nil
}
