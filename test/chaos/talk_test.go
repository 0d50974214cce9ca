package chaos

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/internal/wire/ident"
	"github.com/mcptt/mcptt/test/rig"
)

func memberName(group string, i int) string { return fmt.Sprint(group, "-", i) }

// addGroup adds a group whose members are in no other, and are affiliated by signing on.
func addGroup(fleet *fleetxml.Fleet, name string, members int) {
	group := fleetxml.Group{ID: rig.Group(name), HangTimer: time.Hour}
	for i := range members {
		id := rig.User(memberName(name, i))
		group.Members = append(group.Members, fleetxml.Member{ID: id})
		fleet.Users = append(fleet.Users, fleetxml.User{ID: id, Implicit: []ident.Group{group.ID}})
	}
	fleet.Groups = append(fleet.Groups, group)
}

// addTemporaryGroup is addGroup with the members dealt out to two constituents, and returns those.
func addTemporaryGroup(fleet *fleetxml.Fleet, name string, members int) []ident.Group {
	constituents := []fleetxml.Group{{ID: rig.Group(name + "-a"), HangTimer: time.Hour}, {ID: rig.Group(name + "-b"), HangTimer: time.Hour}}
	for i := range members {
		id, group := rig.User(memberName(name, i)), &constituents[i%2]
		group.Members, group.RegroupedInto = append(group.Members, fleetxml.Member{ID: id}), rig.Group(name)
		fleet.Users = append(fleet.Users, fleetxml.User{ID: id, Implicit: []ident.Group{group.ID}})
	}
	ids := []ident.Group{constituents[0].ID, constituents[1].ID}
	fleet.Groups = append(append(fleet.Groups, constituents...), fleetxml.Group{ID: rig.Group(name), HangTimer: time.Hour, Constituents: ids})
	return ids
}

// allowEmergency lets the first member of the fleet's first group place an emergency call.
func allowEmergency(fleet *fleetxml.Fleet) {
	fleet.Users[0].Rights.EmergencyGroupCall, fleet.Groups[0].Members[0].Emergency = true, true
	fleet.Floor.QueueDepth = groupSize
}

// conversation is a call whose members keep contending for the floor.
type conversation struct {
	*ledger
	group   ident.Group
	members []*member
	// constituents are those of a temporary group.
	constituents []ident.Group
	// priority is the call's. In an emergency the first member pre-empts the others, who queue.
	priority client.Priority
	// queued counts the requests that have waited behind another one.
	queued atomic.Int64
	// brisk shortens the turns, so that everyone is soon heard.
	brisk   atomic.Bool
	quieten context.CancelFunc
	talking sync.WaitGroup
}

type member struct {
	*client.Client
	number    int
	connected chan *client.Call
	call      *client.Call
	idle      chan struct{}
	// server is where the member is signed on, and ended why its call is over.
	server, ended atomic.Pointer[string]
}

// converse signs a group's members on, at each replica in turn and by UDP and TCP in turn, and has them talk.
func converse(t *testing.T, s *system, name string, members int, priority client.Priority, dice *rand.Rand) *conversation {
	c, first := &conversation{ledger: newLedger(members), group: rig.Group(name), priority: priority}, dice.IntN(s.replicas)
	for i := range members {
		access := s.at(first + i)
		signedOn, err := client.SignOn(rig.Context(t), client.Config{
			Servers: access.Servers, Token: access.Token(t, memberName(name, i)), TCP: i%2 == 1, Queueing: priority == client.Emergency,
		})
		rig.Must(t, err)
		t.Cleanup(func() {
			ctx, cancel := context.WithTimeout(context.Background(), 100*time.Millisecond)
			defer cancel()
			signedOn.Close(ctx) // its server may be gone
		})
		m := &member{Client: signedOn, number: i, connected: make(chan *client.Call, 1), idle: make(chan struct{}, 1)}
		m.server.Store(&access.Servers[0])
		c.members = append(c.members, m)
		go c.listen(m)
	}
	_, err := c.members[0].Call(rig.Context(t), string(c.group), client.CallOptions{Priority: priority})
	rig.Must(t, err)
	for _, m := range c.members {
		select {
		case m.call = <-m.connected:
		case <-rig.Context(t).Done():
			t.Fatalf("%s was not invited", m.User())
		}
	}
	var ctx context.Context
	ctx, c.quieten = context.WithCancel(t.Context())
	for _, m := range c.members {
		own := rand.New(rand.NewPCG(dice.Uint64(), 0))
		c.talking.Go(func() { c.contend(ctx, m, own) })
	}
	return c
}

func offer[T any](to chan T, value T) {
	select {
	case to <- value:
	default:
	}
}

func (c *conversation) listen(m *member) {
	for event := range m.Events() {
		switch e := event.(type) {
		case client.Voice:
			var s stamp
			_, _ = binary.Decode(e.Frame[1:], binary.BigEndian, &s) // verify reports a frame without a stamp
			c.hear(m.number, s, time.Now())
		case client.FloorIdle:
			offer(m.idle, struct{}{})
		case client.FloorQueued:
			if e.Position > 1 {
				c.queued.Add(1)
			}
		case client.Connected:
			offer(m.connected, e.Call)
		case client.Online:
			m.server.Store(&e.Server)
		case client.Ended:
			m.ended.Store(&e.Reason)
		}
	}
}

// contend presses whenever the floor falls idle, and now and then when it is not.
func (c *conversation) contend(ctx context.Context, m *member, dice *rand.Rand) {
	for ctx.Err() == nil {
		idle, pause := m.idle, 250*time.Millisecond
		if m.call.Press(ctx) == nil {
			c.talk(ctx, m, 15+dice.IntN(85))
			idle, pause = nil, 500*time.Millisecond // the others get their chance
		}
		select {
		case <-idle:
		case <-time.After(pause):
		case <-ctx.Done():
		}
	}
}

const briskFrames = 10

func (c *conversation) talk(ctx context.Context, m *member, frames int) {
	defer m.call.Release()
	turn, frame, pace := c.newTurn(), rig.Frames(0, 1)[0], time.NewTicker(client.FrameDuration)
	defer pace.Stop()
	send := func(s stamp) error {
		_, err := binary.Encode(frame[1:], binary.BigEndian, s)
		return errors.Join(err, m.call.Send(frame))
	}
	for i := 0; i < frames && (i < briskFrames || !c.brisk.Load()) && ctx.Err() == nil; i++ {
		if c.say(m.number, turn, time.Now(), send) != nil {
			return
		}
		<-pace.C
	}
}

// awaitBurst returns just as a turn has begun.
func (c *conversation) awaitBurst(t *testing.T) {
	turns := func() uint32 {
		c.mu.Lock()
		defer c.mu.Unlock()
		return c.turns
	}
	before := turns()
	until(t, "someone gets the floor of "+string(c.group), func() bool { return turns() > before })
}

func (c *conversation) mustGoOn(t *testing.T) {
	t.Helper()
	for _, m := range c.members {
		if reason := m.ended.Load(); reason != nil {
			t.Fatalf("the call of %s has ended: %s", m.User(), *reason)
		}
		if got := m.call.Priority(); got != c.priority {
			t.Fatalf("the call of %s has the priority %v, not %v", m.User(), got, c.priority)
		}
	}
}

// awaitEveryone waits until each member of each call hears every other.
func awaitEveryone(t *testing.T, conversations ...*conversation) {
	t.Helper()
	since := time.Now()
	for _, c := range conversations {
		c.brisk.Store(true)
		defer c.brisk.Store(false)
	}
	for _, c := range conversations {
		rig.Eventually(t, func() error {
			c.mustGoOn(t)
			if err := c.everyoneHeard(since); err != nil {
				return fmt.Errorf("%s: %w", c.group, err)
			}
			return nil
		})
	}
}

// finish has everyone hang up, and judges what they heard.
func (c *conversation) finish(t *testing.T) {
	t.Helper()
	c.quieten()
	c.talking.Wait()
	c.mustGoOn(t)
	for _, m := range c.members {
		rig.Must(t, m.call.Hangup(rig.Context(t)))
	}
	if err := c.verify(); err != nil {
		t.Errorf("%s: %v", c.group, err)
	}
}
