package demo

import (
	"bytes"
	"context"
	"fmt"
	"time"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/cli/up"
	"github.com/mcptt/mcptt/internal/wire/amrwb"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

// member is a client whose events are noted with the time at which they came.
type member struct {
	*client.Client
	name          string
	call          *client.Call
	events, voice chan stamped
}

type stamped struct {
	event client.Event
	at    time.Time
}

// room is more events than the whole demo has.
const room = 1000

func (d *demo) signOn(ctx context.Context, system *up.System, access client.Config, name string) (*member, error) {
	var err error
	access.Token, err = system.Issuer.Issue(ident.User(system.Addresses.Expand(name)), timeLimit+time.Minute)
	if err != nil {
		return nil, err
	}
	m, began := &member{name: name, events: make(chan stamped, room), voice: make(chan stamped, room)}, time.Now()
	if m.Client, err = client.SignOn(ctx, access); err != nil {
		return nil, err
	}
	if err := m.Affiliate(ctx, group); err != nil {
		m.Close(ctx)
		return nil, err
	}
	d.say(name, "has fetched keys, signed on and affiliated, in "+ms(time.Since(began)))
	go func() {
		for event := range m.Events() {
			into := m.events
			if _, ok := event.(client.Voice); ok {
				into = m.voice
			}
			into <- stamped{event, time.Now()}
		}
	}()
	return m, nil
}

// await skips to the member's next event of a type.
func await[E client.Event](ctx context.Context, m *member) (event E, at time.Time, err error) {
	for {
		select {
		case next := <-m.events:
			if event, ok := next.event.(E); ok {
				return event, next.at, nil
			}
		case <-ctx.Done():
			return event, at, fmt.Errorf("%s never got %T: %w", m.name, event, ctx.Err())
		}
	}
}

// speak sends a clip in real time, and returns when each frame left.
func (m *member) speak(clip []amrwb.Frame, midway func() error) ([]time.Time, error) {
	pace := time.NewTicker(client.FrameDuration)
	defer pace.Stop()
	sent := make([]time.Time, len(clip))
	for i, frame := range clip {
		sent[i] = time.Now()
		if err := m.call.Send(client.Frame(frame)); err != nil {
			return nil, fmt.Errorf("%s: %w", m.name, err)
		}
		if i == len(clip)/2 {
			if err := midway(); err != nil {
				return nil, err
			}
		}
		if i < len(clip)-1 {
			<-pace.C
		}
	}
	return sent, nil
}

// check compares what the member heard with the clip, and returns each frame's delay.
func (m *member) check(ctx context.Context, clip []amrwb.Frame, sent []time.Time) (delays []time.Duration, err error) {
	for i, frame := range clip {
		select {
		case next := <-m.voice:
			if voice, _ := next.event.(client.Voice); !bytes.Equal(voice.Frame, frame) {
				return nil, fmt.Errorf("%s heard something else in place of frame %d of %d", m.name, i+1, len(clip))
			}
			delays = append(delays, next.at.Sub(sent[i]))
		case <-ctx.Done():
			return nil, fmt.Errorf("%s heard only %d of %d frames", m.name, i, len(clip))
		}
	}
	return delays, nil
}
