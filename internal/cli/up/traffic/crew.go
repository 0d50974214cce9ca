package traffic

import (
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/speech"
	"github.com/mcptt/mcptt/internal/wire/amrwb"
)

// crew is a station's people, signed on.
type crew struct {
	station
	group   string
	members []*member
	beat    time.Duration
	log     *slog.Logger
	// last is the index of who has spoken last.
	last int
}

// scene is a stretch of talk. It may fail at any point, since operators and visitors act too.
type scene func(*crew, context.Context) error

func (c *crew) run(ctx context.Context) {
	if c.place != (client.Position{}) { // a run that was killed may have left its emergency in the store
		c.standDown(ctx, c.group)
	}
	for i := 0; ctx.Err() == nil; i++ {
		if err := c.script[i%len(c.script)](c, ctx); err != nil && ctx.Err() == nil {
			c.log.Debug("a scene of the traffic was cut short", "error", err)
			c.pause(ctx, 3, 5)
		}
	}
}

func (c *crew) signOff() {
	ctx, cancel := context.WithTimeout(context.Background(), stopTime)
	defer cancel()
	for _, m := range c.members {
		m.Close(ctx)
	}
}

// beats returns a time between so many beats.
func (c *crew) beats(least, most float64) time.Duration {
	return time.Duration((least + rand.Float64()*(most-least)) * float64(c.beat))
}

func (c *crew) pause(ctx context.Context, least, most float64) {
	select {
	case <-time.After(c.beats(least, most)):
	case <-ctx.Done():
	}
}

// next returns anybody but the last talker.
func (c *crew) next() *member {
	c.last = (c.last + 1 + rand.N(len(c.members)-1)) % len(c.members)
	return c.members[c.last]
}

// turn has a member take the floor and talk. meanwhile, if not nil, begins with the speech, and is waited for.
func (c *crew) turn(ctx context.Context, m *member, meanwhile func() error) error {
	call, err := m.join(ctx, c.group, client.CallOptions{RequestFloor: true})
	if err != nil {
		return err
	}
	waiting, cancel := context.WithTimeout(ctx, queueTime)
	defer cancel()
	if err := call.Press(waiting); err != nil {
		return err
	}
	var beside sync.WaitGroup
	var besideErr error
	length := c.beats(1.5, 6)
	if meanwhile != nil {
		length = c.beats(5, 7)
		beside.Go(func() { besideErr = meanwhile() })
	}
	err = call.Play(ctx, words(slices.Index(c.members, m), length))
	call.Release()
	beside.Wait()
	c.pause(ctx, 0.5, 2)
	return errors.Join(err, besideErr)
}

// words repeats one of the two voices for so long.
func words(voice int, length time.Duration) func(func(client.Frame, error) bool) {
	clip := [...]func() []amrwb.Frame{speech.Call, speech.Reply}[voice%2]()
	return func(yield func(client.Frame, error) bool) {
		for i := range int(length / client.FrameDuration) {
			if !yield(client.Frame(clip[i%len(clip)]), nil) {
				return
			}
		}
	}
}

func (c *crew) exchange(ctx context.Context) error {
	for range 3 + rand.N(3) {
		if err := c.turn(ctx, c.next(), nil); err != nil {
			return err
		}
	}
	return nil
}

// queue has all the others press while one talks.
func (c *crew) queue(ctx context.Context) error {
	first := c.next()
	return c.turn(ctx, first, func() error {
		var others sync.WaitGroup
		failures := make([]error, len(c.members))
		for i, m := range c.members {
			if m != first {
				c.pause(ctx, 0.8, 1.4)
				others.Go(func() { failures[i] = c.turn(ctx, m, nil) })
			}
		}
		others.Wait()
		return errors.Join(failures...)
	})
}

// lateEntry has a member leave the group and affiliate again in the middle of a turn, so that the running call invites it.
func (c *crew) lateEntry(ctx context.Context) error {
	late := c.next()
	affiliate := func(groups ...string) error {
		ctx, cancel := context.WithTimeout(ctx, requestTime)
		defer cancel()
		return late.Affiliate(ctx, groups...)
	}
	if err := errors.Join(late.hangUp(ctx), affiliate()); err != nil {
		return err
	}
	return c.turn(ctx, c.next(), func() error {
		c.pause(ctx, 2, 4)
		return affiliate(c.group)
	})
}

// refusal has a member call another station's group.
func (c *crew) refusal(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, requestTime)
	defer cancel()
	call, err := c.next().Call(ctx, uri(stations()[0].name), client.CallOptions{})
	if err == nil { // the two are regrouped
		return call.Hangup(ctx)
	} else if _, refused := errors.AsType[*client.RefusedError](err); refused {
		return nil
	}
	return err
}

// rest ends the call for a while.
func (c *crew) rest(ctx context.Context) (err error) {
	for _, m := range c.members {
		err = errors.Join(err, m.hangUp(ctx))
	}
	c.pause(ctx, 5, 12)
	return err
}

// caller is who has the emergencies: always the same, so that a later run knows whose alert to cancel.
func (c *crew) caller() *member { return c.members[len(c.members)-1] }

// emergency is raised once, so that one which an operator cancels stays cancelled.
func (c *crew) emergency(ctx context.Context) error {
	const spread = 0.01 // degrees: about a kilometre
	position := client.Position{Latitude: c.place.Latitude + spread*(rand.Float64()-0.5), Longitude: c.place.Longitude + spread*(rand.Float64()-0.5)}
	groups := []string{c.group}
	defer func() { c.standDown(ctx, groups...) }()
	call, err := c.caller().join(ctx, c.group, client.CallOptions{Priority: client.Emergency, Alert: true, Position: &position, RequestFloor: true})
	if err != nil {
		return err
	}
	c.last = len(c.members) - 1
	err = c.turn(ctx, c.caller(), nil)
	for end := time.Now().Add(c.beats(20, 30)); err == nil && time.Now().Before(end); {
		err = c.turn(ctx, c.next(), nil)
	}
	for _, call := range [...]*client.Call{call, c.caller().current()} { // a regroup has a state of its own
		if call != nil {
			groups = append(groups, call.Group(), call.TemporaryGroup())
		}
	}
	return err
}

// standDown cancels the emergency and the alert, even if the traffic is stopping.
func (c *crew) standDown(ctx context.Context, groups ...string) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), stopTime)
	defer cancel()
	for _, group := range slices.Compact(slices.Sorted(slices.Values(groups))) {
		if group == "" {
			continue
		}
		if err := errors.Join(c.caller().CancelAlert(ctx, group, ""), c.caller().CancelPriority(ctx, group, client.Emergency)); err != nil {
			c.log.Debug("the traffic could not cancel its emergency", "error", err)
		}
	}
}
