package rig

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/speech"
)

// Member is a client that keeps every event until a test takes it.
type Member struct {
	*client.Client

	mu         sync.Mutex
	events     []client.Event
	floorTaken bool
	arrived    chan struct{}
}

// SignOn signs a bare name on, until the test ends. adjust may change the client's configuration.
func (a Access) SignOn(t testing.TB, name string, adjust ...func(*client.Config)) *Member {
	t.Helper()
	config := client.Config{Servers: a.Servers, Token: a.Token(t, name)}
	for _, f := range adjust {
		f(&config)
	}
	c, err := client.SignOn(Context(t), config)
	Must(t, err)
	m := &Member{Client: c, arrived: make(chan struct{}, 1)}
	go m.collect()
	t.Cleanup(func() {
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		c.Close(ctx) // the test may have stopped its server
	})
	return m
}

// OverTCP is an adjustment for SignOn.
func OverTCP(c *client.Config) { c.TCP = true }

// AnsweringManually is an adjustment for SignOn.
func AnsweringManually(c *client.Config) { c.ManualAnswer = true }

// Queueing is an adjustment for SignOn.
func Queueing(c *client.Config) { c.Queueing = true }

func (m *Member) collect() {
	for event := range m.Events() {
		m.mu.Lock()
		m.events = append(m.events, event)
		switch event.(type) {
		case client.FloorTaken:
			m.floorTaken = true
		case client.FloorIdle:
			m.floorTaken = false
		}
		m.mu.Unlock()
		select {
		case m.arrived <- struct{}{}:
		default:
		}
	}
}

// Next takes the member's oldest event of a type, and waits for one if need be. Events of other types stay.
func Next[E client.Event](t testing.TB, m *Member) E {
	t.Helper()
	limit := time.NewTimer(Patience)
	defer limit.Stop()
	for {
		if taken := take[E](m, 1); len(taken) > 0 {
			return taken[0]
		}
		select {
		case <-m.arrived:
		case <-limit.C:
			t.Fatalf("%s got no %T; it has %+v", m.User(), *new(E), take[client.Event](m, 20))
		}
	}
}

// Taken takes all events of a type that the member has now.
func Taken[E client.Event](m *Member) []E { return take[E](m, -1) }

func take[E client.Event](m *Member, most int) (taken []E) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.events = slices.DeleteFunc(m.events, func(event client.Event) bool {
		e, ok := event.(E)
		if ok = ok && len(taken) != most; ok {
			taken = append(taken, e)
		}
		return ok
	})
	return taken
}

// Frames returns n frames of speech that differ from each other, and from those with another mark.
func Frames(mark byte, n int) []client.Frame {
	frames, first := make([]client.Frame, n), speech.Call()[0]
	for i := range frames {
		frames[i] = bytes.Clone(first)
		copy(frames[i][1:], []byte{mark, byte(i >> 8), byte(i)})
	}
	return frames
}

// Say sends frames without pacing them.
func Say(t testing.TB, call *client.Call, frames []client.Frame) {
	t.Helper()
	for _, frame := range frames {
		Must(t, call.Send(frame))
	}
}

// Hear fails the test unless these are the next frames that each member gets.
func Hear(t testing.TB, frames []client.Frame, members ...*Member) {
	t.Helper()
	for _, m := range members {
		for i, want := range frames {
			if got := Next[client.Voice](t, m).Frame; !bytes.Equal(got, want) {
				t.Fatalf("%s: frame %d is %x, want %x", m.User(), i, got, want)
			}
		}
	}
}

// Turn has a member take the floor, be heard by the listeners, and release it. It returns once they know that.
func Turn(t testing.TB, call *client.Call, mark byte, listeners ...*Member) {
	t.Helper()
	Must(t, call.Press(Context(t)))
	AwaitFloor(t, true, listeners...)
	Say(t, call, Frames(mark, 10))
	Hear(t, Frames(mark, 10), listeners...)
	call.Release()
	AwaitFloor(t, false, listeners...)
}

// AwaitFloor waits until the last that each member was told is that the floor is taken, or that it is free.
func AwaitFloor(t testing.TB, taken bool, members ...*Member) {
	t.Helper()
	for _, m := range members {
		Eventually(t, func() error {
			m.mu.Lock()
			defer m.mu.Unlock()
			if m.floorTaken != taken {
				return fmt.Errorf("%s was last told that the floor is taken: %v", m.User(), m.floorTaken)
			}
			return nil
		})
	}
}
