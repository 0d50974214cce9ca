package calls

import (
	"errors"
	"testing"
	"time"

	"github.com/mcptt/mcptt/client"
	"github.com/mcptt/mcptt/internal/wire/fleetxml"
	"github.com/mcptt/mcptt/internal/wire/floormsg"
	"github.com/mcptt/mcptt/test/rig"
)

// crew returns a fleet whose floor stays with a silent talker, however slow the machine is.
func crew(names ...string) fleetxml.Fleet {
	fleet := rig.Fleet(names...)
	fleet.Floor = fleetxml.Floor{T1: 6 * time.Second, T2: time.Hour}
	return fleet
}

func signOn(t *testing.T, s *rig.System, names ...string) (members []*rig.Member) {
	t.Helper()
	for _, name := range names {
		members = append(members, s.Access.SignOn(t, name))
	}
	return members
}

func expectDenial(t *testing.T, call *client.Call, cause int) {
	t.Helper()
	err := call.Press(rig.Context(t))
	if denied, ok := errors.AsType[*client.DeniedError](err); !ok || denied.Cause != cause {
		t.Fatalf("got %v, want a denial with cause %d", err, cause)
	}
}

func expectTalker(t *testing.T, name string, members ...*rig.Member) {
	t.Helper()
	for _, m := range members {
		if got := rig.Next[client.FloorTaken](t, m).Talker; got != rig.ID(name) {
			t.Fatalf("%s was told that %s talks, want %s", m.User(), got, name)
		}
	}
}

func expectEnd(t *testing.T, reason string, members ...*rig.Member) {
	t.Helper()
	for _, m := range members {
		if got := rig.Next[client.Ended](t, m).Reason; got != reason {
			t.Errorf("%s: the call ended with %q, want %q", m.User(), got, reason)
		}
	}
}

func TestFloorIsGrantedDeniedTakenAndIdle(t *testing.T) {
	t.Parallel()
	m := signOn(t, rig.Start(t, crew("ann", "ben", "cleo")), "ann", "ben", "cleo")
	calls := rig.Connect(t, m...)
	rig.Must(t, calls[0].Press(rig.Context(t)))
	if limit := rig.Next[client.FloorGranted](t, m[0]).Limit; limit != time.Hour {
		t.Errorf("the limit is %v", limit)
	}
	expectTalker(t, "ann", m[1], m[2])
	expectDenial(t, calls[1], 1)
	calls[0].Release()
	rig.AwaitFloor(t, false, m...)
	rig.Turn(t, calls[1], 'b', m[0], m[2])
	expectTalker(t, "ben", m[0], m[2])
	if echo := rig.Taken[client.Voice](m[1]); len(echo) > 0 {
		t.Errorf("the talker heard %d frames", len(echo))
	}
}

func TestImplicitRequestIsGranted(t *testing.T) {
	t.Parallel()
	for name, inAnswer := range map[string]bool{"in the answer": true, "by Floor Granted": false} {
		t.Run(name, func(t *testing.T) {
			s := rig.Start(t, crew("ann", "ben"))
			ben := s.Access.SignOn(t, "ben")
			ann := s.Access.Radio(t, "ann").Call(rig.Offer{Implicit: true, Granted: inAnswer})
			if got := ann.Answer.Floor; !got.ImplicitRequest || got.Granted != inAnswer {
				t.Fatalf("the answer has %+v", got)
			}
			if !inAnswer {
				ann.Expect(floormsg.Granted)
			}
			ann.Say(rig.Frames('a', 5))
			rig.Hear(t, rig.Frames('a', 5), ben)
			expectTalker(t, "ann", ben)
			ann.SendFloor(floormsg.Message{Type: floormsg.Release, AckWanted: true})
			ann.Expect(floormsg.Ack) // and no further Floor Granted before it
		})
	}
}

func TestReceiveOnlyMemberIsDenied(t *testing.T) {
	t.Parallel()
	fleet := crew("ann", "ben")
	fleet.Groups[0].Members[1].ReceiveOnly = true
	m := signOn(t, rig.Start(t, fleet), "ann", "ben")
	calls := rig.Connect(t, m...)
	expectDenial(t, calls[1], 5)
	rig.Turn(t, calls[0], 'a', m[1])
}

func TestSilenceEndsATurnAfterT1(t *testing.T) {
	t.Parallel()
	fleet := crew("ann", "ben")
	fleet.Floor.T1 = 500 * time.Millisecond
	s := rig.Start(t, fleet)
	ben := s.Access.SignOn(t, "ben")
	ann := s.Access.Radio(t, "ann").Call(rig.Offer{})
	pressed := time.Now()
	ann.Press()
	ann.Expect(floormsg.Idle)
	if held := time.Since(pressed); held < fleet.Floor.T1 {
		t.Errorf("the turn lasted %v", held)
	}
	expectTalker(t, "ann", ben)
}

func TestLongTurnIsRevokedAfterT2AndHeardThroughT3(t *testing.T) {
	t.Parallel()
	fleet := crew("ann", "ben")
	fleet.Floor.T2, fleet.Floor.T3, fleet.Floor.T8 = 200*time.Millisecond, 2*time.Second, time.Minute
	s := rig.Start(t, fleet)
	ben := s.Access.SignOn(t, "ben")
	ann := s.Access.Radio(t, "ann").Call(rig.Offer{})
	ann.Press()
	began, frames := time.Now(), rig.Frames('a', 10)
	ann.Say(frames[:5])
	if cause := ann.Expect(floormsg.Revoke).RevokeCause; cause != floormsg.RevokeTooLong {
		t.Errorf("got cause %v", cause)
	}
	ann.Say(frames[5:])
	rig.Hear(t, frames, ben)
	ann.Expect(floormsg.Idle)
	if held := time.Since(began); held < fleet.Floor.T2+fleet.Floor.T3 {
		t.Errorf("the turn lasted %v", held)
	}
}

func TestRevokedClientStopsAndFreesTheFloor(t *testing.T) {
	t.Parallel()
	fleet := crew("ann", "ben")
	fleet.Floor.T2, fleet.Floor.T3 = 200*time.Millisecond, time.Hour
	m := signOn(t, rig.Start(t, fleet), "ann", "ben")
	call := rig.Connect(t, m...)[0]
	rig.Must(t, call.Press(rig.Context(t)))
	rig.Say(t, call, rig.Frames('a', 1))
	if revoked := rig.Next[client.FloorRevoked](t, m[0]); revoked.Cause != 2 {
		t.Errorf("got %+v", revoked)
	}
	if err := call.Send(rig.Frames('a', 1)[0]); !errors.Is(err, client.ErrNoFloor) {
		t.Errorf("got %v", err)
	}
	expectTalker(t, "ann", m[1])
	rig.AwaitFloor(t, false, m[1])
}

func TestIdleFloorEndsTheCallAfterT4(t *testing.T) {
	t.Parallel()
	fleet := crew("ann", "ben")
	fleet.Groups[0].HangTimer = time.Second
	m := signOn(t, rig.Start(t, fleet), "ann", "ben")
	rig.Connect(t, m...)
	expectEnd(t, "released by the server: floor idle", m...)
}

func TestTalkerWhoLeavesFreesTheFloor(t *testing.T) {
	t.Parallel()
	s := rig.Start(t, crew("ann", "ben", "cleo"))
	m := signOn(t, s, "ann", "ben", "cleo")
	calls := rig.Connect(t, m...)
	rig.Eventually(t, func() error { // or ann's BYE can overtake an answer, and leave one participant
		if s.Metric(t, "mcptt_call_participants") != 3 {
			return errors.New("not everybody is in the call at the server")
		}
		return nil
	})
	rig.Must(t, calls[0].Press(rig.Context(t)))
	expectTalker(t, "ann", m[1], m[2])
	rig.Must(t, calls[0].Hangup(rig.Context(t)))
	rig.Turn(t, calls[1], 'b', m[2])
}

func TestTalkerKeepsTheFloorWhenItsOnlyListenerCallsAgain(t *testing.T) {
	t.Parallel()
	s := rig.Start(t, crew("ann", "ben"))
	ann := s.Access.SignOn(t, "ann")
	ben := s.Access.Radio(t, "ben").Call(rig.Offer{})
	call := rig.Connected(t, ann)
	rig.Must(t, call.Press(rig.Context(t)))

	ben.Speech, ben.Control = rig.Socket(t, "127.0.0.1"), rig.Socket(t, "127.0.0.1") // it has restarted
	ben.Call(rig.Offer{}).Expect(floormsg.Taken)
	rig.Say(t, call, rig.Frames('a', 5))
	ben.Hear(rig.Frames('a', 5))
	call.Release()
	ben.Expect(floormsg.Idle)
	if revoked := rig.Taken[client.FloorRevoked](ann); len(revoked) > 0 {
		t.Errorf("got %+v", revoked)
	}
}
