package client

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/mcptt/mcptt/internal/sip/content"
	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/sip/stack"
	"github.com/mcptt/mcptt/internal/wire/body"
	"github.com/mcptt/mcptt/internal/wire/mcinfo"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// subscription follows the client's affiliations (9.2.1.3) or the user's functional aliases (9A.2.1.3).
type subscription struct {
	requestType mcinfo.RequestType
	// read returns a document's p-id, and the function that takes its state in.
	read func(document []byte) (pid string, apply func(), err error)

	id       stack.DialogID
	sequence uint32
	// awaited is closed by the NOTIFY that has the p-id, or by any if that is empty.
	awaited chan struct{}
	pid     string
}

func (c *Client) subscribe(ctx context.Context, s *subscription) error {
	return c.awaitNotify(ctx, s, "", func() *sipmsg.Message {
		dialog := c.newDialog()
		c.sip.Unroute(s.id)
		s.id, s.sequence = dialog.DialogID, 0
		c.sip.Route(s.id, func(tx *stack.ServerTx) { c.queue.Do(func() { c.notified(s, tx, dialog.DialogID) }) })
		return c.about(dialog, sipmsg.SUBSCRIBE, sipmsg.PresenceEvent, s.requestType).Add(sipmsg.Accept, string(body.PIDF))
	})
}

// publish sends a presence document, and waits for the NOTIFY that has its p-id.
func (c *Client) publish(ctx context.Context, s *subscription, pid string, document []byte) error {
	return c.awaitNotify(ctx, s, pid, func() *sipmsg.Message {
		return c.about(c.newDialog(), sipmsg.PUBLISH, sipmsg.PresenceEvent, "", body.Part{Type: body.PIDF, Data: document})
	})
}

// awaitNotify sends a request, and waits for the NOTIFY that has its result.
func (c *Client) awaitNotify(ctx context.Context, s *subscription, pid string, build func() *sipmsg.Message) error {
	notified := make(chan struct{})
	_, err := c.request(ctx, func() *sipmsg.Message {
		s.awaited, s.pid = notified, pid
		return build()
	})
	if err != nil {
		return err
	}
	select {
	case <-notified:
		return nil
	case <-c.closed:
		return ErrClosed
	case <-time.After(stack.Timeout):
		return fmt.Errorf("%w: no NOTIFY came", ErrNoResponse)
	case <-ctx.Done():
		return fmt.Errorf("%w: %w", ErrNoResponse, ctx.Err())
	}
}

func noSubscription() error {
	return refusal.New(sipmsg.DoesNotExist, "RFC 6665 4.1.3", "there is no such subscription")
}

func (c *Client) notified(s *subscription, tx *stack.ServerTx, id stack.DialogID) {
	req := tx.Request
	if req.Method != sipmsg.NOTIFY || id != s.id {
		tx.Refuse(noSubscription())
		return
	}
	tx.Respond(sipmsg.NewResponse(sipmsg.OK))
	if state, _ := sipmsg.CutParams(req.Get(sipmsg.SubscriptionState)); strings.EqualFold(state, "terminated") {
		c.recover(errors.New("the server ended the client's subscription"))
		return
	}
	parts, _ := content.Parts(req)
	pid, apply, err := s.read(parts.Find(body.PIDF))
	if err != nil {
		c.config.Log.Warn("ignored a NOTIFY", "error", err)
		return
	}
	if sequence, _ := req.Sequence(); sequence >= s.sequence { // an overtaken one is out of date
		s.sequence = sequence
		c.follow(tx.Flow)
		apply()
	}
	if s.awaited != nil && (s.pid == "" || s.pid == pid) {
		close(s.awaited)
		s.awaited = nil
	}
}
