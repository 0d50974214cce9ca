package floor

import (
	"fmt"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/mcptt/mcptt/internal/wire/floormsg"
	"github.com/mcptt/mcptt/internal/wire/ident"
)

// A serverStep is an event and the actions that it must cause. A timer that
// expires between steps fails the test, so the tables list every expiry.
type serverStep struct {
	ms    int
	event serverEvent // nil: a timer expires at exactly this time
	want  string
}

type serverEvent func(*Server, time.Time) []Action

const listener = 9 // may only receive

func participant(id ParticipantID) Participant {
	return Participant{ID: id, User: ident.User(fmt.Sprint("u", id)), MaxPriority: 5, ReceiveOnly: id == listener}
}

func joins(id ParticipantID, how Entry) serverEvent {
	return func(s *Server, now time.Time) []Action { return s.Join(now, participant(id), how) }
}

func leaves(id ParticipantID) serverEvent {
	return func(s *Server, now time.Time) []Action { return s.Leave(now, id) }
}

func sends(id ParticipantID, m floormsg.Message) serverEvent {
	return func(s *Server, now time.Time) []Action { return s.Receive(now, id, m) }
}

func requests(id ParticipantID) serverEvent { return sends(id, message(floormsg.Request)) }

func releases(id ParticipantID) serverEvent { return sends(id, message(floormsg.Release)) }

func speaks(id ParticipantID) serverEvent {
	return func(s *Server, now time.Time) []Action { return s.Voice(now, id) }
}

func spoke(id ParticipantID, ms int) serverEvent {
	return func(s *Server, _ time.Time) []Action { return s.Voice(at(ms), id) }
}

func ticksLate(s *Server, now time.Time) []Action { return s.Tick(now.Add(time.Minute)) }

const (
	grant1 = "Forward{1}; 1: Granted 6s p0; all-1: Taken u1"
	grant2 = "Forward{2}; 2: Granted 6s p0; all-2: Taken u2"
	freed  = "Forward{0}; all: Idle"
)

// testTimers are short, so that the tables are.
func testTimers() Timers {
	t := DefaultTimers()
	t.T2, t.C7, t.C8 = 6*time.Second, 2, 2
	return t
}

func idleCall(then ...serverStep) []serverStep {
	return slices.Concat([]serverStep{
		{0, joins(1, Plain), "1: Idle"}, {0, joins(2, Plain), "2: Idle"}, {0, joins(3, Plain), "3: Idle"},
	}, then)
}

func takenCall(then ...serverStep) []serverStep {
	return slices.Concat(idleCall(serverStep{0, requests(1), grant1}), then)
}

// revokedCall has participant 1 talk until T2 expires at 6 s.
func revokedCall(then ...serverStep) []serverStep {
	return slices.Concat(takenCall(
		serverStep{0, speaks(1), ""}, serverStep{3000, speaks(1), ""}, serverStep{6000, nil, "1: Revoke 2"},
	), then)
}

func play(t *testing.T, timers Timers, steps []serverStep) {
	t.Helper()
	playOn(t, NewServer(timers, Policy{PreemptFrom: 255}, 77), steps)
}

func playOn(t *testing.T, s *Server, steps []serverStep) {
	t.Helper()
	for i, step := range steps {
		now := at(step.ms)
		due, running := s.Deadline()
		if running && due.Before(now) || step.event == nil && !due.Equal(now) {
			t.Fatalf("step %d at %d ms: the deadline is at %v", i, step.ms, due.Sub(at(0)))
		}
		event := step.event
		if event == nil {
			event = (*Server).Tick
			if early := s.Tick(now.Add(-1)); early != nil {
				t.Fatalf("step %d: an early Tick gave %s", i, describe(early))
			}
		}
		if got := describe(event(s, now)); got != step.want {
			t.Fatalf("step %d at %d ms: got %q, want %q", i, step.ms, got, step.want)
		}
	}
}

func playAll(t *testing.T, scripts map[string][]serverStep) {
	t.Helper()
	for name, steps := range scripts {
		t.Run(name, func(t *testing.T) { play(t, testTimers(), steps) })
	}
}

func TestJoiningAndLeaving(t *testing.T) {
	playAll(t, map[string][]serverStep{
		"implicit request while alone": {
			{0, joins(1, ImplicitRequest), "Forward{1}; 1: Granted 6s p5; all-1: Taken u1"},
			{10, joins(2, Plain), "2: Taken u1"},
			{4000, nil, freed},
		},
		"grant in the answer":          {{0, joins(1, ImplicitRequestInAnswer), "Forward{1}; all-1: Taken u1"}},
		"implicit request while taken": takenCall(serverStep{1, joins(4, ImplicitRequest), "4: Deny 1; 4: Taken u1"}),
		"implicit request, receive only": {
			{0, joins(listener, ImplicitRequest), "9: Deny 5; 9: Idle"},
		},
		"the talker leaves":      takenCall(serverStep{1, leaves(1), freed}, serverStep{2, requests(2), grant2}),
		"the talker joins again": takenCall(serverStep{1, joins(1, Plain), freed + "; 1: Idle"}),
		"the listeners leave": takenCall([]serverStep{
			{1, leaves(2), ""}, {2, leaves(3), "1: Revoke 1"}, {3, releases(1), freed},
		}...),
		"the revoked talker leaves":        revokedCall([]serverStep{{6500, leaves(1), freed}, {7500, nil, "all: Idle"}}...),
		"the revoked talker is left alone": revokedCall([]serverStep{{6001, leaves(2), ""}, {6002, leaves(3), ""}}...),
		"strangers are ignored": idleCall([]serverStep{
			{1, sends(7, withAck(message(floormsg.Release))), ""}, {2, speaks(7), ""}, {3, leaves(7), ""}, {4, requests(0), ""},
		}...),
	})
}

func TestFloorIdle(t *testing.T) {
	playAll(t, map[string][]serverStep{
		"alone":             {{0, joins(1, Plain), "1: Idle"}, {1, requests(1), "1: Deny 3"}},
		"receive only":      idleCall([]serverStep{{0, joins(listener, Plain), "9: Idle"}, {1, requests(listener), "9: Deny 5"}}...),
		"priority as asked": idleCall(serverStep{1, sends(1, withPriority(3)), "Forward{1}; 1: Granted 6s p3; all-1: Taken u1"}),
		"priority capped":   idleCall(serverStep{1, sends(1, withPriority(9)), "Forward{1}; 1: Granted 6s p5; all-1: Taken u1"}),
		"release":           idleCall(serverStep{1, sends(2, withAck(message(floormsg.Release))), "2: Ack of 4 from 2; 2: Idle"}),
		"no procedure":      idleCall([]serverStep{{1, sends(2, message(floormsg.Ack)), ""}, {2, sends(2, message(floormsg.Granted)), ""}}...),
		"T4 repeats":        idleCall([]serverStep{{30000, nil, "Inactive{}"}, {60000, nil, "Inactive{}"}}...),
		"T7 runs to C7, and T4 from the release": takenCall([]serverStep{
			{500, releases(1), freed}, {1500, nil, "all: Idle"}, {30500, nil, "Inactive{}"},
		}...),
		"a grant stops T7": takenCall([]serverStep{{500, releases(1), freed}, {600, requests(2), grant2}, {4600, nil, freed}}...),
		"a grant stops T4": idleCall([]serverStep{{29000, requests(2), grant2}, {33000, nil, freed}}...),
	})
}

func TestFloorTaken(t *testing.T) {
	position := message(floormsg.QueuePositionRequest)
	playAll(t, map[string][]serverStep{
		"another requests":  takenCall(serverStep{1, sends(2, withPriority(5)), "2: Deny 1"}),
		"receive only":      takenCall([]serverStep{{0, joins(listener, Plain), "9: Taken u1"}, {1, requests(listener), "9: Deny 5"}}...),
		"another releases":  takenCall(serverStep{1, releases(2), "2: Taken u1"}),
		"queue position":    takenCall([]serverStep{{1, sends(2, position), "2: Queue Position Info 254"}, {2, sends(1, position), "1: Queue Position Info 254"}}...),
		"release with ack":  takenCall(serverStep{1, sends(1, withAck(message(floormsg.Release))), "1: Ack of 4 from 2; " + freed}),
		"no procedure":      takenCall(serverStep{1, sends(1, message(floormsg.Ack)), ""}),
		"voice restarts T1": takenCall([]serverStep{{1000, speaks(1), ""}, {5000, nil, freed}}...),
		"the talker asks again": takenCall([]serverStep{
			{1000, requests(1), "1: Granted 6s p0"}, {1000, speaks(1), ""}, {3500, requests(1), "1: Granted 4s p0"}, {5000, nil, freed},
		}...),
		"T2 runs from the first packet": takenCall([]serverStep{{2000, speaks(1), ""}, {5000, speaks(1), ""}, {8000, nil, "1: Revoke 2"}}...),
		"voice reported late": takenCall([]serverStep{
			{100, speaks(1), ""}, {4100, spoke(1, 900), ""}, {4100, spoke(1, 500), ""}, {4900, nil, freed},
		}...),
		"voice of an earlier turn starts no T2": takenCall([]serverStep{
			{100, releases(1), freed}, {1000, requests(1), grant1}, {1001, spoke(1, 90), ""},
			{4000, speaks(1), ""}, {7000, speaks(1), ""}, {10000, nil, "1: Revoke 2"},
		}...),
		"a late Tick takes T1 before T2": takenCall([]serverStep{{0, speaks(1), ""}, {0, ticksLate, freed}}...),
	})
}

func TestPendingRevoke(t *testing.T) {
	playAll(t, map[string][]serverStep{
		"release":          revokedCall([]serverStep{{6100, releases(1), freed}, {7100, nil, "all: Idle"}}...),
		"the talker asks":  revokedCall(serverStep{6100, requests(1), ""}),
		"another requests": revokedCall([]serverStep{{6100, requests(2), "2: Deny 1"}, {6200, joins(4, Plain), "4: Taken u1"}}...),
		"T8 runs to C8, and T3 ends the turn": revokedCall([]serverStep{
			{7000, nil, "1: Revoke 2"}, {7900, speaks(1), ""}, {8000, nil, ""}, {9000, nil, freed},
			{9299, speaks(1), ""}, {9300, speaks(1), "1: Revoke 3"},
		}...),
	})
	t.Run("no grace", func(t *testing.T) {
		timers := testTimers()
		timers.T3 = 0
		play(t, timers, takenCall([]serverStep{{0, speaks(1), ""}, {3000, speaks(1), ""}, {6000, nil, "1: Revoke 2; " + freed}}...))
	})
	t.Run("T1 ends a long grace", func(t *testing.T) {
		timers := testTimers()
		timers.T3, timers.T8 = time.Minute, time.Minute
		play(t, timers, revokedCall([]serverStep{{8000, speaks(1), ""}, {12000, nil, freed}}...))
	})
}

func TestVoiceWithoutPermission(t *testing.T) {
	sending := func(then ...serverStep) []serverStep {
		return slices.Concat(idleCall(serverStep{0, speaks(2), "2: Revoke 3"}), then)
	}
	playAll(t, map[string][]serverStep{
		"while taken": takenCall([]serverStep{{1, speaks(2), "2: Revoke 3"}, {2, speaks(2), ""}, {3, releases(2), "2: Taken u1"}, {4000, nil, freed}}...),
		"the tail of a turn": takenCall([]serverStep{
			{100, releases(1), freed}, {110, requests(2), grant2}, {399, speaks(1), ""}, {900, spoke(1, 399), ""}, {900, speaks(1), "1: Revoke 3"},
		}...),
		"release": sending([]serverStep{{10, releases(2), "2: Idle"}, {20, speaks(2), ""}, {30000, nil, "Inactive{}"}}...),
		"request": sending([]serverStep{{10, requests(2), grant2}, {4010, nil, freed}}...),
		"leaving": sending([]serverStep{{10, leaves(2), ""}, {30000, nil, "Inactive{}"}}...),
		"it goes on": sending([]serverStep{
			{900, speaks(2), ""}, {1000, nil, "2: Revoke 3"}, {1900, speaks(2), ""}, {2000, nil, "Drop{2}"},
			{2001, requests(2), ""}, {2002, leaves(2), ""}, {30000, nil, "Inactive{}"},
		}...),
		"it stops": sending([]serverStep{
			{900, speaks(2), ""}, {1000, nil, "2: Revoke 3"}, {2000, nil, ""}, {3000, nil, ""}, {4000, nil, ""},
			{9000, speaks(2), "2: Revoke 3"},
		}...),
		"several, each with its own T8": sending([]serverStep{
			{100, speaks(1), "1: Revoke 3"}, {200, speaks(3), "3: Revoke 3"}, {300, releases(1), "1: Idle"},
			{700, speaks(1), "1: Revoke 3"}, {1000, nil, "2: Revoke 3"}, {1200, nil, "3: Revoke 3"}, {1700, nil, "1: Revoke 3"},
		}...),
	})
}

// The MCOP client discards a message with a field that it does not expect.
func TestServerMessagesInFull(t *testing.T) {
	s, now := NewServer(Timers{}, Policy{}, 77), at(0)
	idle := func(n uint16) floormsg.Message {
		return floormsg.Message{Type: floormsg.Idle, SSRC: 77, Sequence: floormsg.Some(n), Indicator: floormsg.NormalCall}
	}
	got := slices.Concat(joins(1, Plain)(s, now), joins(2, Plain)(s, now), requests(1)(s, now), requests(2)(s, now),
		sends(2, message(floormsg.QueuePositionRequest))(s, now), speaks(2)(s, now), releases(1)(s, now))
	want := []Action{
		Send{1, idle(1)},
		Send{2, idle(2)},
		Forward{[]ParticipantID{1}},
		Send{1, floormsg.Message{
			Type: floormsg.Granted, SSRC: 77, Priority: floormsg.Some[uint8](0), Duration: floormsg.Some[uint16](30), Indicator: floormsg.NormalCall,
		}},
		Broadcast{1, floormsg.Message{
			Type: floormsg.Taken, SSRC: 77, GrantedParty: "u1", MayRequest: floormsg.Some(true), Sequence: floormsg.Some[uint16](3), Indicator: floormsg.NormalCall,
		}},
		Send{2, floormsg.Message{Type: floormsg.Deny, SSRC: 77, DenyCause: floormsg.DenyTaken}},
		Send{2, floormsg.Message{Type: floormsg.QueuePositionInfo, SSRC: 77, Queue: floormsg.Some(floormsg.QueueInfo{Position: 254})}},
		Send{2, floormsg.Message{Type: floormsg.Revoke, SSRC: 77, RevokeCause: floormsg.RevokeNoPermission}},
		Forward{},
		Broadcast{0, idle(4)},
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

// BenchmarkTurn shows that a turn costs the same in a call of any size, even
// when everybody else is being told to stop sending.
func BenchmarkTurn(b *testing.B) {
	for _, size := range []ParticipantID{3, 10_000} {
		b.Run(fmt.Sprint(size, " participants"), func(b *testing.B) {
			s, now := NewServer(DefaultTimers(), Policy{}, 77), at(0)
			for id := ParticipantID(1); id <= size; id++ {
				s.Join(now, participant(id), Plain)
				s.Voice(now, id)
			}
			b.ReportAllocs()
			for b.Loop() {
				s.Receive(now, 1, message(floormsg.Request))
				s.Voice(now, 1)
				s.Tick(now)
				s.Receive(now, 1, message(floormsg.Release))
			}
		})
	}
}
