package floor

import (
	"time"

	"github.com/mcptt/mcptt/internal/wire/floormsg"
)

// maxEarly bounds the messages kept from before Start. The latest are kept.
const maxEarly = 16

// Client is the floor participant of one call (6.2.4).
type Client struct {
	timers   ClientTimers
	ssrc     uint32
	priority uint8
	queueing bool

	state    clientState
	early    []floormsg.Message // received before Start
	pressed  bool               // the button is down before Start
	resend   time.Time          // T100, T101, T104 or T132, as the state says
	copies   int                // C100, C101 or C104
	granted  time.Time          // the latest Floor Granted
	limit    time.Duration      // its Duration
	implicit bool               // the request came with an INVITE, so its class may pre-empt
	place    Queued             // the latest notice, while queued
	kind     floormsg.Indicator // the server's latest
	view     view
	order    order

	outputs []Output // of the event in hand
}

// NewClient returns a participant whose messages carry the given SSRC, and
// whose requests the given priority. It is told whether mc_queueing was negotiated.
func NewClient(timers ClientTimers, ssrc uint32, priority uint8, queueing bool) *Client {
	return &Client{timers: timers.withDefaults(), ssrc: ssrc, priority: priority, queueing: queueing}
}

// Start says that the call is set up, and what the SDP answer made of an implicit
// request, which counts as a Press. Messages and a Press that came earlier are
// handled now (6.2.4.2). Only the first Start counts.
func (c *Client) Start(now time.Time, how Entry) []Output {
	if c.state != startStop {
		return nil
	}
	switch how {
	case Plain:
		c.become(hasNoPermission)
	case ImplicitRequest:
		c.await(now, pendingRequest)
		c.implicit = true
	case ImplicitRequestInAnswer:
		c.gainPermission(now, 0)
	}
	for _, msg := range c.early {
		c.receive(now, msg)
	}
	c.early = nil
	if c.pressed && how == Plain {
		c.request(now)
	}
	return c.finish()
}

// Expect says what the SDP answer made of an implicit request during the call, which counts as a Press.
func (c *Client) Expect(now time.Time, how Entry) []Output {
	switch {
	case how == Plain || c.state == startStop:
	case c.state == hasPermission:
		c.emit(Granted{Duration: c.limit})
	case how == ImplicitRequestInAnswer:
		c.gainPermission(now, 0)
	default:
		c.await(now, pendingRequest)
		c.implicit = true
	}
	return c.finish()
}

// SetPriority sets the priority of later requests.
func (c *Client) SetPriority(priority uint8) { c.priority = priority }

// AskPosition asks for the place of a queued request. The answer is noticed even if it is the same.
func (c *Client) AskPosition(now time.Time) []Output {
	if c.state == queued {
		if c.place = (Queued{}); c.copies == 0 {
			c.askPosition(now)
		}
	}
	return c.finish()
}

// Press asks for the floor. Unless Release comes first, exactly one Granted,
// Denied or TimedOut follows, perhaps after Queued. A Press while
// a request is pending shares its outcome.
func (c *Client) Press(now time.Time) []Output {
	switch c.state {
	case startStop:
		c.pressed = true
	case hasNoPermission, pendingRelease:
		c.request(now)
	case hasPermission:
		c.emit(Granted{Duration: c.limit})
	case pendingRequest, queued:
	}
	return c.finish()
}

// Release gives up the floor, or the request for it.
func (c *Client) Release(now time.Time) []Output {
	c.pressed = false
	if c.state == pendingRequest || c.state == queued || c.state == hasPermission {
		c.release(now)
	}
	return c.finish()
}

// Receive handles a message from the server.
func (c *Client) Receive(now time.Time, msg floormsg.Message) []Output {
	if c.state == startStop {
		c.early = append(c.early[max(0, len(c.early)+1-maxEarly):], msg)
		return nil
	}
	c.receive(now, msg)
	return c.finish()
}

// Voice reports that another's voice arrived at the given time. It may be called
// for each packet, or just before Tick for the latest one. Without it, T103 ends
// the other's turn.
func (c *Client) Voice(at time.Time) []Output {
	if c.view.holder == someoneElse {
		c.view.t103 = later(c.view.t103, at.Add(c.timers.T103))
	}
	// 6.2.4.6: the release has arrived if another talks. Voice from soon after our
	// grant proves nothing, as it may be the tail of the turn before ours.
	released := c.resend.Add(-c.timers.T100)
	if c.state == pendingRelease && !c.multiTalker() && !at.Before(later(released, c.granted.Add(Tail))) {
		c.become(hasNoPermission)
	}
	return c.finish()
}

// Tick handles the timers that have expired.
func (c *Client) Tick(now time.Time) []Output {
	if t := c.view.t103; !t.IsZero() && !t.After(now) {
		c.showIdle() // 6.2.4.3
	}
	if !c.resend.IsZero() && !c.resend.After(now) {
		c.repeat(now)
	}
	return c.finish()
}

// Deadline returns when Tick is next needed, if at all. Any event can change it.
func (c *Client) Deadline() (time.Time, bool) { return earliest(c.resend, c.view.t103) }

// Permitted reports whether the user may send voice.
func (c *Client) Permitted() bool { return c.state == hasPermission }

func (c *Client) multiTalker() bool { return c.kind&floormsg.MultiTalker != 0 }

func (c *Client) emit(o Output) { c.outputs = append(c.outputs, o) }

func (c *Client) transmit(msg floormsg.Message) {
	msg.SSRC = c.ssrc
	c.emit(Transmit{Message: msg})
}

func (c *Client) finish() []Output {
	outputs := c.outputs
	c.outputs = nil
	return outputs
}
