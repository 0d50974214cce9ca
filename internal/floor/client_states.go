package floor

import (
	"cmp"
	"time"

	"github.com/mcptt/mcptt/internal/wire/floormsg"
)

// clientState is a state of the floor participant (6.2.4).
type clientState uint8

const (
	startStop clientState = iota
	hasNoPermission
	pendingRequest
	hasPermission
	pendingRelease
	queued
)

// overtaking is how long after Floor Granted a Floor Idle or Floor Taken is taken
// to be older than the grant, which has no sequence number to tell by. If it was
// newer, the next Floor Idle or a Floor Revoke puts that right.
const overtaking = 300 * time.Millisecond

// receive passes a message to the state, which drops one that it has no procedure for.
func (c *Client) receive(now time.Time, msg floormsg.Message) {
	if msg.AckWanted {
		c.transmit(acknowledgement(msg, floormsg.SourceParticipant))
	}
	if !c.order.accept(now, msg) {
		return
	}
	c.kind = cmp.Or(msg.Indicator, c.kind)
	if msg.Type == floormsg.ReleaseMultiTalker {
		c.showReleased(msg.User)
	}
	switch c.state {
	case queued:
		c.queued(now, msg)
	case hasNoPermission:
		c.hasNoPermission(now, msg)
	case pendingRequest:
		c.pendingRequest(now, msg)
	case hasPermission:
		c.hasPermission(now, msg)
	case pendingRelease:
		c.pendingRelease(now, msg)
	case startStop:
	}
}

// hasNoPermission is 'U: has no permission' (6.2.4.3).
func (c *Client) hasNoPermission(now time.Time, msg floormsg.Message) {
	switch msg.Type {
	case floormsg.Idle, floormsg.Taken:
		c.show(now, msg)
	case floormsg.Granted, floormsg.Revoke: // the server thinks that we talk
		c.release(now)
	case floormsg.QueuePositionInfo:
		if inQueue(msg) { // our Floor Release was lost
			c.release(now)
		}
	default:
	}
}

// pendingRequest is 'U: pending Request' (6.2.4.4).
func (c *Client) pendingRequest(now time.Time, msg floormsg.Message) {
	switch msg.Type {
	case floormsg.Granted:
		c.gainPermission(now, time.Duration(msg.Duration.Value)*time.Second)
	case floormsg.Deny:
		c.fail(Denied{Cause: cmp.Or(msg.DenyCause, floormsg.DenyOther)})
	case floormsg.Taken:
		c.show(now, msg)
		if !c.queueing && !c.multiTalker() && !c.mayPreempt() {
			c.fail(Denied{Cause: floormsg.DenyTaken})
		}
	case floormsg.QueuePositionInfo:
		if inQueue(msg) {
			c.place = Queued{}
			c.stayQueued(now, msg.Queue.Value)
		}
	case floormsg.Idle:
		c.show(now, msg)
	case floormsg.Revoke: // about an earlier turn, which must end before the request is heard
		c.transmit(releaseMessage())
		c.transmit(c.requestMessage())
	default:
	}
}

// mayPreempt reports whether the server may be waiting for a talker's grace on our behalf.
func (c *Client) mayPreempt() bool {
	return c.priority > 0 || c.implicit || c.kind&(floormsg.EmergencyCall|floormsg.ImminentPerilCall) != 0
}

func inQueue(msg floormsg.Message) bool {
	return msg.Queue.Present && msg.Queue.Value.Position != floormsg.NotQueued
}

// queued is 'U: queued' (6.2.4.9). The button is still held, so a grant is taken
// at once, and a request that the server has forgotten is made again.
func (c *Client) queued(now time.Time, msg floormsg.Message) {
	switch msg.Type {
	case floormsg.Granted, floormsg.Deny:
		c.pendingRequest(now, msg)
	case floormsg.Taken:
		c.show(now, msg)
	case floormsg.Idle:
		c.show(now, msg)
		c.request(now)
	case floormsg.Revoke: // about a turn that we missed
		c.transmit(releaseMessage())
		c.request(now)
	case floormsg.QueuePositionInfo:
		if inQueue(msg) {
			c.stayQueued(now, msg.Queue.Value)
		} else {
			c.request(now)
		}
	default:
	}
}

func (c *Client) stayQueued(now time.Time, info floormsg.QueueInfo) {
	c.become(queued)
	c.resend = now.Add(c.timers.T132)
	if place := Queued(info); place != c.place {
		c.place = place
		c.emit(place)
	}
}

func (c *Client) askPosition(now time.Time) {
	c.transmit(floormsg.Message{Type: floormsg.QueuePositionRequest})
	c.resend = now.Add(c.timers.T104)
	c.copies++
}

// requestCopies is C101, and as many more as cover the grace of a talker whom we
// may be pre-empting: without queueing the server says nothing meanwhile.
func (c *Client) requestCopies() int {
	if c.view.holder != someoneElse || !c.mayPreempt() {
		return c.timers.C101
	}
	return c.timers.C101 + int((c.timers.T3+c.timers.T101-1)/c.timers.T101)
}

// hasPermission is 'U: has permission' (6.2.4.5).
func (c *Client) hasPermission(now time.Time, msg floormsg.Message) {
	switch msg.Type {
	case floormsg.Granted:
		c.granted = now
	case floormsg.Revoke:
		c.emit(Revoked{Cause: cmp.Or(msg.RevokeCause, floormsg.RevokeOther)})
		c.release(now)
	case floormsg.Idle, floormsg.Taken: // T1 ended the turn, or every Floor Revoke was lost
		if msg.Type == floormsg.Taken && c.multiTalker() {
			c.show(now, msg)
		} else if now.Sub(c.granted) >= overtaking {
			c.fail(Revoked{Cause: floormsg.RevokeOther})
			c.show(now, msg)
		}
	default:
	}
}

// pendingRelease is 'U: pending Release' (6.2.4.6).
func (c *Client) pendingRelease(now time.Time, msg floormsg.Message) {
	switch msg.Type {
	case floormsg.Idle, floormsg.Taken:
		c.become(hasNoPermission)
		c.show(now, msg)
	case floormsg.Granted: // the release may have overtaken the request
		c.release(now)
	default:
	}
}

// repeat handles T101 (6.2.4.4), T100 (6.2.4.6) and T104 (6.2.4.9).
func (c *Client) repeat(now time.Time) {
	switch requesting := c.state == pendingRequest; {
	case c.state == queued && c.copies < c.timers.C104:
		c.askPosition(now)
	case c.state == queued:
		c.emit(TimedOut{})
		c.release(now)
	case requesting && c.copies < c.requestCopies():
		c.transmit(c.requestMessage())
		c.countCopy(now)
	case requesting:
		c.fail(TimedOut{})
	case c.copies < c.timers.C100:
		c.transmit(releaseMessage())
		c.countCopy(now)
	default:
		c.become(hasNoPermission)
	}
}

func (c *Client) request(now time.Time) {
	c.implicit = false
	c.transmit(c.requestMessage())
	c.await(now, pendingRequest)
}

func (c *Client) release(now time.Time) {
	c.transmit(releaseMessage())
	c.await(now, pendingRelease)
}

func (c *Client) gainPermission(now time.Time, limit time.Duration) {
	c.become(hasPermission)
	c.granted, c.limit = now, limit
	if !c.multiTalker() || c.view.holder != someoneElse {
		c.view = view{holder: ourselves}
	}
	c.emit(Granted{Duration: limit})
}

// fail tells the user why there is no permission.
func (c *Client) fail(notice Output) {
	c.become(hasNoPermission)
	c.emit(notice)
}

func (c *Client) become(state clientState) { c.state, c.resend, c.copies = state, time.Time{}, 0 }

// await enters a pending state, with the first copy of its message sent.
func (c *Client) await(now time.Time, state clientState) {
	c.become(state)
	c.countCopy(now)
}

func (c *Client) countCopy(now time.Time) {
	interval := c.timers.T100
	if c.state == pendingRequest {
		interval = c.timers.T101
	}
	c.resend = now.Add(interval)
	c.copies++
}

func (c *Client) requestMessage() floormsg.Message {
	return floormsg.Message{Type: floormsg.Request, Priority: floormsg.Some(c.priority), Indicator: floormsg.NormalCall}
}

func releaseMessage() floormsg.Message {
	return floormsg.Message{Type: floormsg.Release, Indicator: floormsg.NormalCall}
}
