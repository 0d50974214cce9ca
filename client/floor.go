package client

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/mcptt/mcptt/internal/floor"
	"github.com/mcptt/mcptt/internal/wire/floormsg"
)

var errNotConnected = errors.New("the call is not connected")

// Press asks for the floor, and returns nil once the user may talk. A refusal is
// a *DeniedError. With Config.Queueing it may wait in the queue first.
// If ctx ends first, the request is withdrawn. Where Send works at any time, it returns at once.
func (c *Call) Press(ctx context.Context) error {
	outcome := make(chan error, 1)
	c.whileConnected(outcome, func() {
		if c.mayTalk() {
			outcome <- nil
			return
		}
		c.presses = append(c.presses, outcome)
		c.do(c.floor.Press(time.Now()))
	})
	select {
	case err := <-outcome:
		return err
	case <-ctx.Done():
		c.Release()
		return ctx.Err()
	}
}

// Release gives up the floor, or the request for it. It does nothing if there is neither.
func (c *Call) Release() {
	c.client.queue.Wait(func() {
		if c.state == connected && !c.openMicrophone() {
			c.do(c.floor.Release(time.Now()))
			c.resolvePresses(ErrNoFloor)
		}
	})
}

// SetFloorPriority limits the priority of later requests for the floor. They
// otherwise have the highest that the group allows the user, and may pre-empt a talker.
func (c *Call) SetFloorPriority(priority uint8) {
	c.client.queue.Do(func() {
		c.floorPriority = priority
		c.prioritise()
	})
}

// openMicrophone reports whether the user is heard without asking for the floor.
func (c *Call) openMicrophone() bool { return c.kind == ListenedTo || c.duplex && c.kind != Listening }

func (c *Call) mayTalk() bool { return c.openMicrophone() || c.floor.Permitted() }

func (c *Call) prioritise() {
	if agreed := c.remote.Floor; c.floor != nil && agreed != nil && agreed.Priority != nil {
		c.floor.SetPriority(min(c.floorPriority, *agreed.Priority))
	}
}

// AskQueuePosition has FloorQueued sent again. It does nothing unless a request waits in the queue.
func (c *Call) AskQueuePosition() {
	c.client.queue.Do(func() {
		if c.state == connected {
			c.do(c.floor.AskPosition(time.Now()))
		}
	})
}

// expectFloor takes in the response to a re-INVITE that asked for the floor.
func (c *Call) expectFloor(accepted bool) {
	early := c.early
	c.implicit, c.early = false, nil
	if c.state != connected {
		return
	}
	if accepted {
		c.do(c.floor.Expect(time.Now(), entryOf(c.remote.Floor)))
	}
	if early != nil {
		c.do(c.floor.Receive(time.Now(), *early))
	}
}

func (c *Call) resolvePresses(err error) {
	for _, outcome := range c.presses {
		outcome <- err
	}
	c.presses = nil
}

func (c *Call) startFloor(entry floor.Entry) {
	// Repeats come sooner and for longer than usual, so that one gets through as soon as a call has moved to another server.
	timers := floor.ClientTimers{T100: 500 * time.Millisecond, T101: 500 * time.Millisecond, T104: 500 * time.Millisecond, C100: 10, C101: 10, C104: 20}
	c.floor = floor.NewClient(timers, c.media.ssrc, 0, c.client.config.Queueing && c.remote.Floor != nil && c.remote.Floor.Queueing)
	c.prioritise()
	if c.openMicrophone() || c.kind == Listening { // an ambient call's request is for the user who is heard
		entry = floor.Plain
	}
	c.do(c.floor.Start(time.Now(), entry))
}

// receiveControl runs on the socket's reader.
func (c *Call) receiveControl(datagram []byte) {
	messages, _ := floormsg.Decode(datagram) // what precedes a fault counts
	for _, message := range messages {
		c.client.queue.Do(func() { c.receiveFloor(message) })
	}
}

func (c *Call) receiveFloor(message floormsg.Message) {
	if c.implicit && len(c.presses) == 0 && message.Type == floormsg.Granted {
		c.early = &message
	} else if c.state == connected && !c.openMicrophone() {
		c.do(c.floor.Receive(time.Now(), message))
	}
}

func (c *Call) tick() {
	if at, heard := c.media.takeLastVoice(); heard {
		c.do(c.floor.Voice(at))
	}
	c.do(c.floor.Tick(time.Now()))
}

func (c *Call) do(outputs []floor.Output) {
	c.media.permit(c.mayTalk())
	for _, output := range outputs {
		c.carryOut(output)
	}
	if deadline, ok := c.floor.Deadline(); ok {
		c.floorTime.Set(&c.client.queue, time.Until(deadline), c.tick)
	} else {
		c.floorTime.Stop()
	}
}

func (c *Call) carryOut(output floor.Output) {
	events := c.client.events
	switch o := output.(type) {
	case floor.Transmit:
		c.media.sendFloor(o.Message.Append(nil))
	case floor.Granted:
		events.put(FloorGranted{c, o.Duration})
		c.resolvePresses(nil)
	case floor.Denied:
		c.denied(&DeniedError{int(o.Cause), o.Cause.String()})
	case floor.TimedOut:
		c.denied(ErrNoResponse)
	case floor.Revoked:
		events.put(FloorRevoked{c, int(o.Cause), o.Cause.String()})
	case floor.Taken:
		taken := FloorTaken{Call: c, Talker: string(o.Talker), Alias: o.Alias, ListenOnly: !o.MayRequest}
		if len(o.Talkers) > 1 {
			taken.several = strings.Join(texts(o.Talkers), "\n")
		}
		events.put(taken)
	case floor.Queued:
		queued := FloorQueued{Call: c}
		if o.Position < floormsg.NotQueued {
			queued.Position = int(o.Position)
		}
		events.put(queued)
	case floor.Idle:
		events.put(FloorIdle{c})
	}
}

func (c *Call) denied(err error) {
	c.client.events.put(FloorDenied{c, err})
	c.resolvePresses(err)
}
