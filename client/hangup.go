package client

import (
	"context"
	"errors"
	"time"

	"github.com/mcptt/mcptt/internal/sip/refusal"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

// Hangup leaves the call, or declines one that rings. The call is over as soon as speech just sent
// has had time to arrive; Hangup then waits for the server to confirm that, until ctx ends.
func (c *Call) Hangup(ctx context.Context) error {
	select {
	case <-time.After(c.media.inFlight()):
	case <-ctx.Done():
	}
	return c.client.confirm(ctx, c.hangUp)
}

// confirm runs end on the queue, and waits until that calls back.
func (c *Client) confirm(ctx context.Context, end func(confirmed func())) error {
	confirmed := make(chan struct{})
	c.queue.Wait(func() { end(func() { close(confirmed) }) })
	select {
	case <-confirmed:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (c *Call) hangUp(confirmed func()) {
	if c.state == ringing { // 6.2.3.2.2
		c.session.Reject(refusal.Warn(sipmsg.TemporarilyUnavailable, refusal.Declined, "6.2.3.2.2", "").Response(c.client.sip.Agent()))
		c.notChosen()
	}
	c.release(nil, errors.New("hung up"), confirmed)
}

// release ends the call. The BYE or REFER gets the body of extras, which may be nil.
func (c *Call) release(extras *sipmsg.Message, cause error, confirmed func()) {
	switch {
	case c.via == nil:
		c.session.Hangup(extras, confirmed)
	case c.state != over:
		c.via.leave(c, extras, confirmed)
	case confirmed != nil:
		confirmed()
	}
	c.finish(cause)
}
