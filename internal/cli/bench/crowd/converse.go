package crowd

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mcptt/mcptt/client"
)

const (
	// TeamSize is the number of members in a small group.
	TeamSize = 5
	// Cycle is the time from one turn of a busy group to its next.
	Cycle      = 3 * time.Second
	turnFrames = 100
	// poll is how often a wait looks, where that adds to a delay that is measured.
	poll = time.Millisecond
)

// Busy is a small group that takes turns.
type Busy struct {
	Group string
	// Phase is how far into each Cycle its turn begins.
	Phase time.Duration
	// Fresh sets a call up for each turn. Late has a member enter the call in the middle of each. Others stay in one call.
	Fresh, Late bool
}

// Conversation has the members, TeamSize for each group, take turns from Start.
type Conversation struct {
	Groups []Busy
	Start  time.Time
	Turns  int
}

func (h *Hall) team(n int) []*Member { return h.Members[n*TeamSize:][:TeamSize] }

// Gather has the first member call the group, and waits until all are in the call.
func Gather(ctx context.Context, team []*Member, group string, options client.CallOptions) (*client.Call, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	call, err := team[0].Call(ctx, group, options)
	if err == nil && options.RequestFloor {
		err = call.Press(ctx)
	}
	if err == nil {
		err = Joined(ctx, team)
	}
	return call, err
}

// Joined waits until each member is in a call.
func Joined(ctx context.Context, team []*Member) error {
	if !Await(ctx, patience, poll, func() bool {
		return !slices.ContainsFunc(team, func(m *Member) bool { return m.Current() == nil })
	}) {
		return errors.New("not every member joined the call")
	}
	return nil
}

// prepare sets the standing calls up.
func (h *Hall) prepare(ctx context.Context, groups []Busy) error {
	for n, g := range groups {
		if g.Fresh {
			continue
		}
		if _, err := Gather(ctx, h.team(n), g.Group, client.CallOptions{}); err != nil {
			return err
		}
		if last := h.team(n)[TeamSize-1]; g.Late {
			last.latecomer.Store(true)
			if err := HangUp(ctx, last); err != nil {
				return err
			}
		}
	}
	return nil
}

func (h *Hall) converse(ctx context.Context, c Conversation) {
	var groups sync.WaitGroup
	var owed atomic.Int64
	before := h.Tally().Heard
	// Turns that an overloaded system has not served by then count as failed.
	turns, cancel := context.WithDeadline(ctx, c.Start.Add(time.Duration(c.Turns+3)*Cycle))
	defer cancel()
	for n, g := range c.Groups {
		groups.Go(func() {
			for turn := range c.Turns {
				owed.Add(int64(h.turn(turns, h.team(n), g, c.Start.Add(g.Phase+time.Duration(turn)*Cycle))))
			}
		})
	}
	groups.Wait()
	h.settle(ctx, before+int(owed.Load()))
}

// settle waits until so many frames have been heard, and counts those that are missing as lost.
func (h *Hall) settle(ctx context.Context, expected int) {
	Await(ctx, Straggle, 10*poll, func() bool { return h.Tally().Heard >= expected })
	h.Timings.MouthToEar.Fail(max(0, expected-h.Tally().Heard))
}

// turn returns how many frames its listeners should hear.
func (h *Hall) turn(ctx context.Context, team []*Member, g Busy, due time.Time) (owed int) {
	Until(ctx, due)
	call, listeners, err := team[0].Current(), TeamSize-1, client.ErrCallEnded
	if g.Fresh {
		call, err = Gather(ctx, team, g.Group, client.CallOptions{RequestFloor: true})
		h.Timings.EndToEnd.Record(due, err)
		defer func() {
			Until(ctx, time.Now().Add(10*client.FrameDuration)) // or a listener would hang up on the last word
			_ = Each(ctx, team, HangUp)                         // the next turn fails if this has
		}()
	} else {
		if call != nil {
			err = call.Press(ctx)
		}
		h.Timings.Access.Record(due, err)
	}
	if err != nil {
		return 0
	}
	var entry sync.WaitGroup
	defer entry.Wait()
	if g.Late {
		listeners--
		// The offset is random, so that the wait for the next frame is sampled evenly.
		at := time.Now().Add(turnFrames/4*client.FrameDuration + rand.N(client.FrameDuration))
		entry.Go(func() { h.enter(ctx, team[TeamSize-1], g.Group, at) })
	}
	_ = Talk(ctx, turnFrames, call) // what was not sent is counted as lost
	call.Release()
	return turnFrames * listeners
}

func (h *Hall) enter(ctx context.Context, m *Member, group string, due time.Time) {
	Until(ctx, due)
	m.entering.Store(due.UnixNano())
	call, err := m.Call(ctx, group, client.CallOptions{})
	Until(ctx, due.Add(turnFrames/2*client.FrameDuration))
	if m.entering.Swap(0) != 0 {
		h.Timings.LateEntry.Fail(1)
	}
	if err == nil {
		_ = call.Hangup(ctx) // the call is over for the member in any case
	}
}

// Probe takes a very short turn in a call twenty times a second while work runs, to see whether that disturbs it.
// All of the call's listeners, and nobody else who hears speech, must be in this hall.
func (h *Hall) Probe(ctx context.Context, call *client.Call, listeners int, work func() error) error {
	const period, frames = 50 * time.Millisecond, 2
	var ended atomic.Pointer[time.Time]
	var probing sync.WaitGroup
	expected := h.Tally().Heard
	probing.Go(func() {
		for due := time.Now(); Until(ctx, due); due = due.Add(period) {
			if end := ended.Load(); end != nil && due.After(*end) {
				return
			}
			bounded, cancel := context.WithDeadline(ctx, due.Add(patience))
			err := call.Press(bounded)
			cancel()
			if h.Timings.Access.Record(due, err); err == nil {
				expected += frames * listeners
				_ = Talk(ctx, frames, call) // what was not sent is counted as lost
				call.Release()
			}
		}
	})
	err := work()
	ended.Store(new(time.Now()))
	probing.Wait()
	h.settle(ctx, expected)
	return err
}
