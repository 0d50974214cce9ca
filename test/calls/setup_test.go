package calls

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"testing"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/test/rig"
)

func numbered(n int) (names []string) {
	for i := range n {
		names = append(names, fmt.Sprint("user", i))
	}
	return names
}

// dial places a call without waiting for it.
func dial(ctx context.Context, m *rig.Member) <-chan error {
	outcome := make(chan error, 1)
	go func() {
		_, err := m.Call(ctx, rig.Crew, client.CallOptions{})
		outcome <- err
	}()
	return outcome
}

func expectRefusal(t *testing.T, err error, status, warning int) {
	t.Helper()
	if refused, ok := errors.AsType[*client.RefusedError](err); !ok || refused.Status != status || refused.Warning != warning {
		t.Fatalf("got %v, want %d/%d", err, status, warning)
	}
}

const unanswered = "the call was not answered in time, or the caller gave up"

func TestRingingCallIsDeclinedCancelledAndAnswered(t *testing.T) {
	t.Parallel()
	s := rig.Start(t, crew("ann", "ben"))
	ann, ben := s.Access.SignOn(t, "ann"), s.Access.SignOn(t, "ben", rig.AnsweringManually)

	outcome := dial(rig.Context(t), ann)
	rig.Must(t, rig.Next[client.Ringing](t, ben).Call.Hangup(rig.Context(t)))
	expectRefusal(t, <-outcome, 480, 110)
	expectEnd(t, "hung up", ben)

	ctx, cancel := context.WithCancel(rig.Context(t))
	outcome = dial(ctx, ann)
	missed := rig.Next[client.Ringing](t, ben).Call
	cancel()
	if err := <-outcome; !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	expectEnd(t, unanswered, ben)
	if err := missed.Answer(rig.Context(t)); !errors.Is(err, client.ErrCallEnded) {
		t.Errorf("got %v", err)
	}

	outcome = dial(rig.Context(t), ann)
	call := rig.Next[client.Ringing](t, ben).Call
	if call.Caller() != ann.User() || call.Group() != rig.Crew {
		t.Errorf("%s calls %s", call.Caller(), call.Group())
	}
	rig.Must(t, call.Answer(rig.Context(t)))
	rig.Must(t, <-outcome)
	rig.Turn(t, call, 'b', ann)
}

func TestRingingEndsAfterTheRingTime(t *testing.T) {
	t.Parallel()
	s := rig.Start(t, crew("ann", "ben", "cleo"), "--ring-time", "1500ms")
	ann, ben := s.Access.SignOn(t, "ann"), s.Access.SignOn(t, "ben", rig.AnsweringManually)
	expectRefusal(t, <-dial(rig.Context(t), ann), 480, 0)
	expectEnd(t, unanswered, ben)

	cleo := s.Access.SignOn(t, "cleo")
	calls := rig.Connect(t, ann, cleo)
	expectEnd(t, unanswered, ben)
	rig.Turn(t, calls[0], 'a', cleo)
}

func TestCallerWaitsForTheMinimumNumberToStart(t *testing.T) {
	t.Parallel()
	fleet := crew("ann", "ben", "cleo")
	fleet.Groups[0].MinimumToStart = 2
	s := rig.Start(t, fleet)
	ann, ben, cleo := s.Access.SignOn(t, "ann"), s.Access.SignOn(t, "ben"), s.Access.SignOn(t, "cleo", rig.AnsweringManually)
	outcome := dial(rig.Context(t), ann)
	rig.Next[client.Connected](t, ben)
	rig.Must(t, rig.Next[client.Ringing](t, cleo).Call.Hangup(rig.Context(t)))
	expectRefusal(t, <-outcome, 480, 110)
	expectEnd(t, "released by the server: not answered", ben)

	outcome = dial(rig.Context(t), ann)
	call := rig.Connected(t, ben)
	rig.Must(t, rig.Next[client.Ringing](t, cleo).Call.Answer(rig.Context(t)))
	rig.Must(t, <-outcome)
	rig.Turn(t, call, 'b', ann, cleo)
}

func TestLateMemberJoinsTheRunningCall(t *testing.T) {
	t.Parallel()
	s := rig.Start(t, crew("ann", "ben", "cleo"))
	m := signOn(t, s, "ann", "ben")
	calls := rig.Connect(t, m...)
	rig.Must(t, calls[0].Press(rig.Context(t)))
	cleo := s.Access.SignOn(t, "cleo")
	call, err := cleo.Call(rig.Context(t), rig.Crew, client.CallOptions{RequestFloor: true})
	rig.Must(t, err)
	expectTalker(t, "ann", cleo)
	rig.Turn(t, calls[0], 'a', m[1], cleo)
	rig.Turn(t, call, 'c', m...)
	s.AwaitMetric(t, "mcptt_calls", 1)
}

func TestMembersCallingAtOnceShareOneCallWithOneTalker(t *testing.T) {
	t.Parallel()
	s := rig.Start(t, crew(numbered(20)...))
	m := signOn(t, s, numbered(20)...)
	calls, outcomes, ctx := make([]*client.Call, len(m)), make([]error, len(m)), rig.Context(t)
	var callers sync.WaitGroup
	for i := range m {
		callers.Go(func() {
			if calls[i], outcomes[i] = m[i].Call(ctx, rig.Crew, client.CallOptions{RequestFloor: true}); outcomes[i] == nil {
				outcomes[i] = calls[i].Press(ctx)
			}
		})
	}
	callers.Wait()
	var talkers []*client.Call
	var listeners []*rig.Member
	for i, err := range outcomes {
		if _, denied := errors.AsType[*client.DeniedError](err); denied {
			listeners = append(listeners, m[i])
		} else {
			rig.Must(t, err)
			talkers = append(talkers, calls[i])
		}
	}
	if len(talkers) != 1 {
		t.Fatalf("%d have the floor", len(talkers))
	}
	rig.Turn(t, talkers[0], 'a', listeners...)
	s.AwaitMetric(t, "mcptt_call_participants", 20)
	s.AwaitMetric(t, "mcptt_relays", 20)
	s.AwaitMetric(t, "mcptt_calls_ended_total", 0)
}

func TestDeaffiliatingOrLoggingOffLeavesTheCall(t *testing.T) {
	t.Parallel()
	s := rig.Start(t, crew("ann", "ben", "cleo", "dev"))
	m := signOn(t, s, "ann", "ben", "cleo", "dev")
	calls := rig.Connect(t, m...)
	rig.Must(t, m[3].Affiliate(rig.Context(t)))
	rig.Next[client.Ended](t, m[3])
	rig.Must(t, m[2].Close(rig.Context(t)))
	s.AwaitMetric(t, "mcptt_call_participants", 2)
	rig.Turn(t, calls[0], 'a', m[1])
	rig.Must(t, m[1].Close(rig.Context(t)))
	expectEnd(t, "released by the server: one participant left", m[0])
}
